"""Where to look for entries in a run: on which timelines, and at what times and mobilities."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.progress import Advance

BLOCK_ENTRIES = 300_000  # whose requests and library fragments are in memory at once, at up to 200 bytes each
STEPS_PER_MZ, SAMPLED_ENTRIES = 10, 37  # blocks are cut at such steps, placed by one entry in so many
CHUNK_ENTRIES = 1 << 16  # that are sorted into blocks within the cache
MAX_GAP_SPACINGS = 2  # a time further than this from any scan of a timeline is not covered by it


@dataclass(frozen=True)
class Requests:
    """Where to look. An entry has a row for each FAIMS voltage and each range of mobility that isolates it."""

    entry: np.ndarray  # int32
    key: np.ndarray  # by which the peaks that are found are sorted
    records: np.ndarray  # Request
    source: AssaySource  # of their fragments

    def take(self, rows: np.ndarray | slice) -> "Requests":
        records = self.records[rows] if isinstance(rows, slice) else self.records.take(rows)  # indexing is far slower
        return Requests(self.entry[rows], self.key[rows], records, self.source)


class Planner:
    def __init__(self, run: DeviceRun, source: AssaySource, calibration: Calibration) -> None:
        self.run, self.source, self.calibration = run, source, calibration
        self.catalogue, self.timelines = source.catalogue, run.timelines

    def blocks(self, entries: np.ndarray, advance: Advance | None) -> Iterator[tuple[Requests, Advance | None]]:
        """The requests of entries of neighbouring m/z, and a way to report the progress within them.

        The next block's are prepared while this one's run.
        """
        count = max(-(-len(entries) // BLOCK_ENTRIES), 1)
        blocks = _by_mz(entries, self.catalogue.precursor_mz, count, self.run.backend.threads)

        def prepare(number: int) -> Requests:
            return self._expected(blocks[number])

        def advance_within(number: int) -> Advance | None:
            return advance and (lambda share: advance((number + share) / count))

        requests = prepare(0)
        with ThreadPoolExecutor(1) as pool:
            for number in range(count - 1):
                coming = pool.submit(prepare, number + 1)
                yield requests, advance_within(number)
                requests = coming.result()
        yield requests, advance_within(count - 1)

    def _expected(self, entries: np.ndarray) -> Requests:
        """Of those that are expected within the run's time, in the order of the run and keyed by entry."""
        rows, timeline, library_mobility = self._isolating(entries)
        entry = entries[rows].astype(np.int32)
        library_rt = self.source.times(entry)
        first_rt, last_rt = self.timelines.rt_span
        tolerance = self.calibration.rt_tolerance_minutes
        earliest, latest = self.calibration.library_range(first_rt - tolerance, last_rt + tolerance)
        knots = self.calibration.library_rt  # an outlying time would squeeze all others into one step
        order = _in_order_of_the_run(timeline, np.clip(library_rt, knots[0], knots[-1]))
        is_within = (library_rt >= earliest) & (library_rt <= latest)
        order = order if is_within.all() else order[is_within[order]]
        entry = entry[order]
        records = self._records(entry, timeline[order], library_rt[order], library_mobility[order])
        return Requests(entry, entry, records, self.source.for_block(entries))

    def requests(self, entry: np.ndarray) -> Requests:
        """Keyed by the entry's row."""
        rows, timeline, library_mobility = self._isolating(entry)
        own = entry[rows].astype(np.int32)
        return Requests(own, rows, self._records(own, timeline, self.source.times(own), library_mobility), self.source)

    def _isolating(self, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Every pair of an entry's row and a timeline whose windows can hold it, and the source's 1/K0 for each."""
        rows, timeline = self.timelines.isolating(self.catalogue.precursor_mz[entry])
        if not self.run.has_mobility:
            return rows, timeline, np.zeros(len(rows), np.float32)
        fit, given = self.calibration.mobility, self.source.mobilities(entry)[rows]
        mobility, sd = fit.expected(given, self.catalogue.charge[entry[rows]])
        is_held = self.timelines.mobility_depth(timeline, mobility) >= -fit.reach(sd)
        return rows[is_held], timeline[is_held], given[is_held]

    def _records(
        self, entry: np.ndarray, timeline: np.ndarray, library_rt: np.ndarray, library_mobility: np.ndarray
    ) -> np.ndarray:
        records = np.zeros(len(entry), TYPES["Request"])
        records["timeline"] = timeline
        records["expected_rt"] = self.calibration.to_run_rt(library_rt)
        records["rt_rarity"] = self.calibration.rt_rarity(library_rt)
        if self.run.has_mobility:
            mobility, sd = self.calibration.mobility.expected(library_mobility, self.catalogue.charge[entry])
            self.run.expect_mobility(records, mobility, sd, self.calibration.mobility.reach(sd))
        return records

    def covering(self, entry: np.ndarray, rt_minutes: np.ndarray) -> Requests:
        """Those whose timeline has scans at the row's time."""
        requests = self.requests(entry)
        timeline, rt_minutes = requests.records["timeline"], rt_minutes[requests.key]
        gap = np.abs(self.timelines.rt[self.timelines.nearest(timeline, rt_minutes)] - rt_minutes)
        return requests.take(np.flatnonzero(gap <= MAX_GAP_SPACINGS * self.timelines.spacing_minutes[timeline]))

    def given(self, entry: np.ndarray, bounds: np.ndarray, faims_volts: np.ndarray) -> Requests:
        """Keyed by row. A row has its own voltage alone, or else every voltage that covers it."""
        requests = self.covering(entry, bounds[:, 0])
        is_wanted = self.timelines.faims_volts[requests.records["timeline"]] == faims_volts[requests.key]
        has_wanted = np.bincount(requests.key, is_wanted, len(entry)) > 0
        requests = requests.take(np.flatnonzero(is_wanted | ~has_wanted[requests.key]))
        requests.records["is_given"] = 1
        for column, name in enumerate(("apex_rt", "start_rt", "end_rt")):
            requests.records[name] = bounds[requests.key, column]
        return requests


def _by_mz(entries: np.ndarray, precursor_mz: np.ndarray, count: int, threads: int) -> list[np.ndarray]:
    """The entries in blocks of about equal size and of neighbouring m/z. Each keeps their order."""
    if count == 1:
        return [entries]

    def steps_of(some: np.ndarray) -> np.ndarray:
        return (precursor_mz[some] * STEPS_PER_MZ).astype(np.intp)

    up_to_step = np.cumsum(np.bincount(steps_of(entries[::SAMPLED_ENTRIES])))
    block_of_step = np.minimum(up_to_step * count // up_to_step[-1], count - 1).astype(np.uint16)

    def split(chunk: slice) -> list[np.ndarray]:
        block = block_of_step.take(steps_of(entries[chunk]), mode="clip")
        ends = np.cumsum(np.bincount(block, minlength=count))
        return np.split(entries[chunk][np.argsort(block, kind="stable")], ends[:-1])

    of_chunks = map_chunks(split, len(entries), threads, CHUNK_ENTRIES)
    return [np.concatenate(parts) for parts in zip(*of_chunks, strict=True)]


def _in_order_of_the_run(timeline: np.ndarray, rt: np.ndarray) -> np.ndarray:
    """Rows by timeline and roughly by time, on any scale, so that neighbours read the same part of the index."""
    if not len(rt):
        return np.empty(0, np.intp)
    place = (timeline - timeline.min()).astype(np.float32) + (rt - rt.min()) * (0.99 / (np.ptp(rt) + 1e-6))
    steps = (place * (2**16 / (np.ptp(timeline) + 1))).astype(np.uint16)  # NumPy sorts these by radix
    return np.argsort(steps, kind="stable")


def by_apex(given: Requests) -> Requests:
    return given.take(_in_order_of_the_run(given.records["timeline"], given.records["apex_rt"]))
