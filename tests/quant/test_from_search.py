"""The folder of quantities, from made-up results with known amounts."""

import csv
import json
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from osprey_gpu.config import Config
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output.labels import unimod_sequences
from osprey_gpu.output.proteins import protein_table
from osprey_gpu.output.transitions import write_transitions
from osprey_gpu.quant.from_search import quantify_search
from osprey_gpu.results.design import read_design
from osprey_gpu.results.quantities import quantify_results
from support.output import make_observations, make_results
from support.quant import matrix, quant

RUNS = ("a1", "a2", "b1", "b2", "wash")
LOADING = np.array([1, 2, 0.5, 1, 0.01])
PEPTIDES = (
    96  # of 24 proteins, with two charges each. P1 is four times higher in B, P2 only in A, and P23 fails the FDR
)


def experiment():
    results = make_results(PEPTIDES, RUNS, [f"P{peptide // 4}" for peptide in range(PEPTIDES)])
    every = make_observations(results.assays, 2 * PEPTIDES, 0, 1)
    protein, runs = every.precursor // 8, []
    for name, loading in zip(RUNS, LOADING, strict=True):
        amount = (loading * np.where((protein == 1) & ("b" in name), 4, 1)).astype(np.float32)
        is_found = protein == 5 if name == "wash" else (protein != 2) | ("b" not in name)
        is_found[16] |= name == "b1"  # a false transfer of P2
        evidence = np.where(is_found, Evidence.TRANSFERRED, Evidence.INTEGRATED).astype(np.uint8)
        areas = {"area": every.area * amount, "fragment_area": every.fragment_area * amount[:, None]}
        runs.append(replace(every, evidence=evidence, precursor_q=np.where(is_found, 0.005, 0.5), **areas))
    return replace(results, observations=runs.__getitem__)


def quantified(folder, sheet="", settings="", **options):
    results, sheets = experiment(), (folder / "sheet.csv",) if sheet else ()
    (folder / "sheet.csv").write_text(sheet)
    (folder / "quant.yaml").write_text("qc_report: {enabled: false}\n" + settings)
    files = {"transitions": folder / "t.parquet", "quant_dir": folder / "out", "quant_config": folder / "quant.yaml"}
    config = Config(library=folder, output=folder, quant_metadata=sheets, **files, **options)
    write_transitions(results, config.transitions, read_design(RUNS, sheets))
    quantify_search(results, config)
    return folder / "out"


def rows_of(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file, delimiter="," if path.suffix == ".csv" else "\t"))


def by_name(path, name, samples=RUNS):
    return {row[name]: np.array([float(row[sample] or "nan") for sample in samples]) for row in rows_of(path)}


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    sheet = "run,condition\n" + "".join(f"{run}.raw,{run[0].upper()}\n" for run in RUNS)
    return quantified(tmp_path_factory.mktemp("search"), sheet)


@pytest.mark.parametrize(("level", "column", "prefix"), [("protein", "Protein.Group", "P"), ("gene", "Genes", "G")])
def test_changes_survive_and_what_was_not_measured_is_missing(out, level, column, prefix):
    rows = by_name(out / f"{level}_matrix.tsv", column)
    relative = {name[1:]: values / values[0] for name, values in rows.items() if name[0] == prefix}
    assert len(relative) == 23 and "23" not in relative
    np.testing.assert_allclose(relative["0"], [1, 1, 1, 1, np.nan], rtol=1e-4)
    np.testing.assert_allclose(relative["1"], [1, 1, 4, 4, np.nan], rtol=1e-4)
    np.testing.assert_allclose(relative["2"], [1, 1, np.nan, np.nan, np.nan], rtol=1e-4)
    np.testing.assert_allclose(relative["5"], [1, 1, 1, 1, 0.01], rtol=1e-4)  # the blank is not scaled up


