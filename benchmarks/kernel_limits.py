"""Each native kernel's time on a real run, beside the least that this machine's memory and arithmetic would allow.

    python benchmarks/kernel_limits.py run.mzML library.tsv

One thread. The limits are a large copy and a float32 matrix product. Bytes are what a kernel must read and write once,
with four cache lines for each look-up in the index; operations are counted from its main loops. Both are estimates.
No gate is set, so every peak has its ladder matched.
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
from osprey_gpu.backend.stages import Detection
from osprey_gpu.config import Config
from osprey_gpu.engine.calibrants import MIN_HITS
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.run_search import CANDIDATES, search_run
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.engine.sources import DeviceCatalogue, open_source
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.progress import Progress
from osprey_gpu.spectra.reader import read_run
from osprey_gpu.workers.search_space import open_search_space

LOOKUP_BYTES = 256


def work_of_batch(values: dict[str, Any]) -> dict[str, tuple[float, float]]:
    """Bytes and operations of each kernel, for a batch that has been through them all."""
    assays, rows = values["assays"], values["windows"]["rows"]
    cells = (assays["scans"] * assays["fragments"]).sum()
    lookups = (assays["fragments"] * (1 + assays["scans"] / 64)).sum()
    ions = (2 * assays["length"] * np.count_nonzero(rows.reshape(len(assays), -1), axis=1)).sum()
    peaks, rows = np.count_nonzero(rows), rows.sum()
    traces, records = rows * 32 * 4, peaks * (TYPES["Elution"].itemsize + TYPES["Result"].itemsize)
    return {
        "detect_peaks": (lookups * LOOKUP_BYTES + traces / 2, lookups * 300 + cells * 25),
        "match_ladders": (ions * 1.25 * LOOKUP_BYTES, ions * 300),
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

    space, backend = open_search_space(Config(args.library), Progress()), native_backend(1)
    run = DeviceRun(read_run(args.run, 1), backend)
    assays = open_source(DeviceCatalogue(space.catalogue, backend), space.library, None)
    calibration = search_run(run, assays, SearchSettings(), Progress(), args.run.stem).calibration
    extractor, detection = (
        Extractor(run, assays, calibration),
        Detection(CANDIDATES, MIN_HITS, calibration.min_peak_score),
    )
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
        extractor.detect(np.arange(len(space.catalogue)), detection)
    elapsed = time.perf_counter() - start
    print(f"Limits: {bandwidth / 1e9:.0f} GB/s and {arithmetic / 1e9:.0f} GFLOP/s")
    print(f"Scoring: {elapsed:.2f} s, of which the kernels take {seconds.total():.2f} s\n")
    print("| Kernel | Seconds | GB/s | Billion operations/s | Nearer limit | Times that limit |")
    print("|---|--:|--:|--:|---|--:|")
    for kernel in filter(moved.__contains__, seconds):
        taken = seconds[kernel]
        least = {"memory": moved[kernel] / bandwidth, "arithmetic": operations[kernel] / arithmetic}
        limit = max(least, key=least.__getitem__)
        rates = f"{moved[kernel] / taken / 1e9:.1f} | {operations[kernel] / taken / 1e9:.1f}"
        print(f"| `{kernel}` | {taken:.2f} | {rates} | {limit} | {taken / least[limit]:.0f} |")


if __name__ == "__main__":
    main()
