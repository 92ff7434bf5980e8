from dataclasses import replace
from pathlib import Path

import pytest

from osprey_gpu.cli.search_parser import parse_arguments
from osprey_gpu.configure.build import build_config
from osprey_gpu.configure.options import IGNORED_KEYS, OPTIONS
from osprey_gpu.configure.template import write_template
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.errors import OspreyError
from osprey_gpu.fasta.settings import DigestSettings

FILES = {"inputs": ["a.mzML"], "library": "library.tsv"}
FASTA = {"library": None, "fasta": "db/human.fasta"}
JOIN = {"inputs": None, "join_only": True, "input_scores": "scores", "output": "out.blib"}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OSPREY_TRACE_PEPTIDE", raising=False)
    runs = ("a.mzML", "b.mzML", "old/A.mzML.gz", "sciex/a.wiff", "vendor/a.d/analysis.tdf", "vendor/b.RAW")
    for name in (*runs, "library.tsv", "pairs.txt", "scores/a.scores.parquet", "db/human.fasta", "db/crap.fa.gz"):
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text("x")


def from_yaml(text, encoding="utf-8", **overrides):
    Path("search.yaml").write_bytes(text.encode(encoding))
    return build_config(overrides, Path("search.yaml"))


def test_tolerances_are_left_to_the_calibration_and_outputs_go_beside_the_blib():
    config = build_config(FILES | {"output": "out/day.1.blib", "quant_dir": "quant"})
    assert config.search.fragment_tolerance is None and config.search.precursor_tolerance is None
    assert config.html == Path("out/day.1.html")
    assert config.proteins == Path("out/day.1.proteins.tsv")
    assert config.transitions == Path("out/day.1.transitions.parquet")


def test_the_template_holds_every_key_at_its_default():
    write_template(Path("search.yaml"))
    text = Path("search.yaml").read_text()
    assert all(f"{option.key.rpartition('.')[2]}:" in text for option in OPTIONS.values())
    assert replace(build_config(FILES, Path("search.yaml")), report=None) == build_config(FILES)


def test_the_template_does_not_replace_edited_settings():
    Path("search.yaml").write_text("run_fdr: 0.05")
    with pytest.raises(OspreyError, match="exists already"):
        write_template(Path("search.yaml"))
    assert Path("search.yaml").read_text() == "run_fdr: 0.05"


@pytest.mark.parametrize(
    "source", ["\n  DiannTsv: library.tsv", "{Blib: library.tsv}", "!Elib library.tsv", "library.tsv"]
)
def test_a_library_is_named_as_osprey_names_it_or_plainly(source):
    assert from_yaml(f"input_files: [a.mzML]\nlibrary_source: {source}").library == Path("library.tsv")


def test_ospreys_spellings_are_read():
    text = """
resolution_mode: UnitResolution
fragment_tolerance: {tolerance: 0.4, unit: Da}
precursor_tolerance: {tolerance: 1.0, unit: Mz}
decoy_method: FromLibrary
decoys_in_library: false
fdr_method: Percolator
parquet_compression: Snappy
input_scores: null
n_threads: 0
"""
    config = from_yaml(text, **FILES)
    assert config.search.resolution == "unit"
    assert config.search.fragment_tolerance == Tolerance(0.4, "mz")
    assert config.library_settings.decoy_method == "from_library"
    assert (config.fdr_method, config.parquet_compression) == ("percolator", "snappy")
    assert config.threads >= 1


@pytest.mark.parametrize("key", IGNORED_KEYS)
def test_a_key_that_means_nothing_here_is_accepted_with_a_warning(key, caplog):
    assert from_yaml(key.replace(".", ":\n  ") + ": 2", **FILES) == build_config(FILES)
    assert f"{key} has no effect" in caplog.text


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_is_read(encoding):
    config = from_yaml("output_blib: Grün.blib\r\nRun_FDR: 0,05\r\nprotein_fdr: 1e-3\r\n", encoding, **FILES)
    assert (config.output, config.run_fdr, config.protein_fdr) == (Path("Grün.blib"), 0.05, 0.001)


def test_no_break_spaces_from_a_web_page_count_as_spaces():
    text = "input_files:\n  - a.mzML\nlibrary_source:\n  DiannTsv: library.tsv"
    assert from_yaml(text.replace(" ", "\xa0")) == build_config(FILES)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("seed: 1\nrun_frd: 0.1", "line 2: unknown key 'run_frd'; did you mean 'run_fdr'"),
        ("loess_bandwidth: 0.2", "did you mean 'loess_bandwidth' in the section 'rt_calibration'"),
        ("rt_calibration:\n  enabld: true", "did you mean 'enabled' in the section 'rt_calibration'"),
        ("threads: 4", "did you mean 'n_threads'"),
        ("run_fdr: 0.1\nrun_fdr: 0.2", "line 2: run_fdr is set twice"),
        ("run_fdr: 5", "0.01 is 1%"),
        ("run_fdr: .nan", "expected a fraction"),
        ("run_fdr: {a: 1}", "expected a value"),
        ("seed: 1,000", "expected a whole number"),
        ("write_pin: maybe", "expected true or false"),
        ("fdr_level: gene", "expected one of precursor, peptide, protein, both"),
        ("fragment_tolerance: 20", "is a section"),
        ("format_version: 2", "reads format_version 1 only"),
        ('output_blib: "C:\\data\\x.blib"', "single quotes"),
        ('output_blib: "C:\\new\\results.blib"', "single quotes"),
        ("input_files:\n  - *.mzML", "put a wildcard in quotes"),
        ("rt_calibration:\n\tenabled: true", "spaces, not tabs"),
        ("input_files: &a [*a]", "expected a value"),
        ("", "holds no 'key: value' lines"),
        pytest.param("[" * 700, "YAML", id="deep"),
    ],
)
def test_a_bad_file_is_refused_with_its_name_and_the_cause(text, message):
    with pytest.raises(OspreyError, match=f"search.yaml: .*{message}"):
        from_yaml(text, **FILES)


