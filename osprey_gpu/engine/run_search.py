"""The search of one run."""

from dataclasses import replace

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.backend.interface import Backend
from osprey_gpu.backend.stages import Detection
from osprey_gpu.catalogue.table import MAX_FRAGMENTS, AssayTable
from osprey_gpu.engine.assays import isolating
from osprey_gpu.engine.calibrate import MIN_HITS, calibrate
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.settings import SearchSettings
from osprey_gpu.progress import Advance
from osprey_gpu.spectra.run import Run

CANDIDATES = 3  # peaks per entry


class RunSearch:
    """Indexes a run and uploads it once. With `consume` the run's own peaks are overwritten."""

    def __init__(
        self, run: Run, library: AssayTable, settings: SearchSettings, backend: Backend, consume: bool = False
    ) -> None:
        self._name, self._library, self._settings = run.path.name, library, settings
        self._unit_resolution = run.unit_resolution if settings.resolution == "auto" else settings.resolution == "unit"
        self._extractor = Extractor(DeviceRun(run, backend, consume), library)

    def calibrate(self) -> Calibration:
        """Never fails: where too little is found it warns, and the result says to search wide."""
        with threadpool_limits(1, "blas"):  # the same sums for any thread count
            return calibrate(self._extractor, self._settings, self._unit_resolution, self._name)

    def score(self, calibration: Calibration, advance: Advance | None = None) -> Peaks:
        """The candidate peaks of every entry, sorted by entry."""
        detection = Detection(CANDIDATES)
        if self._settings.prefilter:
            detection = Detection(CANDIDATES, MIN_HITS, calibration.min_peak_score)
        return self._extractor.detect(calibration, np.arange(len(self._library), dtype=np.int32), detection, advance)

    def covers(self, entry: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """Whether the run isolated each entry at that time."""
        return np.bincount(self._extractor.covering(entry, rt_minutes)[0], minlength=len(entry)) > 0

    def integrate(
        self, calibration: Calibration, entry: np.ndarray, apex_rt: np.ndarray, start_rt: np.ndarray, end_rt: np.ndarray
    ) -> Peaks:
        """A row for each entry, in order, scored at the scans nearest to its bounds. The entries must be covered."""
        peaks = self._extractor.integrate(calibration, entry, np.stack([apex_rt, start_rt, end_rt], axis=1))
        if len(peaks) != len(entry):
            raise ValueError("the run did not isolate every entry at its time")
        return peaks

    def chromatograms(
        self, calibration: Calibration, entry: np.ndarray, low_rt: np.ndarray, high_rt: np.ndarray
    ) -> list[Chromatogram]:
        """One for each entry, at its most intense FAIMS voltage; empty where the run did not isolate it."""
        rows, timeline = isolating(self._extractor.timelines, self._library.precursor_mz[entry])
        mz = self._library.fragment_mz[entry[rows]]
        mz = calibration.ms2.observed(mz, (low_rt + high_rt)[rows, None] / 2) * (mz > 0)
        traces = self._extractor.device.traces(timeline, mz, low_rt[rows], high_rt[rows], calibration.ms2.window)
        best = [Chromatogram(int(own), np.empty(0), np.empty((MAX_FRAGMENTS, 0))) for own in entry]
        for row, trace in zip(rows, traces, strict=True):
            if trace.intensity.sum() >= best[row].intensity.sum():
                best[row] = replace(trace, entry=int(entry[row]))
        return best
