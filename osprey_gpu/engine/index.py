"""A run's peaks, sorted so that an XIC is a few short, contiguous reads."""

from collections import deque
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from osprey_gpu.backend.host import HostBackend, cpu_backend
from osprey_gpu.backend.interface import Backend, DeviceArray
from osprey_gpu.errors import InputError
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.spectra.run import Run

BLOCK_SCANS = CONSTANTS["BLOCK_SCANS"]
PEAKS_PER_BIN = 1.5  # at least
PART_PEAKS = 1 << 18  # that a thread sorts at a time
MAX_BLOCK_PEAKS = 1 << 26  # kernels/lookup.cuh keeps a place in a block and 5 more bits in an int


@dataclass(frozen=True)
class PeakIndex:
    """A block is up to BLOCK_SCANS consecutive scans of one window; its `position` field holds their numbers."""

    blocks: np.ndarray
    block_window: np.ndarray
    summaries: np.ndarray  # per scan
    peaks: DeviceArray
    bins: DeviceArray


def index_peaks(run: Run, backend: Backend, consume: bool = False) -> PeakIndex:
    """Raises MemoryError if the index does not fit. With `consume`, the run's own peaks may be overwritten."""
    blocks, block_window, first_read, peak_total = _plan_blocks(run)
    scans: dict[str, np.ndarray] = {
        "first_peak": np.ascontiguousarray(run.first_peak, np.int64),
        "peak_count": np.ascontiguousarray(run.peak_count, np.int32),
        "centroids": np.ascontiguousarray(run.peaks, np.float32).reshape(-1).view(TYPES["Centroid"]),
        "peak_mobility": np.zeros(1, np.uint8) if run.mobility is None else np.ascontiguousarray(run.mobility),
    }
    if not isinstance(backend, HostBackend):
        with suppress(MemoryError):  # a device must hold the run twice to sort it
            return PeakIndex(blocks, block_window, *_sort_on_device(backend, blocks, scans, peak_total))
        backend.release()
    host = backend if isinstance(backend, HostBackend) else cpu_backend(backend.threads)
    peaks = scans["centroids"].view(np.uint64)[:peak_total] if consume else np.empty(peak_total, np.uint64)
    summaries, bins = _sort_on_host(host, blocks, scans, first_read, peaks)
    return PeakIndex(blocks, block_window, summaries, backend.upload(peaks), backend.upload(bins))


def _bin_total(blocks: np.ndarray) -> int:
    return int((blocks["bins"] + 1).sum(dtype=np.int64))


def _sort_on_device(
    backend: Backend, blocks: np.ndarray, scans: dict[str, np.ndarray], peak_total: int
) -> tuple[np.ndarray, DeviceArray, DeviceArray]:
    """The summaries, peaks and bins."""
    queue = backend.open_queue()
    values = {
        "peaks": queue.buffer("peaks", peak_total, TYPES["unsigned long long"]),
        "bins": queue.buffer("bins", _bin_total(blocks), TYPES["unsigned"]),
        "summaries": queue.buffer("summaries", len(scans["peak_count"]), TYPES["ScanSummary"]),
    }
    values |= {name: backend.upload(array) for name, array in (scans | {"blocks": blocks}).items()}
    queue.launch("sort_blocks", len(blocks), values)
    return queue.fetch(values["summaries"]).copy(), values["peaks"], values["bins"]


def _sort_on_host(
    backend: Backend, blocks: np.ndarray, scans: dict[str, np.ndarray], first_read: np.ndarray, peaks: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The summaries and bins. Fills `peaks` a part at a time, so that it may be the memory of the centroids."""
    bins, summaries = np.empty(_bin_total(blocks), np.uint32), np.empty(len(scans["peak_count"]), TYPES["ScanSummary"])
    starts = np.flatnonzero(np.diff(blocks["first_peak"] // PART_PEAKS, prepend=-1))
    sizes = np.diff(blocks["first_peak"][starts], append=len(peaks))

    def sort(part: np.ndarray, size: int) -> np.ndarray:
        done = np.empty(size, np.uint64)
        values = {"blocks": part, "peaks": done, "bins": bins, "summaries": summaries}
        backend.open_queue().launch("sort_blocks", len(part), scans | values)
        return done

    # A sorted part waits until no later part needs the peaks that it would overwrite.
    waiting: deque[np.ndarray] = deque()
    stored = 0
    with ThreadPoolExecutor(backend.threads) as pool:
        parts = pool.map(sort, np.split(blocks, starts[1:]), sizes)
        for done, free in zip(parts, [*first_read[starts[1:]], len(peaks)], strict=True):
            waiting.append(done)
            while waiting and stored + len(waiting[0]) <= free:
                peaks[stored:][: len(waiting[0])] = waiting[0]
                stored += len(waiting.popleft())
    return summaries, bins


def _plan_blocks(run: Run) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
    """The blocks, the window and the first unsorted peak of each, by which they are ordered, and all their peaks."""
    scans = np.lexsort((run.rt_minutes, run.window))
    window = run.window[scans]
    slot = (np.arange(len(scans)) - np.searchsorted(window, window)) % BLOCK_SCANS
    starts = np.flatnonzero(slot == 0)
    blocks = np.zeros(len(starts), TYPES["Block"])
    blocks["scans"] = np.diff(starts, append=len(scans))
    blocks["tag_mask"] = CONSTANTS["PLAIN_TAG_MASK" if run.mobility is None else "MOBILITY_TAG_MASK"]
    blocks["position"][np.cumsum(slot == 0) - 1, slot] = scans

    first, count = run.first_peak[scans], run.peak_count[scans].astype(np.int64)
    filled, bits = count > 0, run.mz.view(np.int32)
    low, high = np.full(len(scans), np.iinfo(np.int32).max), np.zeros(len(scans), np.int64)
    low[filled], high[filled] = bits[first[filled]], bits[(first + count - 1)[filled]]
    high = np.maximum.reduceat(high, starts)
    low = np.minimum(np.minimum.reduceat(low, starts), high)
    peaks = np.add.reduceat(count, starts)
    if peaks.max(initial=0) > MAX_BLOCK_PEAKS:
        raise InputError(run.path, "has scans of more than a million peaks; convert it again with peak picking")
    # The bits of a float grow about as its logarithm, so these bins have a nearly constant width in ppm.
    shift = np.ceil(np.log2(np.maximum((high - low) * PEAKS_PER_BIN / np.maximum(peaks, 2), 1))).astype(np.int64)
    bins = ((high - low) >> shift) + 1
    blocks["base_bits"], blocks["shift"], blocks["bins"] = low, shift, bins
    first_read = np.minimum.reduceat(first, starts)
    order = np.argsort(first_read, kind="stable")
    blocks, peaks, bins = blocks[order], peaks[order], bins[order]
    blocks["first_peak"], blocks["first_bin"] = np.cumsum(peaks) - peaks, np.cumsum(bins + 1) - bins - 1
    return blocks, window[starts[order]], first_read[order], int(peaks.sum())
