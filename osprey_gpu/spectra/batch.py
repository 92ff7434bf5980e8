"""What the reader of every format gives: consecutive scans and their peaks, a batch at a time."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from osprey_gpu.spectra import peaks

SCAN = np.dtype(
    [
        ("ms_level", "i1"),  # 0 if it is not a mass spectrum
        ("rt_minutes", "f8"),  # NaN without a time or its unit
        ("low_mz", "f8"),  # NaN without a precursor; equal to high_mz without a width
        ("high_mz", "f8"),
        ("faims_volts", "f4"),
        ("low_mobility", "f4"),  # 1/K0 of the window or, where the file does not say, of the points; 0 without
        ("high_mobility", "f4"),
        ("mobility_slice", "f4"),  # tells apart windows of one m/z range at different mobilities
        ("mobility_scan", "?"),  # one step of a mobility ramp, to be joined with its neighbours
        ("drift", "?"),  # it has an ion mobility that is not 1/K0
        ("multiplexed", "?"),
        ("negative", "?"),
        ("profile", "?"),  # as declared, until the peaks have been looked at
        ("centroid", "?"),  # as declared
        ("points", "i4"),  # in the file
        ("peak_count", "i4"),  # after centroiding and dropping zeros
    ],
    align=True,
)

_MAX_THREADS = 16  # one thread reads the file and stores the peaks; it cannot feed more

Job = TypeVar("Job")


@dataclass(frozen=True)
class Batch:
    scans: np.ndarray  # SCAN
    mz: np.ndarray  # float32
    intensity: np.ndarray  # float32
    mobility: np.ndarray | None = None  # float32 1/K0 of each peak
    isolated_mz: np.ndarray | None = None  # low and high of every precursor, if an MS2 scan may list several
    neighbours: tuple[int, int] = (0, 0)  # of the MS2 peaks, for peaks.is_unit_resolution
    declares_ms1_only: bool = False  # the file's header
    refusal: str | None = None  # why the run cannot be searched, if the file says so outright
    share_read: float = 0.0  # of the file, with this batch


def is_wanted(scans: np.ndarray, levels: range) -> np.ndarray:
    return (scans["ms_level"] >= levels.start) & (scans["ms_level"] < levels.stop)


def cleaned_batch(scans: np.ndarray, points: peaks.Points, levels: range) -> Batch:
    """From the points as stored, of which scans outside `levels` have none. Fills in the counts of `scans`."""
    wanted = is_wanted(scans, levels)
    clean, scans["profile"] = peaks.clean(points, scans["profile"] & wanted, scans["centroid"] | ~wanted)
    scans["points"], scans["peak_count"] = points.counts, clean.counts
    neighbours = peaks.count_neighbours(clean, np.flatnonzero(scans["ms_level"] == 2))
    return Batch(scans, clean.mz, clean.intensity, neighbours=neighbours)


def with_share_read(
    batches: Generator[Batch, None, None], share_read: Callable[[int], float]
) -> Generator[Batch, None, None]:
    """`share_read` is given the number of scans so far."""
    scans = 0
    with closing(batches):
        for batch in batches:
            scans += len(batch.scans)
            yield replace(batch, share_read=share_read(scans))


def in_order(work: Callable[[Job], Batch], jobs: Iterable[Job], threads: int) -> Generator[Batch, None, None]:
    """Like Executor.map, but taking only a few jobs ahead."""
    threads = min(threads, _MAX_THREADS)
    if threads <= 1:
        yield from map(work, jobs)
        return
    pool = ThreadPoolExecutor(threads, "reader")
    pending: deque[Future[Batch]] = deque()
    try:
        for job in jobs:
            pending.append(pool.submit(work, job))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