def test_overrides_win_and_leave_the_rest_of_the_file():
    text = "run_fdr: 0.05\nprotein_fdr: 0.02\ninput_files: [a.mzML]\nlibrary_source: library.tsv"
    config = from_yaml(text, run_fdr=0.005, inputs=["b.mzML"])
    assert (config.run_fdr, config.protein_fdr, config.inputs) == (0.005, 0.02, (Path("b.mzML"),))


def test_one_file_serves_the_scoring_jobs_and_the_join():
    text = "input_files: [a.mzML]\nlibrary_source: library.tsv\noutput_blib: out.blib\noutput_report: out.tsv"
    assert from_yaml(text, no_join=True).report is None
    join = from_yaml(text, join_only=True, input_scores="scores")
    assert (join.inputs, join.input_scores) == ((), (Path("scores/a.scores.parquet"),))


@pytest.mark.parametrize(
    ("overrides", "expected"),
    [
        ({}, Tolerance(10, "ppm")),
        ({"fragment_tolerance": 20}, Tolerance(20, "ppm")),
        ({"fragment_unit": "mz"}, Tolerance(0.5, "mz")),
        ({"resolution": "unit"}, None),
        ({"resolution": "unit", "fragment_tolerance": 0.3}, Tolerance(0.3, "mz")),
    ],
)
def test_ppm_from_the_file_never_turn_into_thomsons(overrides, expected):
    config = from_yaml("fragment_tolerance: {tolerance: 10, unit: Ppm}", **FILES, **overrides)
    assert config.search.fragment_tolerance == expected


@pytest.mark.parametrize("given", ["*.mzML", "?.mzML", "."])
def test_wildcards_and_folders_are_expanded_without_a_shell(given):
    assert build_config(FILES | {"inputs": given}).inputs == (Path("a.mzML"), Path("b.mzML"))


@pytest.mark.parametrize("given", ["vendor", "vendor/*", ["vendor/a.d/analysis.tdf", "vendor/b.RAW"]])
def test_a_bruker_folder_is_one_run(given):
    assert build_config(FILES | {"inputs": given}).inputs == (Path("vendor/a.d"), Path("vendor/b.RAW"))


def test_of_a_run_and_its_mzml_in_one_folder_the_mzml_is_searched():
    Path("vendor/b.mzML").write_text("x")
    assert build_config(FILES | {"inputs": "vendor"}).inputs == (Path("vendor/a.d"), Path("vendor/b.mzML"))


def test_flags_yaml_and_python_give_the_same_digest():
    flags = "-i a.mzML --fasta db/crap.fa.gz --fasta db/human.fasta --enzyme Lys-C --missed-cleavages 2 "
    flags += "--no-met-excision --fixed-mod none --var-mod Oxidation@M,Phospho@S,T --var-mod 42.0106@N-term"
    arguments = vars(parse_arguments(flags.split()))
    text = """
input_files: a.mzML
fasta: db
enzyme: lysc
digest:
  missed_cleavages: 2
  met_excision: no
  fixed_mods: []
  variable_mods:
    - Oxidation@M; Phospho@S,T
    - 42.0106@N-term
"""
    mods = ("Oxidation@M", "Phospho@S,T", "42.0106@N-term")
    keywords = {"enzyme": "lysc", "missed_cleavages": 2, "met_excision": False, "fixed_mods": (), "variable_mods": mods}
    config = build_config({"inputs": "a.mzML", "fasta": "db/*"} | keywords)
    assert config == from_yaml(text) == build_config({name: arguments.get(name) for name in OPTIONS})
    assert (config.library, config.fasta) == (None, (Path("db/crap.fa.gz"), Path("db/human.fasta")))
    assert config.digest == DigestSettings(**keywords)


@pytest.mark.parametrize(
    ("overrides", "warning"),
    [
        ({"variable_mods": "Oxidation@M"}, "--var-mod: no effect with a library"),
        (FASTA | {"fixed_mods": "Lys8@K"}, "add --fixed-mod Carbamidomethyl@C"),
        (FASTA | {"variable_mods": "Oxidation@M", "max_variable_mods": 0}, "no effect with --max-var-mods 0"),
    ],
)
def test_a_digest_that_is_probably_not_meant_gets_a_warning(overrides, warning, caplog):
    build_config(FILES | overrides)
    assert warning in caplog.text


