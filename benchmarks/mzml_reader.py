"""Time the mzML reader against streaming pyteomics on one file, and print the ratio.

    python benchmarks/mzml_reader.py run.mzML [--threads N] [--repeats N]

Each reading has a process of its own. Imports and the loading of pyteomics' vocabulary are not timed. pyteomics
decodes every array but keeps nothing, and needs psims.
"""

import argparse
import gzip
import os
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from importlib.resources import files
from multiprocessing import get_context
from pathlib import Path
from statistics import median

from measuring import own_peak_mb

Reader = Callable[[Path, int], int]  # gives the number of peaks


def load_osprey() -> Reader:
    from osprey_gpu.spectra.reader import read_run

    return lambda path, threads: len(read_run(path, threads).mz)


def load_pyteomics() -> Reader:
    from psims.controlled_vocabulary import ControlledVocabulary
    from pyteomics import mzml

    # The copy inside psims: left to itself, pyteomics downloads one.
    with gzip.open(str(files("psims.controlled_vocabulary.vendor") / "psi-ms.obo.gz")) as stream:
        vocabulary = ControlledVocabulary.from_obo(stream, import_resolver=lambda _url: None)

    def read(path: Path, _threads: int) -> int:
        with gzip.open(path) if path.suffix == ".gz" else path.open("rb") as stream:
            spectra = mzml.MzML(stream, use_index=False, cv=vocabulary)
            return sum(len(spectrum.get("m/z array", ())) for spectrum in spectra)

    return read


def measure(load: Callable[[], Reader], path: Path, threads: int) -> tuple[float, float, float, int]:
    read = load()
    wall, cpu = time.perf_counter(), time.process_time()
    peaks = read(path, threads)
    return time.perf_counter() - wall, time.process_time() - cpu, own_peak_mb(), peaks


def report(name: str, load: Callable[[], Reader], path: Path, threads: int, repeats: int) -> tuple[float, float]:
    """Print a row of medians, and return the wall and CPU seconds."""
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        rows = [pool.submit(measure, load, path, threads).result() for _ in range(repeats)]
    wall, cpu, megabytes, peaks = (median(column) for column in zip(*rows, strict=True))
    print(f"{name:<12}{threads:>8}{wall:>9.2f}{cpu:>9.2f}{megabytes:>9.0f}{peaks:>14,.0f}", flush=True)
    return wall, cpu


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("path", type=Path, help="a DIA run")
    parser.add_argument("--threads", type=int, default=os.cpu_count() or 1)
    parser.add_argument("--repeats", type=int, default=5, help="of osprey-gpu; pyteomics, far slower, reads once")
    arguments = parser.parse_args()
    print(f"{'reader':<12}{'threads':>8}{'wall s':>9}{'CPU s':>9}{'peak MB':>9}{'peaks':>14}")
    ours = report("osprey-gpu", load_osprey, arguments.path, arguments.threads, arguments.repeats)
    theirs = report("pyteomics", load_pyteomics, arguments.path, 1, repeats=1)
    print(f"ratio: {theirs[0] / ours[0]:.1f} by wall time, {theirs[1] / ours[1]:.1f} by CPU time")


if __name__ == "__main__":
    main()
