"""Peak memory of a search against its number of runs, and a projection to 1,000. Needs Linux or macOS.

    python benchmarks/memory_by_runs.py library.tsv *.mzML --runs 3 24 96

Each count is a search of its own, with cold caches. If it needs more runs than are given, they are used again under
other names.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from measuring import OSPREY_GPU, run_or_exit

PROJECTED_RUNS = 1000


def measure(library: Path, mzml: list[Path], runs: int) -> tuple[float, float]:
    """Peak resident memory, and the size of the caches and results, both in MB."""
    with tempfile.TemporaryDirectory() as name:
        data, work = Path(name) / "data", Path(name) / "work"
        data.mkdir()
        for index, path in zip(range(runs), itertools.cycle(mzml)):
            (data / f"{index:04d}_{path.name}").symlink_to(path.resolve())
        arguments = ["-i", data, "-l", library, "-o", work / "results.blib", "--work-dir", work]
        cost = run_or_exit([*OSPREY_GPU, *arguments])
        disk_bytes = sum(path.stat().st_size for path in work.rglob("*"))
    return cost.peak_mb, disk_bytes / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    parser.add_argument("mzml", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, nargs="+", default=[3, 12, 24])
    arguments = parser.parse_args()
    counts, measured = sorted(set(arguments.runs)), []
    print(f"{'runs':>6} {'peak MB':>8} {'disk MB':>8}")
    for runs in counts:
        measured.append(measure(arguments.library, arguments.mzml, runs))
        print(f"{runs:6} {measured[-1][0]:8.0f} {measured[-1][1]:8.0f}", flush=True)
    if len(counts) > 1:
        per_run = np.maximum(np.subtract(measured[-1], measured[-2]) / (counts[-1] - counts[-2]), 0)
        memory, disk = measured[-1] + per_run * (PROJECTED_RUNS - counts[-1])
        print(f"{PROJECTED_RUNS:6} {memory:8.0f} {disk:8.0f}  projected from the last two: {per_run[0]:.2f} MB a run")


if __name__ == "__main__":
    main()
