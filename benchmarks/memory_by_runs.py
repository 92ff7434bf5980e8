"""Time and peak memory of a search against its number of runs, and a projection to 1,000. Needs Linux or macOS.

    python benchmarks/memory_by_runs.py library.tsv *.mzML --runs 24 240

Each count starts with cold caches and is three commands, each of which reuses the caches of the one before: scoring
the runs, joining them, and the quantities of `--quant`. If it needs more runs than are given, they are used again under
other names.
"""

import argparse
import itertools
import tempfile
from pathlib import Path

import numpy as np
from measuring import OSPREY_GPU, run_or_exit

PROJECTED_RUNS = 1000
COLUMNS = ("score s", "score MB", "join s", "join MB", "quant s", "quant MB", "disk MB")


def measure(library: Path, mzml: list[Path], runs: int) -> list[float]:
    """Seconds and peak resident MB of each step, then the size of the caches and results in MB."""
    with tempfile.TemporaryDirectory() as name:
        data, work = Path(name) / "data", Path(name) / "work"
        data.mkdir()
        for index, path in zip(range(runs), itertools.cycle(mzml)):
            (data / f"{index:04d}_{path.name}").symlink_to(path.resolve())
        search = [*OSPREY_GPU, "-i", data, "-l", library, "--work-dir", work]
        join = [*search, "-o", work / "results.blib"]
        costs = [run_or_exit(step) for step in ([*search, "--no-join"], join, [*join, "--quant", work / "quant"])]
        disk_bytes = sum(path.stat().st_size for path in work.rglob("*"))
    return [*(figure for cost in costs for figure in (cost.seconds, cost.peak_mb)), disk_bytes / 1e6]


def line(runs: int, figures: list[float]) -> str:
    return f"{runs:6}" + "".join(f"{figure:10.0f}" for figure in figures)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("library", type=Path)
    parser.add_argument("mzml", type=Path, nargs="+")
    parser.add_argument("--runs", type=int, nargs="+", default=[24, 240])
    arguments = parser.parse_args()
    counts, measured = sorted(set(arguments.runs)), []
    print(f"{'runs':>6}" + "".join(f"{name:>10}" for name in COLUMNS))
    for runs in counts:
        measured.append(measure(arguments.library, arguments.mzml, runs))
        print(line(runs, measured[-1]), flush=True)
    if len(counts) > 1:
        per_run = np.maximum(np.subtract(measured[-1], measured[-2]) / (counts[-1] - counts[-2]), 0)
        projected = measured[-1] + per_run * (PROJECTED_RUNS - counts[-1])
        print(line(PROJECTED_RUNS, projected), " projected from the last two")


if __name__ == "__main__":
    main()
