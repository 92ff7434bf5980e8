import gzip

import numpy as np
import pytest

from osprey_gpu.cli import main
from osprey_gpu.errors import InputError
from osprey_gpu.openms.identifications import Evidence, Identifications, PeptideHit, PeptideId, ProteinHit, SearchRun
from osprey_gpu.openms.idxml import read_idxml, write_idxml
from osprey_gpu.rescore import Model, RescoreSettings, pin, rescore_files
from support.rescore import pin_lines, read_rows, separate_searches, write_lines

COLUMNS = ["PSMId", "score", "q-value", "posterior_error_prob", "peptide", "proteinIds"]


def run(*arguments):
    return main(["rescore", *map(str, arguments)])


def passing(path):
    return [row for row in read_rows(path) if float(row["q-value"]) <= 0.01]


def test_yeast_gives_as_many_detections_as_percolator(shared, tmp_path, capsys):
    assert run(shared / "formats/pin/yeast_sequest.pin.gz", "-o", tmp_path) == 0
    psms, peptides = passing(tmp_path / "psms.tsv"), passing(tmp_path / "peptides.tsv")
    assert list(psms[0]) == COLUMNS
    assert len(psms) >= 1100
    assert len({row["peptide"][2:-2] for row in peptides}) == len(peptides) >= 900
    assert f"{len(psms):,} PSMs and {len(peptides):,} peptides at 1% FDR" in capsys.readouterr().out
    # The database's mimic proteins are entrapment: a match to them alone is false.
    trapped = [all(name.startswith("mimic") for name in row["proteinIds"].split(";")) for row in psms]
    assert np.mean(trapped) < 0.02


def test_yeast_mix_max_meets_the_limits_of_percolators_own_system_test(shared, tmp_path):
    summary = rescore_files(shared / "formats/pin/yeast_sequest.pin.gz", tmp_path, RescoreSettings(method="mix-max"))
    assert (summary.psms, summary.peptides) == pytest.approx((1137, 924), rel=0.1)
    assert (summary.psm_pi0, summary.peptide_pi0) == pytest.approx((0.8435, 0.8655), rel=0.05)


@pytest.mark.parametrize(("name", "rows"), [("comet_tiny_hela", 230), ("crux_small", 1442), ("msgf_tmt", 2101)])
def test_real_engines_files_with_few_true_matches_give_valid_tables(shared, tmp_path, name, rows):
    path = shared / f"formats/pin/{name}.pin"
    assert len(pin.read_pin(path).text) == rows
    assert run(path, "-o", tmp_path) == 0
    q = [float(row["q-value"]) for row in read_rows(tmp_path / "psms.tsv")]
    assert q == sorted(q)
    assert 0 < q[0] <= q[-1] <= 1


def test_sage_metadata_columns_are_not_features(shared):
    assert pin.read_pin(shared / "formats/pin/sage.pin").feature_names[:2] == ("rank", "z=2")


def test_useless_features_are_reported_and_the_tables_still_written(tmp_path, capsys):
    assert run(write_lines(tmp_path / "noise.pin", pin_lines(shift=0)), "-o", tmp_path) == 0
    message = " ".join(capsys.readouterr().err.split())
    assert "relaxed to" in message
    assert "No target passes an FDR of 0.01" in message
    assert len(read_rows(tmp_path / "psms.tsv")) > 200
    assert not passing(tmp_path / "psms.tsv")


def test_lost_decoys_are_counted_first_and_the_prefixes_shown(tmp_path):
    path = write_lines(tmp_path / "lost.pin", pin_lines(decoy_label=1, decoy_prefix="shuffled|"))
    with pytest.raises(InputError, match=r"lost.pin: has no decoys among its 1,200 PSMs.*decoy_, rev_.*--decoy-prefix"):
        rescore_files(path, tmp_path)
    assert run(path, "-o", tmp_path, "--decoy-prefix", "shuffled|", "--decoys") == 0
    assert {row["proteinIds"][:9] for row in read_rows(tmp_path / "decoy.psms.tsv")} == {"shuffled|"}


def test_unlabelled_decoys_are_found_by_a_usual_prefix(tmp_path, caplog):
    labelled = rescore_files(write_lines(tmp_path / "a.pin", pin_lines()), tmp_path)
    assert rescore_files(write_lines(tmp_path / "b.pin", pin_lines(1, "REV_")), tmp_path) == labelled
    assert "labels no PSM as a decoy" in caplog.text


