import errno
import re
import signal
import subprocess
import sys
from types import SimpleNamespace

import pytest

from osprey_gpu.cli import main
from osprey_gpu.cli.diann_flags import DIANN_CURES
from osprey_gpu.cli.dispatch import COMMANDS
from osprey_gpu.configure.options import OPTIONS
from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path


@pytest.fixture
def as_demo(monkeypatch):
    """Runs a function in place of a command."""

    def run(function):
        monkeypatch.setitem(sys.modules, "osprey_gpu.cli.demo", SimpleNamespace(main=function))
        return main(["demo"])

    return run


def test_help_imports_nothing_heavy():
    code = """import sys, osprey_gpu.cli
try: osprey_gpu.cli.main(['--help'])
finally: print(*sys.modules, file=sys.stderr)"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert "examples:" in done.stdout
    assert not {"numpy", "pyarrow", "rich", "yaml", "sklearn"} & set(done.stderr.split())


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_has_help(command, capsys):
    with pytest.raises(SystemExit) as stop:
        main([command, "--help"])
    assert stop.value.code == 0
    assert capsys.readouterr().out.startswith("usage: osprey-gpu")


def test_a_mistyped_command_gets_a_suggestion(capsys):
    assert main(["qaunt"]) == 2
    assert "did you mean 'quant'" in capsys.readouterr().err


def test_the_cures_for_flags_of_diann_name_only_flags_that_exist():
    ours = {flag for option in OPTIONS.values() for flag in option.flags} | {"--config"}
    assert not ours & DIANN_CURES.keys()
    assert set(re.findall(r"(?<= )--?[a-z-]+", " ".join(DIANN_CURES.values()))) <= ours


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([], "examples:"),
        (["--run_fdr=0.1"], "did you mean --run-fdr"),
        (["--f", "run.raw"], "flag of DIA-NN, use -i"),
        (["-i", "run.raw", "--met-excision"], "does that by default"),
        (["--threads", "many"], "--threads cannot be 'many'"),
        (["-v", "demo"], "a command comes first"),
        (["quant", "-i", "a.csv", "-o", "out"], "osprey-gpu quant run -i"),
        (["demo", "--threads", "-3"], "--threads must be 0 or more"),
    ],
)
def test_wrong_flags_exit_with_2_and_the_cause(argv, message, capsys):
    with pytest.raises(SystemExit) as stop:
        main(argv)
    assert stop.value.code == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "line"),
    [
        (InputError("a.mzML", "is cut short"), 1, "error: a.mzML: is cut short\n"),
        (OSError(errno.ENOSPC, "No space left on device", "out.tsv"), 1, "error: out.tsv: No space left on device\n"),
        (MemoryError(), 1, "error: out of memory"),
        (KeyboardInterrupt(), 130, "error: stopped\n"),
    ],
)
def test_what_the_user_can_cure_is_one_line(as_demo, capsys, error, status, line):
    def fail(argv):
        raise error

    assert as_demo(fail) == status
    message = capsys.readouterr().err
    assert message.startswith(line) and message.count("\n") == 1


def test_sigterm_leaves_no_file_behind(as_demo, tmp_path):
    def be_terminated(argv):
        with atomic_path(tmp_path / "results.blib") as temporary:
            temporary.write_text("half")
            signal.raise_signal(signal.SIGTERM)

    assert as_demo(be_terminated) == 143
    assert not list(tmp_path.iterdir())


def test_the_demo_keeps_out_of_a_folder_with_other_files(tmp_path, capsys):
    (tmp_path / "library.tsv").write_text("mine")
    assert main(["demo", str(tmp_path)]) == 1
    assert "name a new folder" in capsys.readouterr().err
    assert (tmp_path / "library.tsv").read_text() == "mine"


def test_the_quant_template_does_not_replace_edited_settings(tmp_path, capsys):
    settings = tmp_path / "quant.yaml"
    command = ["quant", "config-template", "-o", str(settings), "-v"]
    assert main(command) == main(command) == 0
    settings.write_text("mine")
    assert main(command) == 1
    assert "exists already" in capsys.readouterr().err and settings.read_text() == "mine"


def test_merged_reports_are_not_written_under_the_name_of_a_text_file(tmp_path, capsys):
    assert main(["quant", "merge", "a.csv", "-o", str(tmp_path / "merged.csv")]) == 1
    assert "must end with .parquet" in capsys.readouterr().err


def test_a_file_in_the_place_of_an_output_folder_is_named(tmp_path, capsys):
    (tmp_path / "out").write_text("mine")
    assert main(["--generate-config", str(tmp_path / "out/new/search.yaml")]) == 1
    assert f"{tmp_path / 'out'} is a file, not a folder" in capsys.readouterr().err
