"""Time and memory to open a library, and to write it: python benchmarks/library_load.py LIBRARY [--threads N]"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
import pyarrow as pa
from measuring import own_peak_mb

from osprey_gpu.catalogue.table import assay_table
from osprey_gpu.library.load import open_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.library.write import SUFFIXES, write_library


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("library", type=Path)
    parser.add_argument("--threads", type=int, default=2)
    parser.add_argument("--write", action="store_true", help="also write it again, in each format")
    args = parser.parse_args()
    pa.array([0])  # where pandas is installed, Arrow imports it now; that is no part of a load
    before, wall, cpu = own_peak_mb(), time.perf_counter(), time.process_time()
    library, assays = open_library(args.library, LibrarySettings(), args.threads)
    print(
        f"{args.library}: {len(library) // 2:,} targets in {time.perf_counter() - wall:.2f} s "
        f"({time.process_time() - cpu:.2f} s of CPU); peak {own_peak_mb():,.0f} MB, {before:,.0f} MB of it before; "
        f"{psutil.Process().memory_info().rss / 2**20:,.0f} MB afterwards"
    )
    targets = np.flatnonzero(~library.is_decoy)
    for suffix in SUFFIXES if args.write else ():
        parts = (
            assay_table(library, entries, assays.fragments(entries), assays.rt[entries], assays.mobility[entries])
            for entries in np.array_split(targets, len(targets) // 65_536 + 1)
        )
        wall, cpu = time.perf_counter(), time.process_time()
        with tempfile.TemporaryDirectory() as folder:
            write_library(parts, Path(folder) / f"library{suffix}")
        print(f"written as {suffix} in {time.perf_counter() - wall:.2f} s ({time.process_time() - cpu:.2f} s of CPU)")


if __name__ == "__main__":
    main()
