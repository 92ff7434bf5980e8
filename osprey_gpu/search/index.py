"""A run's peaks, sorted so that an XIC is a few short, contiguous reads."""

import ctypes
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.cpu_fallback.index import sort_blocks
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.spectra.run import Run

BLOCK_SCANS = CONSTANTS["BLOCK_SCANS"]
PEAKS_PER_BIN = 1.5  # at least


@dataclass(frozen=True)
class PeakIndex:
    """A block is up to BLOCK_SCANS consecutive scans of one window; its `position` field holds their numbers."""

    blocks: np.ndarray
    block_window: np.ndarray
    peaks: np.ndarray
    bins: np.ndarray
    summaries: np.ndarray  # per scan


def index_peaks(run: Run, threads: int) -> PeakIndex:
    blocks, block_window, peak_total = _plan_blocks(run)
    peaks = np.empty(peak_total, np.uint64)
    bins = np.empty(int((blocks["bins"] + 1).sum(dtype=np.int64)), np.uint32)
    summaries = np.empty(len(run.window), TYPES["ScanSummary"])
    scans = (run.first_peak, np.int64), (run.peak_count, np.int32), (run.mz, np.float32), (run.intensity, np.float32)
    arrays = [*(np.ascontiguousarray(values, dtype) for values, dtype in scans), peaks, bins, summaries]
    native = compiled.library()

    def sort(part: np.ndarray) -> None:
        if native:
            native.sort_blocks(len(part), *(ctypes.c_void_p(array.ctypes.data) for array in (part, *arrays)))
        else:
            sort_blocks(part, *arrays)

    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(sort, np.array_split(blocks, 8 * threads)))
    return PeakIndex(blocks, block_window, peaks, bins, summaries)


def _plan_blocks(run: Run) -> tuple[np.ndarray, np.ndarray, int]:
    scans = np.lexsort((run.rt_minutes, run.window))
    window = run.window[scans]
    slot = (np.arange(len(scans)) - np.searchsorted(window, window)) % BLOCK_SCANS
    starts = np.flatnonzero(slot == 0)
    blocks = np.zeros(len(starts), TYPES["Block"])
    blocks["scans"] = np.diff(starts, append=len(scans))
    blocks["position"][np.cumsum(slot == 0) - 1, slot] = scans

    first, count = run.first_peak[scans], run.peak_count[scans].astype(np.int64)
    filled, bits = count > 0, run.mz.view(np.int32)
    low, high = np.full(len(scans), np.iinfo(np.int32).max), np.zeros(len(scans), np.int64)
    low[filled], high[filled] = bits[first[filled]], bits[(first + count - 1)[filled]]
    high = np.maximum.reduceat(high, starts)
    low = np.minimum(np.minimum.reduceat(low, starts), high)
    peaks = np.add.reduceat(count, starts)
    # The bits of a float grow about as its logarithm, so these bins have a nearly constant width in ppm.
    shift = np.ceil(np.log2(np.maximum((high - low) * PEAKS_PER_BIN / np.maximum(peaks, 2), 1))).astype(np.int64)
    bins = ((high - low) >> shift) + 1
    blocks["base_bits"], blocks["shift"], blocks["bins"] = low, shift, bins
    blocks["first_peak"], blocks["first_bin"] = np.cumsum(peaks) - peaks, np.cumsum(bins + 1) - bins - 1
    return blocks, window[starts], int(peaks.sum())
