"""Scoring library entries against one run, in batches."""

from dataclasses import replace

import numpy as np
import pyarrow.compute as pc

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.interface import Queue
from osprey_gpu.backend.stages import Detection, assay_bytes, score_assays
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.assays import Placement, isolating, make_assays, peak_shape, place
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.halves import narrow
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.progress import Advance


class Extractor:
    def __init__(self, device: DeviceRun, library: AssayTable) -> None:
        self.device, self.library, self.timelines = device, library, device.timelines
        self.length = pc.binary_length(library.sequence).to_numpy()

    def detect(
        self, calibration: Calibration, entries: np.ndarray, detection: Detection, advance: Advance | None = None
    ) -> Peaks:
        """The candidate peaks of the entries near their expected times, sorted by entry."""
        rows, timeline = isolating(self.timelines, self.library.precursor_mz[entries])
        rt = calibration.to_run_rt(self.library.rt[entries[rows]])
        order = np.argsort(timeline + np.arctan(rt / 60) / 4)  # positions are found much faster in their own order
        placement = place(
            self.timelines, entries[rows[order]], timeline[order], rt[order], calibration.rt_tolerance_minutes
        )
        placement = placement.take(np.flatnonzero(placement.end > placement.begin))
        return self._score(calibration, placement, placement.entry, detection, advance)

    def covering(self, entry: np.ndarray, rt_minutes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Every pair of a row and a timeline that isolates the row's entry at its time."""
        rows, timeline = isolating(self.timelines, self.library.precursor_mz[entry])
        gap = np.abs(self.timelines.rt[self.timelines.nearest(timeline, rt_minutes[rows])] - rt_minutes[rows])
        near = gap <= 2 * self.timelines.spacing_minutes[timeline]
        return rows[near], timeline[near]

    def integrate(self, calibration: Calibration, entry: np.ndarray, bounds: np.ndarray) -> Peaks:
        """A row for each covered entry, at `bounds` [row, (apex, start, end)] in minutes."""
        rows, timeline = self.covering(entry, bounds[:, 0])
        given = self.timelines.nearest(timeline[:, None], bounds[rows])
        given[:, 1], given[:, 2] = given.min(axis=1), given.max(axis=1)
        around = place(self.timelines, entry[rows], timeline, bounds[rows, 0], calibration.rt_tolerance_minutes)
        begin, end = np.minimum(around.begin, given[:, 0]), np.maximum(around.end, given[:, 0] + 1)
        peaks = self._score(calibration, replace(around, begin=begin, end=end, given=given), rows, Detection(slots=1))
        if len(self.timelines.segments) > 1:  # the best FAIMS voltage
            peaks = peaks.take(best_of_groups(peaks.features[:, COLUMN["cwt_score"]], np.sort(rows)))
        return peaks

    def _score(
        self,
        calibration: Calibration,
        placement: Placement,
        key: np.ndarray,
        detection: Detection,
        advance: Advance | None = None,
    ) -> Peaks:
        """Peaks sorted by `key`, which has a value for each row of the placement."""
        # Neighbours in a batch then read the same part of the index.
        order = np.argsort(placement.begin, kind="stable")
        placement, key = placement.take(order), key[order]
        resident = self.device.resident(calibration.ms1.window, calibration.ms2.window, calibration.rt_sd_minutes)

        def score(queue: Queue, rows: slice) -> tuple[np.ndarray, Peaks]:
            batch = placement.take(rows)
            assays = make_assays(self.library, self.length, self.timelines, calibration, batch)
            results = score_assays(queue, resident, assays, detection).ravel()
            found = np.flatnonzero(results["found"])
            assay = found // detection.slots
            volts = self.timelines.faims_volts[batch.timeline[assay]]
            return key[rows][assay], _peaks(batch.entry[assay], volts, results, found)

        half_rows = int(peak_shape(self.timelines, calibration)[1].max())
        scans = int((placement.end - placement.begin).max(initial=0)) + 2 * half_rows
        size = assay_bytes(scans, half_rows, detection.slots)
        if len(key) == 0:
            return _peaks(placement.entry, self.timelines.faims_volts[:0], np.empty(0, TYPES["Result"]), order)
        keys, parts = map(list, zip(*map_batches(self.device.backend, len(key), size, score, advance), strict=True))
        return Peaks.merge(parts, keys)


def _peaks(entry: np.ndarray, faims_volts: np.ndarray, results: np.ndarray, found: np.ndarray) -> Peaks:
    return Peaks(
        entry=entry,
        faims_volts=faims_volts,
        apex_rt=results["apex_rt"][found],
        start_rt=results["start_rt"][found],
        end_rt=results["end_rt"][found],
        apex_intensity=results["apex_intensity"][found],
        features=narrow(results["features"], found),
        fragment_area=results["area"][found],
        fragment_correlation=narrow(results["correlation"], found),
    )