def test_brackets_in_the_name_of_a_file_are_no_wildcard():
    Path("[ab].mzML").write_text("x")
    assert build_config(FILES | {"inputs": "[ab].mzML"}).inputs == (Path("[ab].mzML"),)


def test_the_flag_for_tracing_wins_over_the_environment(monkeypatch):
    monkeypatch.setenv("OSPREY_TRACE_PEPTIDE", "PEPTIDEK, ELVISK")
    assert build_config(FILES).trace_peptides == ("PEPTIDEK", "ELVISK")
    assert build_config(FILES | {"trace_peptides": "LIVESK"}).trace_peptides == ("LIVESK",)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"inputs": None}, "no input files"),
        ({"library": None}, "no spectral library"),
        ({"inputs": "c.mzML"}, "c.mzML: no such file"),
        ({"inputs": "*.raw"}, "no file matches"),
        ({"inputs": "scores"}, "holds no mzML, .* files$"),
        ({"inputs": ["a.mzML", "old/A.mzML.gz"]}, "same base name"),
        ({"inputs": ["a.mzML", "*.mzML"]}, "a.mzML: is given twice"),
        ({"library": "old"}, "is a folder"),
        ({"report": "old/../library.tsv"}, "--report would overwrite an input"),
        ({"output": "b.mzML"}, "--output would overwrite an input"),
        ({"output": "report.tsv"}, "a table is written with --report"),
        ({"report": "report.xlsx"}, "--report cannot write .xlsx files"),
        ({"proteins": "proteins.tsv.gz"}, "--proteins cannot write .gz files"),
        ({"html": "plots.pdf"}, "end the name with .html"),
        ({"inputs": "sciex"}, "holds no mzML, .* files; convert"),
        ({"inputs": "vendor/a.d", "work_dir": "vendor/a.d/cache"}, "inside the run a.d"),
        ({"inputs": "vendor/a.d", "output": "vendor/a.d/out.blib"}, "inside the run a.d"),
        ({"library": "vendor/a.d"}, "is a folder"),
        ({"report": "vendor/b.RAW"}, "--report would overwrite an input"),
        ({"out_library": "library.tsv"}, "--out-library would overwrite an input"),
        ({"library": "db/human.fasta"}, "give it with --fasta"),
        ({"fasta": "mouse.fasta"}, "mouse.fasta: no such file"),
        (FASTA | {"decoys_in_library": True}, "needs a library"),
        (FASTA | {"min_length": 35}, r"--min-length \(35\) is above --max-length \(30\)"),
        (FASTA | {"max_charge": 1}, "--min-charge .* is above --max-charge"),
        (FASTA | {"variable_mods": "Oxidation"}, "its sites, as in Oxidation@M"),
        (FASTA | {"variable_mods": "Oxydation@M"}, "'Oxydation' is no name"),
        (FASTA | {"fixed_mods": ["Carbamidomethyl@C", "Methylthio@C"]}, "two fixed modifications are on C"),
        (FASTA | {"fixed_mods": "Acetyl@Protein-N-term"}, "must be variable"),
        (JOIN | {"input_scores": "a.mzML"}, "a.mzML: --input-scores takes the .scores.parquet files"),
        ({"quant_dir": "quant", "quant_metadata": "pairs.txt"}, "pairs.txt: "),
        ({"output": "x.html"}, "both --output and --html"),
        ({"output": "old"}, "is a folder"),
        ({"output": "library.tsv/out.blib"}, "is a file, not a folder"),
        ({"work_dir": "library.tsv"}, "is a file, not a folder"),
        (JOIN | {"no_join": True}, "mutually exclusive"),
        (JOIN | {"inputs": "a.mzML"}, "cannot be combined with --input"),
        (JOIN | {"input_scores": None}, "needs --input-scores"),
        (JOIN | {"output": None}, "needs --output"),
        ({"no_join": True, "input_scores": "scores"}, "cannot be combined with --input-scores"),
        ({"decoy_pairing_manifest": "pairs.txt"}, "add --decoys-in-library"),
        ({"impute": True}, "need --quant"),
        ({"quant_dir": "quant", "quant_config": "pairs.txt"}, "pairs.txt: "),
        ({"scheduler": "tcp://127.0.0.1:8786", "devices": "0"}, "only one of them"),
        ({"devices": "0,0"}, "twice"),
        ({"fragment_tolerance": 0.3}, "say which with --fragment-unit"),
        ({"precursor_tolerance": 10, "resolution": "unit"}, "--precursor-unit ppm"),
        ({"runfdr": 0.1}, "did you mean 'run_fdr'"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(overrides, message):
    with pytest.raises(OspreyError, match=message):
        build_config(FILES | overrides)


def test_a_blib_under_another_ending_gets_a_warning(caplog):
    build_config(FILES | {"output": "results.BLIB"})
    assert not caplog.text
    build_config(FILES | {"output": "results"})
    assert "needs its name to end with .blib" in caplog.text
