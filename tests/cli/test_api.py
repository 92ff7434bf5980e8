"""The demo, and the manual's Python examples in its folder."""

import re
from pathlib import Path

import osprey_gpu
from osprey_gpu.configure.options import IGNORED_KEYS, OPTIONS
from support.cli import read_rows, run

DOCS = Path(__file__).resolve().parents[2] / "docs"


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


def test_the_log_is_about_twenty_lines_and_describes_each_run_once(demo):
    _, done = demo
    # How long a stage has left is said only on a slow machine.
    lines = [
        line for line in (done.stderr + done.stdout).splitlines() if line and not re.search("so far|left$|%$", line)
    ]
    lines_of_the_demo_itself = 4
    assert len(lines) - lines_of_the_demo_itself <= 22
    assert re.search(r"proteins.fasta: [\d,]+ target precursors", done.stderr) and "Backend: " in done.stderr
    for name in ("run01", "run02", "run03"):
        assert done.stderr.count(f"{name}.mzML: 120 MS1") == 1
        assert (
            len(re.findall(rf"{name}: calibrated on \d+ precursors: fragments \+(1\.[5-9]|2\.[0-4])", done.stderr)) == 1
        )
    assert not re.search(r"\d\.\d s$|Stages", done.stderr + done.stdout, re.MULTILINE)


def test_the_examples_of_the_manual_run(demo_copy, monkeypatch):
    monkeypatch.chdir(demo_copy)
    names = {}
    for example in re.findall(r"```python\n(.*?)```", (DOCS / "python.md").read_text(encoding="utf-8"), re.DOTALL):
        exec(example, names)
    result, detections = names["result"], names["detections"]
    assert len(detections) == sum(result.runs["precursors"].to_pylist()) > 1000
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
