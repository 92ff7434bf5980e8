"""Looking for entries in one run under one calibration, block by block on the backend."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.interface import Queue
from osprey_gpu.backend.stages import SCORING, SCREEN, Detection, Shape, batch_values, run_stages
from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.requests import Planner, Requests, by_apex
from osprey_gpu.engine.sources import AssaySource
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.kernels.layout import CONSTANTS, TYPES
from osprey_gpu.progress import Advance

T = TypeVar("T")

SPARE_SCANS = 3  # for the scans at both ends of a stretch, and for rounding
SHORT_LADDER_SITES = 13  # most ladders; they come back apart from the rest, and so are not padded to the longest


class Extractor:
    def __init__(self, run: DeviceRun, source: AssaySource, calibration: Calibration) -> None:
        self.run, self.source, self.calibration = run, source, calibration
        self.catalogue, self.timelines = source.catalogue, run.timelines
        self._planner = Planner(run, source, calibration)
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
        for block, advance_block in self._planner.blocks(entries, advance):
            parts += self._map(block, Shape(0), of_batch, advance_block)
        entry, score = map(np.concatenate, zip(*parts, strict=True))
        best = best_of_groups(score, entry)
        return entry[best], score[best]

    def detect(self, entries: np.ndarray, detection: Detection, advance: Advance | None = None) -> Peaks:
        """The candidate peaks of the entries near their expected times, sorted by entry."""
        parts = []
        for block, advance_block in self._planner.blocks(entries, advance):
            parts += self._score(block, detection, advance_block)
        return _merged(parts, self.run.backend.threads)

    def covers(self, entry: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """Whether the run isolated each entry at that time."""
        return np.bincount(self._planner.covering(entry, rt_minutes).key, minlength=len(entry)) > 0

    def integrate(self, entry: np.ndarray, bounds: np.ndarray, faims_volts: np.ndarray) -> Peaks:
        """A row for each entry, in order, scored at `bounds` [row, (apex, start, end)] in minutes.

        The entries must be covered. Where the run has not the wanted FAIMS voltage, it is the best that it has.
        """
        requests = self._planner.given(entry, bounds, faims_volts)
        peaks = _merged(self._score(by_apex(requests), Detection()))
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

        bounds = np.c_[peaks.apex_rt, peaks.start_rt, peaks.end_rt]
        requests = self._planner.given(peaks.entry, bounds, peaks.faims_volts)
        depth = self.timelines.mobility_depth(requests.records["timeline"], peaks.mobility[requests.key])
        requests = requests.take(best_of_groups(depth, requests.key)) if self.run.has_mobility else requests
        is_short = sites[requests.key] <= SHORT_LADDER_SITES
        for rows in filter(len, (np.flatnonzero(is_short), np.flatnonzero(~is_short))):
            shape = Shape(0, half_rows=1, ladder_sites=int(sites[requests.key[rows]].max(initial=1)))
            self._map(by_apex(requests.take(rows)), shape, of_batch)
        return ladders

    def chromatograms(self, entry: np.ndarray, low_rt: np.ndarray, high_rt: np.ndarray) -> list[Chromatogram]:
        """One for each entry, at its most intense voltage or window; empty where the run did not isolate it."""
        requests = self._planner.requests(entry)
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


def _merged(parts: list[tuple[np.ndarray, Peaks]], threads: int = 1) -> Peaks:
    """Empties `parts`."""
    keys = [np.empty(0, np.int32), *(key for key, _ in parts)]
    peaks = [Peaks.none(), *(part for _, part in parts)]
    parts.clear()
    return Peaks.merge(peaks, keys, threads)
