"""Every flag and YAML key of Osprey's manual, each seen to change what a real search writes."""

import re
import shutil
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq
import pytest
import yaml

from osprey_gpu.demo.synthetic import write_experiment
from osprey_gpu.version import __version__
from support.cli import SMALL, decoy_rows, decoy_sequence, read_rows, run, write_rows

QUICK = "work_dir: cache\noutput_html: false\nfdr_method: Percolator\n"
FILES = "-i ../run01.mzML ../run02.mzML -l ../library.tsv -o results.blib --report results.tsv"


@pytest.fixture(scope="module")
def data(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    rows = read_rows(write_experiment(folder, **SMALL, shared_fraction=0.2, proteins=300).library)
    write_rows(folder / "with_decoys.tsv", [*rows, *decoy_rows(rows, "rev_")])
    write_rows(folder / "odd_prefix.tsv", [*rows, *decoy_rows(rows, "XXX_")])
    # Only a manifest can pair the first third of these decoys, which are not made of their targets' residues.
    sequences = list(dict.fromkeys(row["StrippedPeptide"] for row in rows))
    alike = {sequence: index >= len(sequences) // 3 for index, sequence in enumerate(sequences)}
    unlike = [next(decoy_rows([row], "rev_", alike[row["StrippedPeptide"]])) for row in rows]
    write_rows(folder / "unlike_decoys.tsv", rows + unlike)
    pairs = [
        {"sequence": member, "decoy": flag, "proteins": "P", "peptide_type": kind, "peptide_pair_index": index}
        for index, target in enumerate(sequences)
        for member, flag, kind in ((target, "No", "target"), (decoy_sequence(target, alike[target]), "Yes", "decoy"))
    ]
    write_rows(folder / "pairs.txt", pairs)
    return folder


@pytest.fixture(scope="module")
def base(data):
    (data / "base").mkdir()
    (data / "base/quick.yaml").write_text(QUICK)
    outcome = run(data / "base", f"-c quick.yaml {FILES}")
    assert outcome.status == 0, outcome.log
    return outcome


@pytest.fixture
def folder(data, base, tmp_path):
    """Holds the caches of the search with default settings, so a setting that fails to outdate them shows no effect."""
    folder = data / tmp_path.name
    shutil.copytree(base.folder / "cache", folder / "cache")
    (folder / "quick.yaml").write_text(QUICK)
    return folder


def detections(outcome):
    return [row for row in outcome.rows() if row["evidence"] != "integrated"]


def worst(outcome, column):
    return max(float(row[column]) for row in detections(outcome))


def tolerance(outcome, level):
    return outcome.calibration[level]["tolerance"], outcome.calibration[level]["unit"]


def scores_file(outcome):
    return pq.read_metadata(outcome.folder / "cache/run01.scores.parquet")


def scores_differ(outcome, base):
    return outcome.column("run_score") != base.column("run_score") and len(detections(outcome)) > 500


def uses_own_decoys(outcome, base):
    return "pair with a target" in outcome.log and len(detections(outcome)) > 500


def shared_peptides(outcome):
    return sum(outcome.column("n_shared_peptides", "results.proteins.tsv"))


def unique_peptides(outcome):
    return sum(outcome.column("n_unique_peptides", "results.proteins.tsv"))


def roughness(outcome):
    return np.std(np.diff(outcome.calibration["run_rt_minutes"]) / np.diff(outcome.calibration["library_rt"]))


@dataclass
class Case:
    flags: str  # "" where Osprey has only a key
    yaml: str  # the same setting
    has_effect: Callable  # of the outcome, and of the outcome with default settings
    given: str = ""  # flags that the case needs besides


CASES = [
    Case(
        "--resolution unit",
        "resolution_mode: UnitResolution",
        lambda o, b: tolerance(o, "ms2")[1] == "mz" != tolerance(b, "ms2")[1],
    ),
    Case(
        "--fragment-tolerance 0.02 --fragment-unit mz --precursor-tolerance 13 --precursor-unit ppm",
        "fragment_tolerance: {tolerance: 0.02, unit: Da}\nprecursor_tolerance: {tolerance: 13, unit: Ppm}",
        lambda o, b: (tolerance(o, "ms2"), tolerance(o, "ms1")) == ((0.02, "mz"), (13, "ppm")),
    ),
    Case(
        "--no-rt-calibration --rt-tolerance 7",
        "rt_calibration: {enabled: false, fallback_rt_tolerance: 7}",
        lambda o, b: (
            o.calibration["rt_tolerance_minutes"] == 7
            and o.calibration["run_rt_minutes"] == o.calibration["library_rt"]
        ),
    ),
    Case("", "rt_calibration: {loess_bandwidth: 0.04}", lambda o, b: roughness(o) > 1.5 * roughness(b)),
    Case(
        "",
        "rt_calibration: {min_calibration_points: 5000}",
        lambda o, b: o.calibration["rt_tolerance_minutes"] > 1.2 * b.calibration["rt_tolerance_minutes"],
    ),
    Case(
        "",
        "rt_calibration: {rt_tolerance_factor: 6}",
        lambda o, b: o.calibration["rt_tolerance_minutes"] > 1.6 * b.calibration["rt_tolerance_minutes"],
    ),
    Case("--no-prefilter", "prefilter_enabled: false", lambda o, b: scores_file(o).num_rows > scores_file(b).num_rows),
    Case(
        "--run-fdr 0.2",
        "run_fdr: 0.2",
        lambda o, b: worst(b, "run_precursor_q") <= 0.01 < worst(o, "run_precursor_q") <= 0.2,
    ),
    Case(
        "--experiment-fdr 0.1",
        "experiment_fdr: 0.1",
        lambda o, b: worst(b, "experiment_precursor_q") <= 0.01 < worst(o, "experiment_precursor_q") <= 0.1,
        given="--run-fdr 0.2",
    ),
    Case(
        "--protein-fdr 0.0001",
        "protein_fdr: 0.0001",
        lambda o, b: b.rows("results.proteins.tsv") and not o.rows("results.proteins.tsv"),
    ),
    Case("--fdr-level protein", "fdr_level: Protein", lambda o, b: not o.rows(), given="--protein-fdr 0.0001"),
    Case("--fdr-method simple", "fdr_method: Simple", scores_differ),
    Case(
        "--shared-peptides razor",
        "shared_peptides: Razor",
        lambda o, b: shared_peptides(o) == 0 and unique_peptides(o) > unique_peptides(b),
    ),
    Case(
        "--shared-peptides unique",
        "shared_peptides: Unique",
        lambda o, b: shared_peptides(o) == 0 < shared_peptides(b) and unique_peptides(o) <= unique_peptides(b),
    ),
    Case("--decoy-method shuffle", "decoy_method: Shuffle", scores_differ),
    Case("--decoys-in-library", "decoys_in_library: true", uses_own_decoys, given="-l ../with_decoys.tsv"),
    Case("", "decoy_method: FromLibrary\ndecoy_prefixes: [xxx_]", uses_own_decoys, given="-l ../odd_prefix.tsv"),
    Case("", "decoy_pair_min_fraction: 0.5", uses_own_decoys, given="-l ../unlike_decoys.tsv --decoys-in-library"),
    Case(
        "--decoy-pairing-manifest ../pairs.txt",
        "decoy_pairing_manifest: ../pairs.txt",
        uses_own_decoys,
        given="-l ../unlike_decoys.tsv --decoys-in-library",
    ),
    Case(
        "--fdrbench f.tsv",
        "output_fdrbench: f.tsv",
        lambda o, b: max(o.column("q_value", "f.tsv")) > 0.01 and "run" not in o.rows("f.tsv")[0],
    ),
    Case(
        "--fdrbench-per-run",
        "fdrbench_per_run: true",
        lambda o, b: {row["run"] for row in o.rows("f.tsv")} == {"run01", "run02"},
        given="--fdrbench f.tsv",
    ),
    Case(
        "--write-pin",
        "write_pin: true",
        lambda o, b: set(o.column("Label", "run01.pin")) == {1, -1} and not list(b.folder.glob("*.pin")),
    ),
    Case("--threads 3", "n_threads: 3", lambda o, b: "3 threads" in o.log and o.rows() == b.rows()),
    Case(
        "--no-reconciliation",
        "reconciliation: {enabled: false}",
        lambda o, b: {row["evidence"] for row in o.rows()} == {"detected"} != {row["evidence"] for row in b.rows()},
    ),
    Case("--seed 7", "seed: 7", scores_differ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.yaml.partition("\n")[0])
def test_a_setting_takes_effect(case, folder, base, monkeypatch):
    (folder / "case.yaml").write_text(yaml.safe_dump(yaml.safe_load(QUICK) | yaml.safe_load(case.yaml)))
    by_key = f"--config case.yaml {FILES} {case.given}"
    outcome = run(folder, by_key)
    assert outcome.status == 0, outcome.log
    assert case.has_effect(outcome, base), outcome.log
    if case.flags:
        configs = []
        monkeypatch.setattr("osprey_gpu.cli.search.run_search", configs.append)
        run(folder, by_key)
        run(folder, f"{by_key.replace('case.yaml', 'quick.yaml')} {case.flags}")
        assert configs[0] == configs[1]


def test_the_fdr_levels_differ_where_peptides_have_two_charges(tmp_path):
    write_experiment(tmp_path, **SMALL | {"runs": 1, "peptides": 500, "mz_range": (400, 800), "window_width_mz": 100})
    (tmp_path / "quick.yaml").write_text(QUICK)
    search = "-c quick.yaml -i run01.mzML -l library.tsv --report results.tsv --fdrbench f.tsv"
    loose = run(tmp_path, search)
    # There are fewer peptides than precursors, so their least q-value is higher.
    least = [min(loose.column(f"experiment_{level}_q")) for level in ("precursor", "peptide")]
    assert least[0] < least[1]
    reported, exported = {}, {}
    for level in ("precursor", "peptide", "both"):
        outcome = run(tmp_path, f"{search} --experiment-fdr {np.mean(least)} --fdr-level {level}")
        assert outcome.status == 0, outcome.log
        reported[level], exported[level] = len(outcome.rows()), len(outcome.rows("f.tsv"))
    assert reported["precursor"] > 100 and reported["peptide"] == reported["both"] == 0
    assert exported["peptide"] < exported["both"] == exported["precursor"]


def test_a_library_too_small_for_the_fdr_is_named_as_the_cause(data, folder, base):
    found = {row["sequence"] for row in detections(base)[:60]}
    write_rows(folder / "few.tsv", [row for row in read_rows(data / "library.tsv") if row["StrippedPeptide"] in found])
    search = f"-c quick.yaml {FILES} -l few.tsv"
    strict = run(folder, search)
    assert not strict.rows() and "No list of fewer than 100 can reach 1% FDR" in strict.log
    loose = run(folder, f"{search} --run-fdr 0.1 --experiment-fdr 0.1")
    assert loose.rows() and "No list of" not in loose.log


def test_files_can_be_named_by_key_or_by_long_flag(folder, base):
    keys = "input_files: [../run02.mzML, ../run01.mzML]\nlibrary_source:\n  DiannTsv: ../library.tsv\n"
    (folder / "case.yaml").write_text(f"{QUICK}{keys}output_blib: a.blib\noutput_report: a.tsv")
    outcome = run(folder, "-c case.yaml")
    assert outcome.rows("a.tsv") == base.rows()
    assert outcome.query("SELECT count(*) FROM RetentionTimes", "a.blib") == [(len(base.rows()),)]
    outcome = run(folder, "-c case.yaml --input ../run02.mzML --library ../library.tsv --output b.blib --report b.tsv")
    assert {row["run"] for row in outcome.rows("b.tsv")} == {"run02"}
    assert outcome.query("SELECT count(*) FROM SpectrumSourceFiles", "b.blib") == [(1,)]


def test_scoring_and_joining_apart_give_the_same_report(folder, base):
    shutil.rmtree(folder / "cache")
    for name in ("run01", "run02"):
        scoring = run(
            folder, f"-c quick.yaml --no-join -i ../{name}.mzML -l ../library.tsv --parquet-compression snappy"
        )
    assert not list(folder.glob("*.blib"))
    codecs = [scores_file(outcome).row_group(0).column(0).compression for outcome in (scoring, base)]
    assert codecs == ["SNAPPY", "ZSTD"]
    join = "-c quick.yaml --join-only --input-scores cache -l ../library.tsv -o results.blib --report results.tsv"
    assert run(folder, join).rows() == base.rows()
    mismatch = run(folder, f"{join} --fragment-tolerance 30")
    assert mismatch.status == 1 and "run01.scores.parquet" in mismatch.log


@pytest.mark.parametrize(
    ("library", "message"), [("odd_prefix", "DECOY_.*rev_"), ("unlike_decoys", "80%"), ("library", "DECOY_")]
)
def test_library_decoys_that_are_not_found_or_not_paired_stop_the_search(folder, library, message):
    outcome = run(folder, f"-c quick.yaml -i ../run01.mzML -l ../{library}.tsv --decoys-in-library")
    assert outcome.status == 1 and re.search(f"error: .*{library}.tsv: .*{message}", outcome.log, re.I)


@pytest.mark.parametrize("flag", ["--fdr-method", "--fdr-engine"])
def test_mokapot_is_looked_for_when_asked_for(folder, monkeypatch, flag):
    monkeypatch.setenv("PATH", str(folder))
    outcome = run(folder, f"-c quick.yaml {FILES} {flag} mokapot")
    assert outcome.status == 1 and "mokapot is not on PATH" in outcome.log


def test_a_traced_peptide_is_followed_through_the_log(folder, base, monkeypatch):
    sequence = base.rows()[0]["sequence"]
    monkeypatch.setenv("OSPREY_TRACE_PEPTIDE", sequence)
    outcome = run(folder, f"-c quick.yaml {FILES}")
    assert "[trace]" in outcome.log and "[trace]" not in base.log


@pytest.mark.parametrize("flag", ["-v", "--verbose"])
def test_verbose_logs_the_settings(folder, base, flag):
    assert "run_fdr=0.01" in run(folder, f"-c quick.yaml {FILES} {flag}").log
    assert "run_fdr" not in base.log


@pytest.mark.parametrize(
    ("flag", "text"), [("-V", __version__), ("--version", __version__), ("-h", "usage"), ("--help", "usage")]
)
def test_version_and_help_are_printed(tmp_path, flag, text):
    outcome = run(tmp_path, flag)
    assert outcome.status == 0 and text in outcome.out


def test_a_generated_configuration_changes_nothing(folder, base):
    assert run(folder, "--generate-config new.yaml").status == 0
    assert (
        run(folder, f"--config new.yaml {FILES} --work-dir cache --no-html --fdr-method percolator").rows()
        == base.rows()
    )


def test_no_flag_or_key_of_the_manual_is_left_out_here(shared):
    manual = (shared / "reference/osprey.txt").read_text(encoding="utf-8")
    example, _, rest = manual.partition("Example configuration (YAML)")[2].partition("Command-line Options")
    keys = re.findall(r"^ *(\w+):", example, re.MULTILINE)
    flags = re.findall(r"^  (?:(-\w),|   ) (--[\w-]+)", rest.partition("HPC scoring split (")[0], re.MULTILINE)
    assert len(keys) > 20 and len(flags) > 30
    tested = set(re.findall(r"[\w-]+", Path(__file__).read_text(encoding="utf-8").replace("\\n", " ")))
    assert {*keys, *(flag for pair in flags for flag in pair if flag)} <= tested
