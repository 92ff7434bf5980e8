"""A simulated run whose peaks are known."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from pyteomics import mass

from osprey_gpu.cli import main
from osprey_gpu.errors import OspreyError
from osprey_gpu.features import FeatureFiles, FeatureSettings, find_features
from osprey_gpu.features.isotopes import isotope_patterns
from osprey_gpu.openms.featurexml import read_featurexml
from osprey_gpu.openms.idxml import write_idxml
from osprey_gpu.openms.sequences import parse_peptide
from support.openms import egh, identification, searches, write_ms1

INTERNAL, PRESENT, ALL = 60, 80, 90  # the rest of the present peptides, and the absent ones, are known only externally
SIGMA, TAU = 3.0, 2.0
NARROW = FeatureSettings(peak_width_seconds=20, svm_log2_c=(1.0, 5.0), svm_log2_gamma=(-3.0, 1.0))


@pytest.fixture(scope="module")
def truth(tmp_path_factory):
    """Every peptide has a second, often stronger, peak of another ion 30 s away, with the wrong isotope ratios."""
    rng, folder = np.random.default_rng(3), tmp_path_factory.mktemp("simulated")
    sequences = ["".join(rng.choice(list("ADEFGHLNPQSTVY"), rng.integers(7, 18))) + "K" for _ in range(ALL)]
    mz = np.array([mass.fast_mass(sequence, charge=2) for sequence in sequences])
    apex, height = rng.uniform(60, 340, ALL), 10 ** rng.uniform(5, 7, ALL) * (np.arange(ALL) < PRESENT)
    seconds = np.cumsum(rng.uniform(0.6, 1.8, 340))
    pattern = isotope_patterns([parse_peptide(sequence) for sequence in sequences], 4)
    own = (height * egh(seconds[:, None], apex, SIGMA, TAU))[:, :, None] * pattern
    other = 10 ** rng.uniform(5, 7, ALL) * egh(seconds[:, None], apex + rng.choice([-30, 30], ALL), 2.5)
    signal = (own + other[:, :, None] * rng.dirichlet([1, 6, 3, 1], ALL)) * rng.normal(1, 0.02, own.shape)
    isotopes = (mz[:, None] + np.arange(4) * 1.003355 / 2).ravel()
    write_ms1(folder / "run.mzML", seconds, isotopes, np.where(signal > 50, signal, 0).reshape(len(seconds), -1))
    for name, rows, error in ("own", range(INTERNAL), 1), ("other", range(INTERNAL // 2, ALL), 8):
        ids = [identification(0, {sequences[i]: i / 1000}, apex[i] + rng.normal(0, error), mz[i]) for i in rows]
        if name == "own":
            ids[0].hits[0].params["target_decoy"] = "decoy"
        write_idxml(searches(*ids), folder / f"{name}.idXML")
    fine = np.linspace(-100, 100, 20_001)
    area = height[:, None] * pattern * np.trapezoid(egh(fine, 0, SIGMA, TAU), fine)
    files = FeatureFiles(folder / "run.mzML", folder / "own.idXML")
    return SimpleNamespace(files=files, folder=folder, sequences=sequences, apex=apex, area=area)


def found(truth, files=None, **settings):
    """The table's rows, by the peptide's number."""
    table = find_features(replace(truth.files, **files or {}), replace(NARROW, **settings))
    return {(truth.sequences.index(row["sequence"]), row["source"]): row for row in table.to_pylist()}


@pytest.mark.parametrize("sequence", ["PEPTIDEK", "MCMCWWR", "ACDEFGHIKLMNPQRSTVWY"])
def test_isotope_patterns_equal_the_convolution_of_the_atoms(sequence):
    expected = np.ones(1)
    for element, count in mass.Composition(sequence=sequence).items():
        shares = {number: share for number, (_, share) in mass.nist_mass[element].items() if number and share}
        for _ in range(count):
            expected = np.convolve(expected, [shares.get(min(shares) + extra, 0) for extra in range(5)])[:6]
    assert isotope_patterns([parse_peptide(sequence)], 6)[0] == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize("isotopes", [2, 4])
def test_the_identified_peak_is_chosen_and_its_model_gives_the_true_area(truth, isotopes):
    rows = found(truth, model="asymmetric", n_isotopes=isotopes)
    assert sorted(rows) == [(number, "internal") for number in range(1, INTERNAL)]
    ratio = [row["intensity"] / truth.area[number, :isotopes].sum() for (number, _), row in rows.items()]
    assert np.quantile(np.abs(np.log(ratio)), 0.9) < 0.03
    shifts = [abs(row["apex_seconds"] - truth.apex[number]) for (number, _), row in rows.items()]
    assert max(shifts) < 5 and np.median(shifts) < 1  # smoothing moves the apex of a tailing peak
    assert np.median([row["model_tau_seconds"] for row in rows.values()]) == pytest.approx(TAU, rel=0.05)


def test_backends_and_batch_sizes_agree(truth):
    first, second = found(truth, backend="numpy"), found(truth, backend="auto", batch_size=7)
    assert {key: row["intensity"] for key, row in first.items()} == pytest.approx(
        {key: row["intensity"] for key, row in second.items()}
    )


@pytest.mark.parametrize("kernel", ["RBF", "linear"])
def test_the_svm_finds_external_peptides_and_doubts_absent_ones(truth, tmp_path, kernel):
    files = {
        "external_ids": truth.folder / "other.idXML",
        "out": tmp_path / "a.featureXML",
        "xval_out": tmp_path / "a.csv",
    }
    rows = found(truth, files, svm_kernel=kernel, svm_min_probability=0.5)
    external = {number: row for (number, source), row in rows.items() if source == "external"}
    right = [
        number
        for number, row in external.items()
        if number < PRESENT and abs(row["apex_seconds"] - truth.apex[number]) < 2
    ]
    assert len(right) >= 19 and len(external) - len(right) <= 1
    assert len(rows) - len(external) == INTERNAL - 1
    categories = [each.peptides[0].params["FFId_category"] for each in read_featurexml(files["out"])[0]]
    assert categories.count("implied") == len(external)
    assert len(files["xval_out"].read_text().splitlines()) == 1 + (4 if kernel == "RBF" else 2)


def test_too_few_candidates_for_the_svm_is_explained(truth):
    with pytest.raises(OspreyError, match=r"59 positive .* leave out -id_ext"):
        found(truth, {"external_ids": truth.folder / "other.idXML"}, svm_folds=60)


def test_decoys_and_weak_identifications_are_left_out_on_request(truth):
    assert sorted(number for number, _ in found(truth, quantify_decoys=True, min_psm_cutoff="0.002")) == [0, 1, 2]


def test_offset_peptides_match_only_where_there_is_signal(truth):
    assert sum(source == "offset" for _, source in found(truth, mz_offset=11.1)) <= 2
    assert sum(source == "offset" for _, source in found(truth, mz_offset=1.003355 / 2)) == INTERNAL - 1


def test_isotopes_by_probability_each_get_a_model_of_their_own(truth, tmp_path):
    found(truth, {"out": tmp_path / "a.featureXML"}, isotope_pmin=0.1, each_trace=True, model="asymmetric")
    features = read_featurexml(tmp_path / "a.featureXML")[0]
    assert {len(each.subordinates) for each in features} == {2, 3}
    ratios = [sum(one.params["model_area"] for one in each.subordinates) / each.intensity for each in features]
    assert np.median(ratios) == pytest.approx(1, abs=0.01)


def test_failed_models_are_imputed_or_zero(truth):
    limit = np.median(truth.area[:INTERNAL, :2].sum(axis=1))
    imputed, zeroed = (found(truth, model="asymmetric", min_area=limit, no_imputation=flag) for flag in (False, True))
    failed = [key for key, row in imputed.items() if row["model_status"] == "1 (invalid area)"]
    assert len(failed) > 20 and {zeroed[key]["intensity"] for key in failed} == {0}
    assert np.median([imputed[key]["intensity"] / truth.area[key[0], :2].sum() for key in failed]) == pytest.approx(
        1, abs=0.05
    )


@pytest.mark.parametrize(
    ("peptides", "warning"),
    [([], "no peptide hits"), ([identification(0, {"PEPTIDEK": 0}, 9000, 464.7)], "Only 0 of the 1")],
)
def test_nothing_to_find_gives_a_warning_and_empty_files(truth, tmp_path, capsys, peptides, warning):
    write_idxml(searches(*peptides, runs=1), tmp_path / "a.idXML")
    argv = ["-in", truth.files.mzml, "-id", tmp_path / "a.idXML", "-out", tmp_path / "a.featureXML"]
    assert main(["features", *map(str, argv)]) == 0
    assert warning in capsys.readouterr().err
    assert read_featurexml(tmp_path / "a.featureXML")[0] == []
    assert len((tmp_path / "a.features.tsv").read_text().splitlines()) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("-in run.mzML", "give the run (-in) and its identifications (-id)"),
        ("-in run.mzML -id run.mzML", "run.mzML: starts with <mzML>"),
        ("-in run.mzML -id own.idXML -chrom_out run.mzML", "run.mzML: is given as both -in and -chrom_out"),
        ("-in run.mzML -id own.idXML -extract:n_isotopes 13", "at least 2 and at most 12"),
        ("-in run.mzML -id own.idXML -min_psm_cutoff low", "give a number or 'none'"),
    ],
)
def test_mistakes_get_a_message_and_no_file(truth, monkeypatch, capsys, options, message):
    monkeypatch.chdir(truth.folder)
    assert main(["features", "-out", "out.featureXML", *options.split()]) == 1
    assert message in capsys.readouterr().err
    assert not list(truth.folder.glob("out*"))
