"""A run on a backend."""

import numpy as np

from osprey_gpu.backend.batching import map_batches
from osprey_gpu.backend.host import HostBackend
from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.backend.stages import Resident, Shape, extract_intensities
from osprey_gpu.cpu_fallback.layout import steps_within
from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.index import BLOCK_SCANS, index_peaks
from osprey_gpu.engine.intensities import correction_table
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.engine.timelines import plan_timelines
from osprey_gpu.errors import InputError
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.spectra.run import MOBILITY_STEPS, Run
from osprey_gpu.spectra.survey import survey

INDEX_BYTES_PER_PEAK = 10  # with its share of the bins
DRIFT_STEPS = 128  # in a tolerance: the unit of Block.drift
MAX_DRIFT = 32 * DRIFT_STEPS  # more could overflow the kernels' integers


class DeviceRun:
    """Indexes a run where the backend's kernels can read it. With `consume` the run's own peaks may be overwritten."""

    def __init__(self, run: Run, backend: Backend, consume: bool = False) -> None:
        self.backend, self.name = backend, run.path.name
        self.unit_resolution, self.fragment_mz_range = run.unit_resolution, run.fragment_mz_range
        self.has_mobility, (self._lowest_mobility, highest_mobility) = run.mobility is not None, run.mobility_range
        self._mobility_step = (highest_mobility - self._lowest_mobility) / MOBILITY_STEPS if self.has_mobility else 0.0
        self.survey = survey(run)  # before the index takes the peaks' place
        backend.release()
        try:
            index = index_peaks(run, backend, consume)
            backend.release()
            self.timelines, self._blocks, positions = plan_timelines(run, index)
            arrays = {"summaries": index.summaries, "blocks": self._blocks, "positions": positions}
            arrays["rt"] = self.timelines.rt
            self._arrays = {name: backend.upload(array) for name, array in arrays.items()}
        except MemoryError as error:
            if isinstance(backend, HostBackend):
                raise
            gigabytes = INDEX_BYTES_PER_PEAK * len(run.peaks) / 1e9
            cause = f"needs about {gigabytes:.1f} GB of GPU memory; use a GPU with more free, or --backend native"
            raise InputError(run.path, cause) from error
        self._arrays |= {"peaks": index.peaks, "bins": index.bins}
        self.ion_current = index.summaries["total"][positions["scan"]]  # of each position

    def resident(self, calibration: Calibration) -> Resident:
        """The run as the kernels see it under this calibration."""
        tolerances = _tolerances(calibration.ms1.window, calibration.ms2.window)
        tolerances["rt_sd"], tolerances["rt"] = calibration.rt_sd_minutes, calibration.rt_tolerance_minutes
        tolerances["low_fragment_mz"], tolerances["high_fragment_mz"] = calibration.fragment_mz_range
        if self.has_mobility:
            tolerances["lowest_mobility"], tolerances["mobility_step"] = self._lowest_mobility, self._mobility_step
            tolerances["mobility_focus"] = calibration.mobility.focus / self._mobility_step
        power, factors = correction_table(tuple(calibration.intensity_correction))
        arrays = {
            "tolerances": tolerances,
            "blocks": self._drifting_blocks(calibration),
            "timelines": self.timelines.records(calibration.peak_sigma_minutes),
            "ms1_correction": _correction(calibration.ms1),
            "ms2_correction": _correction(calibration.ms2),
            "intensity_factors": factors,
        }
        uploaded = {name: self.backend.upload(array) for name, array in arrays.items()}
        return self._arrays | uploaded | {"intensity_power": float(power)}

    def expect_mobility(self, requests: np.ndarray, mobility: np.ndarray, sd: np.ndarray, reach: np.ndarray) -> None:
        """Writes these values of 1/K0 into Request records, in the run's steps."""
        requests["expected_mobility"] = (mobility - self._lowest_mobility) / self._mobility_step
        requests["mobility_sd"] = sd / self._mobility_step
        requests["mobility_reach"] = np.minimum(reach / self._mobility_step, MOBILITY_STEPS)

    def _drifting_blocks(self, calibration: Calibration) -> np.ndarray:
        """The drift is applied scan by scan, so that a step in the mass error costs no tolerance."""
        blocks, timelines = self._blocks.copy(), self.timelines
        is_used = np.arange(BLOCK_SCANS) < blocks["scans"][:, None]
        position = np.where(is_used, blocks["position"], blocks["position"][:, :1])
        ms1, ms2 = (mass.drift(timelines.rt[position]) / mass.tolerance for mass in (calibration.ms1, calibration.ms2))
        is_survey = position < np.append(timelines.begin, len(timelines.rt))[timelines.surveys]
        blocks["drift"] = np.clip(np.round(DRIFT_STEPS * np.where(is_survey, ms1, ms2)), -MAX_DRIFT, MAX_DRIFT)
        blocks["low_drift"], blocks["high_drift"] = blocks["drift"].min(axis=1), blocks["drift"].max(axis=1)
        return blocks

    def traces(
        self,
        timeline: np.ndarray,
        mz: np.ndarray,
        low_rt: np.ndarray,
        high_rt: np.ndarray,
        tolerance: Tolerance,
        requests: np.ndarray | None = None,
    ) -> list[Chromatogram]:
        """XICs of each row of `mz`, numbered by row. A range that holds no scan gives an empty one.

        They are of all mobilities, or of those that the Request records ask for.
        """
        first = self.timelines.position_at(timeline, low_rt)
        scans = np.maximum(self.timelines.position_at(timeline, np.asarray(high_rt) + 1e-5) - first, 0)
        assays = np.zeros(len(mz), TYPES["Assay"])
        assays["first"], assays["scans"] = np.minimum(first, self.timelines.end[timeline] - 1), np.maximum(scans, 1)
        assays["mz"][:, : mz.shape[1]] = mz
        assays["high_mobility"] = MOBILITY_STEPS
        if requests is not None:
            reach = np.where(requests["mobility_sd"] > 0, requests["mobility_reach"], np.inf)
            assays["low_mobility"], assays["high_mobility"] = steps_within(requests["expected_mobility"], reach).T
        resident = self._arrays | {"tolerances": self.backend.upload(_tolerances(tolerance, tolerance))}

        def extract(queue: Queue, rows: slice) -> list[Chromatogram]:
            return [
                Chromatogram(
                    row, self.timelines.rt[first[row] :][: scans[row]], xics[: mz.shape[1], : scans[row]].copy()
                )
                for row, xics in enumerate(extract_intensities(queue, resident, assays[rows]), start=rows.start)
            ]

        parts = map_batches(self.backend, len(mz), Shape(int(scans.max(initial=1))).assay_bytes, extract)
        return [chromatogram for part in parts for chromatogram in part]


def _tolerances(ms1: Tolerance, ms2: Tolerance) -> np.ndarray:
    tolerances = np.zeros(1, TYPES["Tolerances"])
    for level, tolerance in (("ms1", ms1), ("ms2", ms2)):
        if tolerance.unit == "ppm":
            tolerances[f"{level}_relative"] = tolerance.value * 1e-6
        else:
            tolerances[f"{level}_absolute"] = tolerance.value
    return tolerances


def _correction(mass: MassCalibration) -> np.ndarray:
    absolute, relative = (0, 1e-6) if mass.unit == "ppm" else (1, 0)
    return np.array([(mass.offset, mass.per_mz, mass.per_mz_squared, absolute, relative)], TYPES["MassCorrection"])
