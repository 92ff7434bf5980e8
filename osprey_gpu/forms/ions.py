"""How much of an ion there is at a given peak, and how well it follows that peak."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from osprey_gpu.catalogue.table import MAX_FRAGMENTS
from osprey_gpu.engine.calibration import Calibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.fdr.qvalues import best_of_groups
from osprey_gpu.kernels.layout import TYPES

REACH_SIGMAS = 4.0  # of the traces on each side of the apex
FLANK_SIGMAS = 2.6  # beyond this a trace shows its background
MIN_SIGMA_SCANS = 0.7  # the narrowest peak that has a shape
MAX_SIDE_SCANS = 30
TIGHT_TOLERANCE = 0.45  # of the run's: most true signals lie within it, and fewer than half of the chance ones


class Places(NamedTuple):
    """Where some peaks are in a run."""

    timeline: np.ndarray
    apex_rt: np.ndarray
    mobility: np.ndarray  # 1/K0; 0 for all mobilities


@dataclass(frozen=True)
class IonSignals:
    """One value for each ion."""

    height: np.ndarray  # at the apex, by a least-squares fit of the peak's shape, in units of the noise floor
    correlation: np.ndarray  # with that shape; 0 if negative
    presence: np.ndarray  # the share of the peak in which the ion is seen
    tight_presence: np.ndarray  # the same, close to its m/z
    background: np.ndarray  # the share of the scans beside the peak in which it is seen


class IonReader:
    """Reads ions of any m/z from a run, at peaks that are taken to be Gaussian and of the run's usual width."""

    def __init__(self, run: DeviceRun, calibration: Calibration) -> None:
        self.run, self.calibration, self.timelines = run, calibration, run.timelines

    def isolating(self, precursor_mz: np.ndarray, faims_volts: np.ndarray, mobility: np.ndarray) -> np.ndarray:
        """The timeline of each precursor, at its voltage and mobility if the run has those; -1 if none isolates it."""
        rows, timeline = self.timelines.isolating(precursor_mz)
        if self.run.has_mobility:
            fit = self.timelines.mobility_depth(timeline, mobility[rows])
        else:
            fit = self.timelines.faims_volts[timeline] == faims_volts[rows]
        best, chosen = best_of_groups(fit, rows), np.full(len(precursor_mz), -1)
        chosen[rows[best]] = timeline[best]
        return chosen

    def surveys(self, timeline: np.ndarray) -> np.ndarray:
        """The MS1 timeline at the voltage of each of these; -1 if there is none."""
        survey, volts = np.full(len(timeline), -1), self.timelines.faims_volts
        for number in range(self.timelines.surveys):
            survey[(volts[timeline] == volts[number]) & (timeline >= 0)] = number
        return survey

    def signals(self, places: Places, peak: np.ndarray, mz: np.ndarray, ms_level: int = 2) -> IonSignals:
        """Each ion has its `peak` (ascending, into `places`) and its theoretical m/z. No timeline, no signal."""
        timeline, apex_rt, mobility = places
        signals = IonSignals(*np.zeros((5, len(mz)), np.float32))
        ions = np.flatnonzero((timeline[peak] >= 0) & (mz > 0))
        if not len(ions):
            return signals
        # The kernel reads MAX_FRAGMENTS masses at a time, so a peak's ions are dealt into rows of that many.
        slot = (np.arange(len(ions)) - np.searchsorted(peak[ions], peak[ions])) % MAX_FRAGMENTS
        row, of_row = np.cumsum(slot == 0) - 1, peak[ions[slot == 0]]
        mass = self.calibration.ms2 if ms_level == 2 else self.calibration.ms1
        observed_mz = np.zeros((len(of_row), MAX_FRAGMENTS))
        observed_mz[row, slot] = mass.observed(mz[ions], apex_rt[peak[ions]])
        tight = Tolerance(mass.tolerance * TIGHT_TOLERANCE, mass.unit)
        place = Places(timeline[of_row], apex_rt[of_row], mobility[of_row]), observed_mz
        measures = _measures(*self._traces(*place, mass.window), self._traces(*place, tight)[1])
        for column, values in zip(vars(signals).values(), measures, strict=True):
            column[ions] = values[row, slot]
        return signals

    def _traces(self, places: Places, mz: np.ndarray, tolerance: Tolerance) -> tuple[np.ndarray, np.ndarray]:
        """Each scan's distance from the apex in sigmas [row, scan], NaN for none, and intensities [row, ion, scan]."""
        timeline, apex_rt, mobility = places
        requests = np.zeros(len(mz), TYPES["Request"])
        if self.run.has_mobility:
            focus = np.where(mobility > 0, self.calibration.mobility.focus, 0)
            self.run.expect_mobility(requests, mobility, focus, focus)
        timelines, spacing = self.timelines, self.timelines.spacing_minutes[timeline]
        sigma = np.maximum(self.calibration.peak_sigma_minutes, MIN_SIGMA_SCANS * spacing)
        reach = np.minimum(REACH_SIGMAS * sigma, MAX_SIDE_SCANS * spacing)
        traces = self.run.traces(timeline, mz, apex_rt - reach, apex_rt + reach, tolerance, requests)
        scans = np.array([len(trace.rt_minutes) for trace in traces])
        row, scan = np.nonzero(np.arange(scans.max()) < scans[:, None])
        rt = np.full((len(traces), max(scans.max(), 1)), np.nan, np.float32)
        rt[row, scan] = np.concatenate([trace.rt_minutes for trace in traces])
        intensity = np.zeros((len(rt), MAX_FRAGMENTS, rt.shape[1]), np.float32)
        intensity[row, :, scan] = np.concatenate([trace.intensity for trace in traces], axis=1).T
        distance = (rt - apex_rt[:, None]) / sigma[:, None]
        return distance.astype(np.float32), intensity / timelines.noise[timeline, None, None]


def _measures(distance: np.ndarray, intensity: np.ndarray, tight_intensity: np.ndarray) -> tuple[np.ndarray, ...]:
    """The fields of IonSignals, each as [row, ion]."""
    is_scan = ~np.isnan(distance)
    shape = np.nan_to_num(np.exp(-(distance**2) / 2))

    def mean(values: np.ndarray, weight: np.ndarray) -> np.ndarray:
        weight = (weight / np.maximum(weight.sum(axis=1, keepdims=True), 1e-6)).astype(np.float32)
        return np.einsum("ris,rs->ri", values.astype(np.float32, copy=False), weight)

    overlap, shape_mean = mean(intensity * shape[:, None], is_scan), mean(shape[:, None], is_scan)
    shape_square, intensity_mean = mean(shape[:, None] ** 2, is_scan), mean(intensity, is_scan)
    variances = (mean(intensity**2, is_scan) - intensity_mean**2) * (shape_square - shape_mean**2)
    correlation = (overlap - intensity_mean * shape_mean) / np.sqrt(np.maximum(variances, 1e-9))
    return (
        overlap / np.maximum(shape_square, 1e-3),
        np.clip(correlation, 0, 1),
        mean(intensity > 0, shape),
        mean(tight_intensity > 0, shape),
        mean(intensity > 0, np.abs(distance) > FLANK_SIGMAS),
    )
