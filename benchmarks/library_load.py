"""Time and memory to load a library and make its decoys: python benchmarks/library_load.py LIBRARY [--threads N]"""

import argparse
import time
from pathlib import Path

import pyarrow as pa
from measuring import own_peak_mb

from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path)
    parser.add_argument("--threads", type=int, default=2)
    args = parser.parse_args()
    pa.array([0])  # where pandas is installed, Arrow imports it now; that is no part of a load
    before, wall, cpu = own_peak_mb(), time.perf_counter(), time.process_time()
    library, _ = open_library(args.library, LibrarySettings(), args.threads)
    print(
        f"{args.library}: {len(library) // 2:,} targets in {time.perf_counter() - wall:.2f} s "
        f"({time.process_time() - cpu:.2f} s of CPU); peak {own_peak_mb():,.0f} MB, {before:,.0f} MB of it before"
    )


if __name__ == "__main__":
    main()