def test_default_direction_ragged_proteins_gzip_and_crlf_are_read_in_blocks(tmp_path, monkeypatch):
    header, *lines = pin_lines()
    lines = [line + "\tQ1\tQ2" * (row % 3) for row, line in enumerate(lines)]
    lines[3] = lines[3].rpartition("\t")[0]
    text = "\r\n".join([header, "DefaultDirection\t-\t-\t1\t-0.5", *lines, "", ""])
    (tmp_path / "a.pin.gz").write_bytes(gzip.compress(text.encode("utf-8-sig")))
    monkeypatch.setattr(pin, "BLOCK_BYTES", 5000)
    psms = pin.read_pin(tmp_path / "a.pin.gz")
    assert psms.default_direction.tolist() == [1, -0.5, 0, 0, 0]
    assert psms.text["proteins"].to_pylist()[:4] == ["P0", "decoy_P1;Q1;Q2", "P2;Q1;Q2;Q1;Q2", ""]
    assert np.array_equal(psms.features, separate_searches(spectra=600)[0])


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("x\t1\t5\t1\t2\toops\t4\t5\tK.A.R\tP", "row 1202, column c: 'oops' is not a number"),
        ("x\t1\t5\t1\t2\tinf\t4\t5\tK.A.R\tP", "row 1202, column c: expected a finite number, found inf"),
        ("x\t0\t5\t1\t2\t3\t4\t5\tK.A.R\tP", "row 1202, column Label: expected 1 .* found 0"),
        ("x\t1\t5\t1", "row 1202, column b: expected a finite number, found no value"),
    ],
)
def test_a_bad_line_is_named(tmp_path, monkeypatch, line, message):
    monkeypatch.setattr(pin, "BLOCK_BYTES", 50_000)
    with pytest.raises(InputError, match=f"bad.pin: {message}"):
        pin.read_pin(write_lines(tmp_path / "bad.pin", [*pin_lines(), line]))


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ("a,b\n1,2\n", "not a PIN"), (pin_lines(spectra=0)[0], "no PSMs"), (None, "cannot be read")],
)
def test_a_file_that_is_no_pin_ends_the_command_with_a_message(tmp_path, capsys, text, message):
    if text is not None:
        (tmp_path / "a.pin").write_text(text)
    assert run(tmp_path / "a.pin", "-o", tmp_path / "out") == 1
    assert message in " ".join(capsys.readouterr().err.split())
    assert not (tmp_path / "out").exists()


def test_files_share_a_model_but_not_their_scan_numbers_in_any_order(tmp_path):
    paths = [write_lines(tmp_path / f"{seed}.pin", pin_lines(seed=seed)) for seed in (1, 2)]
    rescore_files(paths, tmp_path / "a", write_decoys=True)
    rescore_files(paths[::-1], tmp_path / "b")
    assert read_rows(tmp_path / "a/psms.tsv") == read_rows(tmp_path / "b/psms.tsv")
    assert len(read_rows(tmp_path / "a/psms.tsv") + read_rows(tmp_path / "a/decoy.psms.tsv")) == 1200


def test_a_saved_model_of_chosen_features_rescores_a_file_too_small_to_train_on(tmp_path):
    assert run(write_lines(tmp_path / "a.pin", pin_lines()), "-o", tmp_path, "--features", "c", "a", "b") == 0
    assert Model.load(tmp_path / "model.txt").feature_names == ("c", "a", "b")
    small = write_lines(tmp_path / "b.pin", pin_lines(spectra=50, seed=1))
    assert run(small, "-o", tmp_path / "b") == 1
    assert run(small, "-o", tmp_path / "b", "--model", tmp_path / "model.txt") == 0
    assert float(read_rows(tmp_path / "b/psms.tsv")[0]["q-value"]) < 0.1


def test_text_cannot_become_a_spreadsheet_formula(tmp_path):
    lines = [line.replace("psm", "=psm").replace("\tK.", "\t-.") + "\t@x" for line in pin_lines()[1:]]
    rescore_files(write_lines(tmp_path / "a.pin", [pin_lines()[0], *lines]), tmp_path)
    row = read_rows(tmp_path / "psms.tsv")[0]
    assert (row["PSMId"][:2], row["peptide"][:2], row["proteinIds"][-4:]) == ("'=", "-.", ";'@x")


def test_idxml_is_rescored_without_the_values_that_leak_its_labels(tmp_path):
    features, is_decoy, is_true, spectrum = separate_searches(spectra=600)
    peptides = []
    for values, decoy, scan in zip(features.tolist(), is_decoy, spectrum, strict=True):
        params = {"b": values[1], "c": str(values[2]), "q-value": float(decoy)}
        params["target_decoy"] = "decoy" if decoy else "target"
        hit = PeptideHit("PEPTIDEK", 2, values[0], [Evidence("P1", 0, 7, "[", "A")], params)
        peptides.append(PeptideId(0, "XCorr", True, [hit], 60.0, 500.0, f"scan={scan}"))
    search = SearchRun("Comet", "1", "2020-01-01T00:00:00", proteins={"P1": ProteinHit()})
    write_idxml(Identifications([search], peptides), tmp_path / "run.idXML")
    summary = rescore_files(tmp_path / "run.idXML", tmp_path)
    assert summary.model.feature_names == ("b", "c", "score")
    assert read_rows(tmp_path / "peptides.tsv")[0]["peptide"] == "-.PEPTIDEK.A"
    q = np.array([p.hits[0].params["percolator_q_value"] for p in read_idxml(tmp_path / "run.rescored.idXML").peptides])
    assert ((q <= 0.01) & ~is_decoy).sum() == summary.psms > 100
    assert is_true[q <= 0.01].mean() > 0.95
