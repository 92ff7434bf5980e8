"""`osprey-gpu demo`: simulate an experiment, search it, and compare the result with what was simulated."""

import argparse
import logging
from pathlib import Path
from typing import TYPE_CHECKING

from osprey_gpu.cli.search import run_search
from osprey_gpu.configure.build import build_config
from osprey_gpu.demo.design import DEMO
from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path

if TYPE_CHECKING:
    from osprey_gpu.demo.synthetic import Experiment
    from osprey_gpu.results.tables import Results

log = logging.getLogger(__name__)

_NOTE = "This folder holds the simulated runs and library of `osprey-gpu demo`, and the results of searching them.\n"


def main(argv: list[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="osprey-gpu demo", description="Write a FASTA and three small DIA runs simulated from it, and search them."
    )
    parser.add_argument("folder", nargs="?", type=Path, default=Path("osprey-demo"), help="default: osprey-demo")
    parser.add_argument("--backend", choices=("auto", "cuda", "native", "numpy"), help="as in a search")
    parser.add_argument("--threads", type=int, metavar="N", help="as in a search")
    arguments = parser.parse_args(argv)
    if arguments.threads is not None and arguments.threads < 0:
        parser.error("--threads must be 0 or more")
    folder = arguments.folder
    from osprey_gpu.demo.synthetic import write_experiment

    _claim(folder)
    log.info("Simulating a FASTA and three runs in %s", folder)
    experiment = write_experiment(folder, **DEMO)
    files = {"fasta": experiment.fasta, "output": folder / "results.blib", "report": folder / "results.tsv"}
    log.info("osprey-gpu -i %s --fasta %s -o %s --report %s", folder / "*.mzML", *files.values())
    config = build_config(
        {"inputs": experiment.runs, "backend": arguments.backend, "threads": arguments.threads} | files
    )
    results = run_search(config)
    assert results is not None
    print(f"\n{_verdict(experiment, results)}\nOpen {config.html} in a browser to see the plots.")
    return 0


def _claim(folder: Path) -> None:
    """The demo overwrites proteins.fasta and run01.mzML, so it keeps out of folders that it did not make."""
    note = folder / "README.txt"
    is_ours = note.is_file() and note.read_bytes() == _NOTE.encode()
    if folder.exists() and not is_ours and (not folder.is_dir() or any(folder.iterdir())):
        raise InputError(folder, "holds files that the demo did not write; name a new folder: osprey-gpu demo FOLDER")
    with atomic_path(note) as temporary:
        temporary.write_bytes(_NOTE.encode())


def _verdict(experiment: "Experiment", results: "Results") -> str:
    present = set(zip(experiment.truth["sequence"].to_pylist(), experiment.truth["charge"].to_pylist(), strict=True))
    library, entries = results.assays, results.precursors.entry
    reported = set(zip(library.sequence.take(entries).to_pylist(), library.charge[entries].tolist(), strict=True))
    false = len(reported - present)
    return (
        f"The simulated sample holds {len(present):,} of the FASTA's precursors. The search found "
        f"{len(reported & present):,} of them, and {false} that it does not hold ({false / max(len(reported), 1):.1%})."
    )
