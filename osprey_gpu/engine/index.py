"""A run's peaks, sorted so that an XIC is a few short, contiguous reads."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.cpu_fallback.index import sort_blocks
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.spectra.run import Run

BLOCK_SCANS = CONSTANTS["BLOCK_SCANS"]
PEAKS_PER_BIN = 1.5  # at least
PART_PEAKS = 1 << 18  # that a thread sorts at a time


@dataclass(frozen=True)
class PeakIndex:
    """A block is up to BLOCK_SCANS consecutive scans of one window; its `position` field holds their numbers."""

    blocks: np.ndarray
    block_window: np.ndarray
    peaks: np.ndarray
    bins: np.ndarray
    summaries: np.ndarray  # per scan


def index_peaks(run: Run, threads: int, consume: bool = False) -> PeakIndex:
    """With `consume`, the index takes the place of the run's own peaks in memory, and those are lost."""
    blocks, block_window, first_read, peak_total = _plan_blocks(run)
    bins = np.empty(int((blocks["bins"] + 1).sum(dtype=np.int64)), np.uint32)
    summaries = np.empty(len(run.window), TYPES["ScanSummary"])
    scans = np.ascontiguousarray(run.first_peak, np.int64), np.ascontiguousarray(run.peak_count, np.int32)
    unsorted = np.ascontiguousarray(run.peaks, np.float32)
    peaks = unsorted.reshape(-1).view(np.uint64)[:peak_total] if consume else np.empty(peak_total, np.uint64)
    starts = np.flatnonzero(np.diff(blocks["first_peak"] // PART_PEAKS, prepend=-1))
    sizes = np.diff(blocks["first_peak"][starts], append=peak_total)
    native = compiled.library()

    def sort(part: np.ndarray, size: int) -> np.ndarray:
        done = np.empty(size, np.uint64)
        if native:
            compiled.call(native.sort_blocks, len(part), part, *scans, unsorted, done, bins, summaries)
        else:
            sort_blocks(part, *scans, unsorted, done, bins, summaries)
        return done

    # A sorted part waits until no later part needs the peaks that it would overwrite.
    waiting: deque[np.ndarray] = deque()
    stored = 0
    with ThreadPoolExecutor(threads) as pool:
        parts = pool.map(sort, np.split(blocks, starts[1:]), sizes)
        for done, free in zip(parts, [*first_read[starts[1:]], peak_total], strict=True):
            waiting.append(done)
            while waiting and stored + len(waiting[0]) <= free:
                peaks[stored:][: len(waiting[0])] = waiting[0]
                stored += len(waiting.popleft())
    return PeakIndex(blocks, block_window, peaks, bins, summaries)


def _plan_blocks(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The blocks, the window and the first unsorted peak of each, by which they are ordered, and all their peaks."""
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
    first_read = np.minimum.reduceat(first, starts)
    order = np.argsort(first_read, kind="stable")
    blocks, peaks, bins = blocks[order], peaks[order], bins[order]
    blocks["first_peak"], blocks["first_bin"] = np.cumsum(peaks) - peaks, np.cumsum(bins + 1) - bins - 1
    return blocks, window[starts[order]], first_read[order], int(peaks.sum())
