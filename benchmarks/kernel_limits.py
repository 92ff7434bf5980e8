"""Each native kernel's time on a real run, beside the least that this machine's memory and arithmetic would allow.

    python benchmarks/kernel_limits.py run.mzML library.tsv

One thread. The limits are a large copy and a float32 matrix product. Bytes are what a kernel must read and write once,
with two cache lines for each look-up in the index; operations are counted from its main loops. Both are estimates.
"""

import argparse
import time
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.backend.host import HostQueue, native_backend
from osprey_gpu.engine.run_search import RunSearch
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.library.load import load_library
from osprey_gpu.library.settings import LibrarySettings
from osprey_gpu.spectra.reader import read_run

LOOKUP_BYTES = 128


def work_of_batch(values: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """Bytes and operations of each kernel, for a batch that has been through them all."""
    assays, rows = values["assays"], values["windows"]["rows"]
    scans, cells = assays["scans"].sum(), (assays["scans"] * assays["fragments"]).sum()
    lookups = (assays["fragments"] * (1 + assays["scans"] / 64)).sum()
    peaks, rows, taps = np.count_nonzero(rows), rows.sum(), 2 * 5.1 * assays["sigma_scans"].mean()
    traces, records = rows * 32 * 4, peaks * (TYPES["Elution"].itemsize + TYPES["Result"].itemsize)
    return {
        "extract_xics": (scans * 12 * 4 + lookups * LOOKUP_BYTES, lookups * 60),
        "prefilter_scans": (scans * 14 * 4, scans * 30),
        "detect_peaks": (cells * 4 + scans * 6 * 4, cells * (32 + 1.5 * taps)),
        "extract_peak_traces": (2.4 * traces + peaks * 16 * 1.25 * LOOKUP_BYTES, rows * 32 * 5 + peaks * 20 * 60),
        "measure_elution": (2 * traces + records, rows * 32 * 38),
        "correlate_fragments": (traces + records / 4, rows * 16 * 64),
        "polish_fragments": (peaks * 8 * 64, peaks * 4_500),
        "match_spectra": (traces / 2 + records, peaks * 3_500),
        "match_precursors": (peaks * 6 * 64, peaks * 150),
    }


def per_second(amount: float, action: Callable[[], object]) -> float:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        action()
        times.append(time.perf_counter() - start)
    return amount / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("run", type=Path)
    parser.add_argument("library", type=Path)
    args = parser.parse_args()
    source, target, matrix = np.ones(1 << 25), np.ones(1 << 25), np.ones((1024, 1024), np.float32)
    bandwidth = per_second(2 * source.nbytes, lambda: np.copyto(target, source))
    with threadpool_limits(1):
        arithmetic = per_second(2 * len(matrix) ** 3, lambda: matrix @ matrix)

    library = load_library(args.library, LibrarySettings())
    search = RunSearch(read_run(args.run, 1), library, SearchSettings(), native_backend(1))
    calibration = search.calibrate()
    seconds, moved, operations, launch = Counter(), Counter(), Counter(), HostQueue.launch

    def timed(queue: HostQueue, kernel: str, items: int, values: dict[str, Any]) -> None:
        start = time.perf_counter()
        launch(queue, kernel, items, values)
        seconds[kernel] += time.perf_counter() - start
        if kernel == "match_precursors":
            for name, (size, count) in work_of_batch(values).items():
                moved[name] += float(size)
                operations[name] += float(count)

    start = time.perf_counter()
    with patch.object(HostQueue, "launch", timed):
        search.score(calibration)
    elapsed = time.perf_counter() - start
    print(f"Limits: {bandwidth / 1e9:.0f} GB/s and {arithmetic / 1e9:.0f} GFLOP/s")
    print(f"Scoring: {elapsed:.2f} s, of which the kernels take {seconds.total():.2f} s\n")
    print("| Kernel | Seconds | GB/s | Billion operations/s | Nearer limit | Times that limit |")
    print("|---|--:|--:|--:|---|--:|")
    for kernel, taken in seconds.items():
        least = {"memory": moved[kernel] / bandwidth, "arithmetic": operations[kernel] / arithmetic}
        limit = max(least, key=least.__getitem__)
        rates = f"{moved[kernel] / taken / 1e9:.1f} | {operations[kernel] / taken / 1e9:.1f}"
        print(f"| `{kernel}` | {taken:.2f} | {rates} | {limit} | {taken / least[limit]:.0f} |")


if __name__ == "__main__":
    main()
