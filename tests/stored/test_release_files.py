"""The files that release 22c51c8 wrote (see record.py) open whole, through the commands that users give them to."""

import lzma
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest

from osprey_gpu.configure.yaml_file import read_yaml
from osprey_gpu.quant import load_settings
from support.cli import read_rows, run

RELEASE = Path(__file__).parent / "release_22c51c8"
SAMPLES = ["run01__@__transitions", "run02__@__transitions"]


@pytest.fixture
def stored(tmp_path):
    """An unpacked copy, as if the user had moved the folder and deleted the runs."""
    folder = shutil.copytree(RELEASE, tmp_path / "study")
    for packed in list(folder.rglob("*.xz")):
        packed.with_suffix("").write_bytes(lzma.decompress(packed.read_bytes()))
        packed.unlink()
    return folder


def succeed(folder, command):
    outcome = run(folder, command)
    assert outcome.status == 0, outcome.log
    return outcome


def detections(path):
    """The apex of each precursor that a run found by itself."""
    rows = pq.read_table(path).to_pylist()
    found = (row for row in rows if row["evidence"] == "detected")
    return {(row["run"], row["modified_sequence"], row["charge"]): row["apex_rt_minutes"] for row in found}


def test_scores_join_without_their_runs_beside_the_old_calibrations_and_peak_model(stored):
    succeed(
        stored, "-c search.yaml --join-only --input-scores scores -l library.tsv.gz -o new.blib --report new.parquet"
    )
    then, now = detections(stored / "report.parquet"), detections(stored / "new.parquet")
    same_peak = [key for key in then if key in now and abs(now[key] - then[key]) < 0.01]
    assert len(then) > 200
    assert len(same_peak) >= 0.9 * len(then)
    assert len(now) <= 1.1 * len(then)


def test_a_blib_is_plotted(stored):
    peptide = next(sequence for name, sequence, _ in detections(stored / "report.parquet") if name == "run01")
    succeed(stored, f"plot results.blib {peptide} -i slice/run01.mzML -o plot.html")
    page = (stored / "plot.html").read_text(encoding="utf-8")
    assert peptide in page and "run01" in page


def test_a_blib_is_a_library(stored):
    with closing(sqlite3.connect(stored / "results.blib")) as blib:
        (spectra,) = blib.execute("SELECT count(*) FROM RefSpectra").fetchone()
    assert f'"searched_precursors": {spectra}' in succeed(stored, "inspect results.blib --json").out


def test_a_report_and_the_extension_tables_of_a_blib_give_the_same_detections(stored):
    succeed(stored, "consensus -in report.parquet results.blib -out both.tsv -algorithm best")
    rows = {(row["run"], row["modified_sequence"], int(row["charge"])): row for row in read_rows(stored / "both.tsv")}
    for key, apex_minutes in detections(stored / "report.parquet").items():
        assert float(rows[key]["consensus_support"]) == 1
        assert float(rows[key]["apex_rt_minutes"]) == pytest.approx(apex_minutes, abs=1e-3)


def test_transitions_and_provenance_give_the_same_quantities_again(stored):
    succeed(stored, "quant run --from-provenance quant/metadata.json -i transitions.parquet -o again")
    then, now = (pq.read_table(stored / name / "corrected_peptides.parquet") for name in ("quant", "again"))
    assert now[0].to_pylist() == then[0].to_pylist()
    # An area that was only integrated is no measurement, though that release took it for one.
    rows = pq.read_table(stored / "transitions.parquet", filters=[("Evidence", "==", "integrated")]).to_pylist()
    is_measured = np.ones((len(then), len(SAMPLES)), bool)
    for row in rows:
        peptide = then[0].to_pylist().index(row["Peptide Modified Sequence"])
        is_measured[peptide, SAMPLES.index(f"{row['Replicate Name']}__@__transitions")] = False
    old, new = (np.column_stack([table[sample] for sample in SAMPLES]) for table in (then, now))
    is_whole = is_measured.all(axis=1)
    assert is_whole.mean() > 0.9
    np.testing.assert_allclose(new[is_whole], old[is_whole], rtol=1e-6)
    np.testing.assert_array_equal(np.isfinite(new), is_measured)


def test_transitions_are_quantified_with_the_old_template_of_settings(stored):
    succeed(stored, "quant run -i transitions.parquet -c quant-template.yaml -o again")
    then, now = (pq.read_table(stored / name / "corrected_peptides.parquet") for name in ("quant", "again"))
    assert len(now) >= 0.9 * len(then) and set(SAMPLES) <= set(now.column_names)
    assert load_settings(stored / "quant-template.yaml").transition_rollup.min_transitions == 3


def test_a_rescoring_model_gives_the_same_scores_again(stored):
    succeed(stored, "rescore small.pin --model trained/model.txt -o again")
    then, now = (read_rows(stored / name / "psms.tsv") for name in ("rescored", "again"))
    assert list(now[0])[: len(then[0])] == list(then[0])
    assert [row["PSMId"] for row in now] == [row["PSMId"] for row in then]
    assert [float(row["score"]) for row in now] == pytest.approx([float(row["score"]) for row in then])


def test_the_generated_configuration_keeps_its_values(stored):
    settings = read_yaml(stored / "template.yaml")
    assert (settings["inputs"], settings["run_fdr"]) == ((Path("sample1.mzML"), Path("sample2.mzML")), 0.01)


@pytest.mark.parametrize(
    ("command", "files"),
    [("consensus", "-in none.idXML -out a.idXML"), ("features", "-in none.mzML -id none.idXML -out a.featureXML")],
)
def test_every_setting_of_an_ini_file_is_known(stored, command, files):
    outcome = run(stored, f"{command} -ini {command}.ini {files}")
    assert "none." in outcome.log  # the settings passed, and the inputs were looked for
    assert f"{command}.ini" not in outcome.log
