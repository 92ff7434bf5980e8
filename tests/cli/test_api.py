"""The demo, and the manual's Python examples in its folder."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import osprey_gpu
from osprey_gpu.configure.options import IGNORED_KEYS, OPTIONS
from support.cli import read_rows, run

DOCS = Path(__file__).resolve().parents[2] / "docs"


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    command = [sys.executable, "-m", "osprey_gpu", "demo"]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    return folder / "osprey-demo", done


def test_the_demo_finds_most_of_its_sample_and_warns_of_nothing(demo):
    _, done = demo
    verdict = re.search(r"holds ([\d,]+) .* found ([\d,]+) of them, and (\d+) that", done.stdout)
    present, true, false = (int(number.replace(",", "")) for number in verdict.groups())
    assert true > 0.7 * present and false < 0.025 * true
    assert "warning" not in done.stderr.lower()


def test_the_summary_counts_what_the_files_hold(demo):
    folder, done = demo
    rows = read_rows(folder / "results.tsv")
    for name in ("run01", "run02", "run03"):
        evidence = [row["evidence"] for row in rows if row["run"] == name and row["evidence"] != "integrated"]
        assert re.search(rf"{name} +{len(evidence):,} +{evidence.count('transferred')} ", done.stdout)
    precursors = {(row["modified_sequence"], row["charge"]) for row in rows}
    assert f"Experiment: {len(precursors):,} precursors" in done.stdout
    assert f"{len(read_rows(folder / 'results.proteins.tsv'))} protein groups" in done.stdout
    assert "score run02 (2 of 3): " in done.stderr
    assert re.search(r"calibrate +\d+\.\d\n", done.stdout)


def test_the_examples_of_the_manual_run(demo, monkeypatch):
    monkeypatch.chdir(demo[0])
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    result, detections = names["result"], names["detections"]
    assert len(detections) == sum(result.runs["precursors"].to_pylist()) > 1500
    assert max(detections["run_precursor_q"].to_pylist()) <= 0.005
    assert result.precursors.column_names == list(read_rows("results.tsv")[0])
    assert result.proteins["protein_group"].to_pylist() == [
        r["protein_group"] for r in read_rows("python.proteins.tsv")
    ]
    assert len(names["agreed"]) >= len(detections)
    assert names["peptide"] in names["page"] and Path("peptide.html").read_text(encoding="utf-8") == names["page"]


def test_the_runs_to_plot_can_be_a_wildcard_or_a_folder_and_in_python_one_file(demo):
    folder, _ = demo
    peptide = read_rows(folder / "results.tsv")[0]["sequence"]

    def drawn(page):
        return set(re.findall(r"run0\d", page))

    for runs, expected in (("run0[12].mzML", {"run01", "run02"}), (".", {"run01", "run02", "run03"})):
        assert run(folder, f"plot results.blib {peptide} -i {runs} -o plot.html").status == 0
        assert drawn((folder / "plot.html").read_text(encoding="utf-8")) == expected
    assert drawn(osprey_gpu.plot_peptide(folder / "results.blib", peptide, mzml=str(folder / "run02.mzML"))) == {
        "run02"
    }


def test_the_manual_names_every_option():
    page = (DOCS / "configuration.md").read_text(encoding="utf-8")
    for option in OPTIONS.values():
        assert all(f"`{word}`" in page for word in (option.name, option.key, *option.flags))
    assert all(f"`{key}`" in (DOCS / "from-osprey.md").read_text(encoding="utf-8") for key in IGNORED_KEYS)
