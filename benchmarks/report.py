"""CPU time and size of the search report and the blib, for made-up results. Run it from a clone.

python benchmarks/report.py OUTPUT_FOLDER --runs 1000 --precursors 4000
"""

import argparse
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from osprey_gpu.output.blib import write_blib
from osprey_gpu.output.html import write_html
from osprey_gpu.results.quantities import quantify_results
from support.output import make_cohort


def measure(path: Path, write: Callable[[Path], None]) -> None:
    start = time.process_time()
    write(path)
    seconds = time.process_time() - start
    peak_mb = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # Linux counts in kB
    print(f"{path.name}: {seconds:.2f} CPU s, {path.stat().st_size / 1e6:.1f} MB; peak memory so far {peak_mb:.0f} MB")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--precursors", type=int, default=52_000)
    parser.add_argument("--no-blib", action="store_true")
    args = parser.parse_args()
    results, design = make_cohort(args.runs, args.precursors // 2)
    quantities = quantify_results(results, design)
    measure(args.folder / "report.html", lambda path: write_html(results, path, quantities))
    if not args.no_blib:
        measure(args.folder / "results.blib", lambda path: write_blib(results, path))


if __name__ == "__main__":
    main()
