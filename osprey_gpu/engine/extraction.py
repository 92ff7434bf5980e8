"""Looking for entries in one run under one calibration, block by block on the backend."""

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, TypeVar

import numpy as np

from osprey_gpu.arrays import map_chunks
from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.interface import Queue
from osprey_gpu.backend.stages import SCORING, SCREEN, Detection, Shape, batch_values, run_stages
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.progress import Advance

T = TypeVar("T")

BLOCK_ENTRIES = 300_000  # whose requests and library fragments are in memory at once, at up to 200 bytes each
STEPS_PER_MZ, SAMPLED_ENTRIES = 10, 37  # blocks are cut at such steps, placed by one entry in so many
SPARE_SCANS = 3  # for the scans at both ends of a stretch, and for rounding
SHORT_LADDER_SITES = 13  # most ladders; they come back apart from the rest, and so are not padded to the longest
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


class Extractor:
    def __init__(self, run: DeviceRun, source: AssaySource, calibration: Calibration) -> None:
        self.run, self.source, self.calibration = run, source, calibration
        self.catalogue, self.timelines = source.catalogue, run.timelines
        self._resident = {**source.device.resident, **run.resident(calibration)}
        self._half_rows = self.timelines.records(calibration.peak_sigma_minutes)["half_rows"]
        searched = self.timelines.most_scans(2 * calibration.rt_tolerance_minutes) + SPARE_SCANS
        self._scans = np.minimum(searched + 2 * self._half_rows, self.timelines.end - self.timelines.begin)

    def screen(
        self, entries: np.ndarray, detection: Detection, advance: Advance | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """The entries whose sketched fragments have a peak, ascending, and the wavelet score of each one's best."""

        def of_batch(queue: Queue, batch: Requests, shape: Shape) -> tuple[np.ndarray, np.ndarray]:
            values = self._values(queue, batch, shape, detection, sketch=True)
            screened = run_stages(queue, SCREEN, len(batch.entry), values)
            return batch.entry[screened["item"]], screened["score"].copy()

        parts = [(np.empty(0, np.int32), np.empty(0, np.float32))]
        for block, advance_block in self._blocks(entries, advance):
            parts += self._map(block, Shape(0), of_batch, advance_block)
        entry, score = map(np.concatenate, zip(*parts, strict=True))
        best = best_of_groups(score, entry)
        return entry[best], score[best]

    def detect(self, entries: np.ndarray, detection: Detection, advance: Advance | None = None) -> Peaks:
        """The candidate peaks of the entries near their expected times, sorted by entry."""
        parts = []
        for block, advance_block in self._blocks(entries, advance):
            parts += self._score(block, detection, advance_block)
        return _merged(parts, self.run.backend.threads)

    def covers(self, entry: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """Whether the run isolated each entry at that time."""
        return np.bincount(self._covering(entry, rt_minutes).key, minlength=len(entry)) > 0

    def integrate(self, entry: np.ndarray, bounds: np.ndarray, faims_volts: np.ndarray) -> Peaks:
        """A row for each entry, in order, scored at `bounds` [row, (apex, start, end)] in minutes.

        The entries must be covered. Where the run has not the wanted FAIMS voltage, it is the best that it has.
        """
        requests = self._given(entry, bounds, faims_volts)
        peaks = _merged(self._score(_by_apex(requests), Detection()))
        if len(peaks) != len(requests.entry) or len(np.unique(requests.key)) != len(entry):
            raise ValueError("the run did not isolate every entry at its time")
        if len(peaks) == len(entry):
            return peaks
        return peaks.take(best_of_groups(peaks.features[:, COLUMN["cwt_score"]], np.sort(requests.key)))

    def ladders(self, peaks: Peaks) -> np.ndarray:
        """Every b and y ion at each peak, as LadderIon records [peak, (b+, b++, y+, y++), site]."""
        sites = np.minimum(self.catalogue.lengths(peaks.entry) - 1, CONSTANTS["LADDER_SITES"])
        ladders = np.zeros((len(peaks), CONSTANTS["ION_SERIES"], sites.max(initial=1)), TYPES["LadderIon"])

        def of_batch(queue: Queue, batch: Requests, shape: Shape) -> None:
            values = self._values(queue, batch, shape, Detection())
            run_stages(queue, SCORING, len(batch.entry), values)
            ions = queue.fetch(values["ladder"]).reshape(len(batch.key), -1, shape.ladder_sites)
            ladders[batch.key, :, : shape.ladder_sites] = ions

        requests = self._given(peaks.entry, np.c_[peaks.apex_rt, peaks.start_rt, peaks.end_rt], peaks.faims_volts)
        depth = self.timelines.mobility_depth(requests.records["timeline"], peaks.mobility[requests.key])
        requests = requests.take(best_of_groups(depth, requests.key)) if self.run.has_mobility else requests
        is_short = sites[requests.key] <= SHORT_LADDER_SITES
        for rows in filter(len, (np.flatnonzero(is_short), np.flatnonzero(~is_short))):
            shape = Shape(0, half_rows=1, ladder_sites=int(sites[requests.key[rows]].max(initial=1)))
            self._map(_by_apex(requests.take(rows)), shape, of_batch)
        return ladders

    def chromatograms(self, entry: np.ndarray, low_rt: np.ndarray, high_rt: np.ndarray) -> list[Chromatogram]:
        """One for each entry, at its most intense voltage or window; empty where the run did not isolate it."""
        requests = self._requests(entry)
        rows, timeline = requests.key, requests.records["timeline"]
        mz = self.source.fragments(entry[rows], self.calibration.fragment_mz_range)["mz"]
        mz = self.calibration.ms2.observed(mz, (low_rt + high_rt)[rows, None] / 2) * (mz > 0)
        traces = self.run.traces(
            timeline, mz, low_rt[rows], high_rt[rows], self.calibration.ms2.window, requests.records
        )
        best = [Chromatogram(int(own), np.empty(0), np.empty((MAX_FRAGMENTS, 0))) for own in entry]
        for row, trace in zip(rows, traces, strict=True):
            if trace.intensity.sum() >= best[row].intensity.sum():
                best[row] = replace(trace, entry=int(entry[row]))
        return best

    def _blocks(self, entries: np.ndarray, advance: Advance | None) -> Iterator[tuple[Requests, Advance | None]]:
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
        rows, timeline = self._isolating(entries)
        library_rt = self.source.times(entries[rows])
        first_rt, last_rt = self.timelines.rt_span
        tolerance = self.calibration.rt_tolerance_minutes
        earliest, latest = self.calibration.library_range(first_rt - tolerance, last_rt + tolerance)
        order = _in_order_of_the_run(timeline, library_rt)
        is_within = (library_rt >= earliest) & (library_rt <= latest)
        order = order if is_within.all() else order[is_within[order]]
        entry = entries[rows].astype(np.int32)[order]
        records = self._records(entry, timeline[order], library_rt[order])
        return Requests(entry, entry, records, self.source.for_block(entries))

    def _requests(self, entry: np.ndarray) -> Requests:
        """Keyed by the entry's row."""
        rows, timeline = self._isolating(entry)
        own = entry[rows].astype(np.int32)
        return Requests(own, rows, self._records(own, timeline, self.source.times(own)), self.source)

    def _isolating(self, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of an entry's row and a timeline whose windows can hold it."""
        rows, timeline = self.timelines.isolating(self.catalogue.precursor_mz[entry])
        if not self.run.has_mobility:
            return rows, timeline
        mobility, sd = (values[rows] for values in self._mobilities(entry))
        is_held = self.timelines.mobility_depth(timeline, mobility) >= -self.calibration.mobility.reach(sd)
        return rows[is_held], timeline[is_held]

    def _mobilities(self, entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The expected 1/K0 and its SD."""
        return self.calibration.mobility.expected(self.source.mobilities(entry), self.catalogue.charge[entry])

    def _records(self, entry: np.ndarray, timeline: np.ndarray, library_rt: np.ndarray) -> np.ndarray:
        records = np.zeros(len(entry), TYPES["Request"])
        records["timeline"] = timeline
        records["expected_rt"] = self.calibration.to_run_rt(library_rt)
        records["rt_rarity"] = self.calibration.rt_rarity(library_rt)
        if self.run.has_mobility:
            mobility, sd = self._mobilities(entry)
            self.run.expect_mobility(records, mobility, sd, self.calibration.mobility.reach(sd))
        return records

    def _covering(self, entry: np.ndarray, rt_minutes: np.ndarray) -> Requests:
        """Those whose timeline has scans at the row's time."""
        requests = self._requests(entry)
        timeline, rt_minutes = requests.records["timeline"], rt_minutes[requests.key]
        gap = np.abs(self.timelines.rt[self.timelines.nearest(timeline, rt_minutes)] - rt_minutes)
        return requests.take(np.flatnonzero(gap <= MAX_GAP_SPACINGS * self.timelines.spacing_minutes[timeline]))

    def _given(self, entry: np.ndarray, bounds: np.ndarray, faims_volts: np.ndarray) -> Requests:
        """Keyed by row. A row has its own voltage alone, or else every voltage that covers it."""
        requests = self._covering(entry, bounds[:, 0])
        is_wanted = self.timelines.faims_volts[requests.records["timeline"]] == faims_volts[requests.key]
        has_wanted = np.bincount(requests.key, is_wanted, len(entry)) > 0
        requests = requests.take(np.flatnonzero(is_wanted | ~has_wanted[requests.key]))
        requests.records["is_given"] = 1
        for column, name in enumerate(("apex_rt", "start_rt", "end_rt")):
            requests.records[name] = bounds[requests.key, column]
        return requests

    def _score(
        self, requests: Requests, detection: Detection, advance: Advance | None = None
    ) -> list[tuple[np.ndarray, Peaks]]:
        def of_batch(queue: Queue, batch: Requests, shape: Shape) -> tuple[np.ndarray, Peaks]:
            survivors = run_stages(queue, SCORING, len(batch.entry), self._values(queue, batch, shape, detection))
            found = batch.take(survivors["item"] // detection.slots)
            volts = self.timelines.faims_volts[found.records["timeline"]]
            return found.key, Peaks.from_survivors(survivors, found.entry, volts)

        return self._map(requests, Shape(0, half_rows=1, slots=detection.slots), of_batch, advance)

    def _map(
        self,
        requests: Requests,
        kind: Shape,
        work: Callable[[Queue, Requests, Shape], T],
        advance: Advance | None = None,
    ) -> list[T]:
        """`work` of each batch. Of `kind`, the scans and any rows are replaced by what the batch needs."""

        def shape_of(batch: Requests) -> Shape:
            own = batch.records["timeline"]
            timeline = slice(own.min(), own.max() + 1) if len(own) else slice(0)
            half_rows = int(self._half_rows[timeline].max(initial=1)) if kind.half_rows else 0
            return replace(kind, scans=int(self._scans[timeline].max(initial=1)), half_rows=half_rows)

        def of_rows(queue: Queue, rows: slice) -> T:
            batch = requests.take(rows)
            return work(queue, batch, shape_of(batch))

        backend = self.run.backend
        return map_batches(backend, len(requests.entry), shape_of(requests).bytes_on(backend), of_rows, advance)

    def _values(
        self, queue: Queue, batch: Requests, shape: Shape, detection: Detection, sketch: bool = False
    ) -> dict[str, Any]:
        chosen = queue.send("chosen", batch.entry)
        fragments = batch.source.put_fragments(queue, batch.entry, chosen, self.calibration.fragment_mz_range, sketch)
        sent = {"chosen": chosen, "fragments": fragments, "requests": queue.send("requests", batch.records)}
        return self._resident | sent | batch_values(queue, len(batch.entry), shape, detection)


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

    return [np.concatenate(parts) for parts in zip(*map_chunks(split, len(entries), threads, 1 << 16), strict=True)]


def _in_order_of_the_run(timeline: np.ndarray, rt: np.ndarray) -> np.ndarray:
    """Rows by timeline and roughly by time, on any scale, so that neighbours read the same part of the index."""
    if not len(rt):
        return np.empty(0, np.intp)
    place = (timeline - timeline.min()).astype(np.float32) + (rt - rt.min()) * (0.99 / (np.ptp(rt) + 1e-6))
    steps = (place * (2**16 / (np.ptp(timeline) + 1))).astype(np.uint16)  # NumPy sorts these by radix
    return np.argsort(steps, kind="stable")


def _by_apex(given: Requests) -> Requests:
    return given.take(_in_order_of_the_run(given.records["timeline"], given.records["apex_rt"]))


def _merged(parts: list[tuple[np.ndarray, Peaks]], threads: int = 1) -> Peaks:
    """Empties `parts`."""
    keys = [np.empty(0, np.int32), *(key for key, _ in parts)]
    peaks = [Peaks.none(), *(part for _, part in parts)]
    parts.clear()
    return Peaks.merge(peaks, keys, threads)