def test_every_table_gives_the_same_quantities(out):
    proteins = by_name(out / "protein_matrix.tsv", "Protein.Group")
    np.testing.assert_allclose(list(proteins.values()), matrix(out / "corrected_proteins.parquet"), rtol=1e-5)
    for row in protein_table(experiment()).to_pylist():
        own = np.array([row[f"quantity_{run}"] for run in RUNS], float)
        np.testing.assert_allclose(own, proteins[row["protein_group"]], rtol=1e-4)
    precursors = by_name(out / "precursor_matrix.tsv", "Precursor.Id")
    for sequence, values in by_name(out / "peptide_matrix.tsv", "Modified.Sequence").items():
        np.testing.assert_allclose(values, precursors[f"{sequence}2"] + precursors[f"{sequence}3"], rtol=1e-4)
    report = pq.ParquetFile(out / "diann_report.parquet").read().to_pylist()
    assert len(report) == np.isfinite(list(precursors.values())).sum()
    for row in report:
        run = RUNS.index(row["Run"])
        assert row["Precursor.Normalised"] == pytest.approx(precursors[row["Precursor.Id"]][run], rel=1e-4)
        assert row["PG.MaxLFQ"] == pytest.approx(proteins[row["Protein.Group"]][run], rel=1e-4)
        fragments = sum(map(float, row["Fragment.Quant.Raw"].split(";")[:-1]))
        assert row["Precursor.Quantity"] == pytest.approx(fragments, rel=1e-3)


def test_the_folder_names_the_blank_and_can_be_made_again_from_its_provenance(out, tmp_path):
    assert "wash is taken for a blank" in " ".join(json.loads((out / "metadata.json").read_text())["warnings"])
    assert quant("run", "--from-provenance", out / "metadata.json", "-o", tmp_path) == 0
    for name in ("corrected_proteins", "peptides_rollup_residuals", "proteins_raw_residuals"):
        np.testing.assert_array_equal(matrix(tmp_path / f"{name}.parquet"), matrix(out / f"{name}.parquet"))


def test_msstats_gets_its_columns_and_the_design_but_no_blank(out):
    rows = rows_of(out / "msstats.csv")
    needed = "ProteinName PeptideSequence PrecursorCharge FragmentIon ProductCharge IsotopeLabelType Intensity"
    assert set(needed.split()) < set(rows[0])
    design = {(row["Run"], row["Condition"], row["BioReplicate"], row["Fraction"]) for row in rows}
    assert design == {(run, run[0].upper(), run, "1") for run in RUNS[:4]}
    assert float(rows[0]["Intensity"]) == pytest.approx(60 * experiment().observations(0).area[0])


def test_imputed_values_are_marked_and_a_blank_gets_none(tmp_path):
    path = quantified(tmp_path, impute=True) / "protein_matrix.tsv"
    assert {row["Protein.Group"]: row["Imputed.In"] for row in rows_of(path) if row["Imputed.In"]} == {"P2": "b1;b2"}
    values = by_name(path, "Protein.Group")["P2"]
    np.testing.assert_allclose(values / values[0], [1, 1, 0.5, 0.5, np.nan], rtol=1e-4)


def test_prisms_roll_ups_leave_undetected_peaks_missing_too(tmp_path):
    out = quantified(tmp_path, settings="transition_rollup: {method: sum}\nprotein_rollup: {method: maxlfq}")
    assert np.isnan(by_name(out / "protein_matrix.tsv", "Protein.Group")["P2"]).tolist() == [0, 0, 1, 1, 1]


def test_the_fractions_of_a_sample_make_one_column(tmp_path):
    sheet = "file,sample,fraction,condition\na1,A,1,x\na2,A,2,x\nb1,B,1,y\nb2,B,2,y\nwash,wash,1,z\n"
    out = quantified(tmp_path, sheet)
    changed = by_name(out / "protein_matrix.tsv", "Protein.Group", "AB")["P1"]
    assert changed[1] / changed[0] == pytest.approx(4, rel=1e-4)
    assert [row["condition"] for row in rows_of(out / "sample_metadata.csv")] == ["x", "y", "z"]
    assert {(row["BioReplicate"], row["Fraction"]) for row in rows_of(out / "msstats.csv")} == {
        (sample, fraction) for sample in "AB" for fraction in "12"
    }


def test_a_blank_changes_nothing_in_the_other_samples():
    results = experiment()
    with_blank, without = quantify_results(results), quantify_results(replace(results, runs=results.runs[:4]))
    assert with_blank.is_failed.tolist() == [0, 0, 0, 0, 1]
    np.testing.assert_allclose(with_blank.proteins[:, :4], without.proteins, atol=1e-4)


def test_sequences_are_spelled_with_unimod_accessions():
    ours = ["A[+42.01057]PEPC[+57.02146]K", "M[+58.00548]PS[+79.96633]K", "PEPT[+1234.50000]K"]
    theirs = ["(UniMod:1)APEPC(UniMod:4)K", "(UniMod:1)M(UniMod:35)PS(UniMod:21)K", "PEPT(+1234.50000)K"]
    assert unimod_sequences(pa.array(ours)).to_pylist() == theirs
