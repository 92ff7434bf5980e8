"""Choosing the command, and turning whatever the user can cure into one line and an exit status."""

import difflib
import gc
import io
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module

from osprey_gpu.cli.log import logging_to_stderr
from osprey_gpu.errors import OspreyError

log = logging.getLogger(__name__)

# Each is the module osprey_gpu.cli.NAME, with main(argv) -> int. Only the one that runs is imported.
COMMANDS = {
    "search": "search DIA runs with a FASTA or a library (the default: the word can be left out)",
    "demo": "write a small simulated experiment and search it",
    "doctor": "check the GPU and each backend, and name the cure for what is broken",
    "benchmark": "time a search on the GPU and on the CPU, and check that they agree",
    "inspect": "say what a run, library or FASTA holds, and whether it can be searched",
    "predict": "write the predicted spectral library of a FASTA",
    "plot": "draw one peptide's chromatograms across runs",
    "quant": "from transition areas to normalised peptide and protein tables",
    "rescore": "rescore PIN files, as Percolator does",
    "consensus": "combine the identifications of several search engines",
    "features": "quantify identified peptides in MS1 scans",
}


class _Terminated(KeyboardInterrupt):
    """SIGTERM, as a job scheduler sends it: unwinds like Ctrl-C, so that temporary files are removed."""


def main(argv: list[str] | None = None) -> int:
    gc.set_threshold(50_000)  # data is in arrays: frequent collections would only walk the imported modules
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")  # a file name need not fit the console's code page
    with logging_to_stderr(), _unwinding_on_sigterm():
        try:
            status = _run(sys.argv[1:] if argv is None else argv)
            sys.stdout.flush()
            return status
        except KeyboardInterrupt as stop:
            log.error("stopped%s", "".join(f". {note}" for note in getattr(stop, "__notes__", ())))
            return 128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT)
        except BrokenPipeError:  # as in `osprey-gpu ... | head`; Python flushes stdout once more at exit
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return 1
        except (OspreyError, OSError, MemoryError) as error:
            log.error("%s", _message(error))
            return 1


def _run(argv: list[str]) -> int:
    if not argv or argv[0].startswith("-"):
        argv = ["search", *argv]
    if argv[0] not in COMMANDS:
        nearest = difflib.get_close_matches(argv[0], COMMANDS, n=1)
        cure = f"did you mean '{nearest[0]}'?" if nearest else "give runs with -i, or see osprey-gpu --help"
        log.error("unknown command '%s': %s", argv[0], cure)
        return 2
    return import_module(f"osprey_gpu.cli.{argv[0]}").main(argv[1:])


def _message(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "out of memory: use fewer threads, a smaller library or a larger machine"
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}" if error.filename else error.strerror
    return str(error)


@contextmanager
def _unwinding_on_sigterm() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():  # only the main thread may set handlers
        yield
        return

    def terminate(number: int, frame: object) -> None:
        raise _Terminated

    previous = signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)
