"""One precursor's fragment signals in one run, read from the spectra around a stored peak."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.output.blib_lookup import StoredPeak
from osprey_gpu.spectra.run import MOBILITY_STEPS, Run

MARGIN_PEAK_WIDTHS = 1.5
MOBILITY_TOLERANCE = 0.03  # 1/K0, in V s/cm2: about 2.5 standard deviations of an ion's mobility peak
SAME_VOLTS = 0.01


@dataclass(frozen=True)
class Traces:
    rt_minutes: np.ndarray
    intensity: np.ndarray  # [fragment, scan]
    faims_volts: float  # 0 without FAIMS
    # With ion mobility: an axis of 1/K0, and the [fragment, step] intensities between the peak's boundaries.
    mobilogram: tuple[np.ndarray, np.ndarray] | None


def extract_traces(
    run: Run, precursor_mz: float, fragment_mz: np.ndarray, mass: MassCalibration, peak: StoredPeak
) -> Traces:
    """From every window that holds the precursor, at the peak's mobility and FAIMS voltage."""
    scans = _scans_around(run, precursor_mz, peak)
    times = run.rt_minutes[scans]
    in_peak = (times >= peak.start_rt) & (times <= peak.end_rt)
    steps = np.linspace(*run.mobility_range, MOBILITY_STEPS + 1)
    near_mobility = np.abs(steps - peak.mobility) <= MOBILITY_TOLERANCE if peak.mobility else np.ones(len(steps), bool)
    intensity = np.zeros((len(fragment_mz), len(scans)))
    mobilogram = np.zeros((len(fragment_mz), len(steps)))
    for column, scan in enumerate(scans.tolist()):
        peaks = slice(run.first_peak[scan], run.first_peak[scan] + run.peak_count[scan])
        matched = run.intensity[peaks] * _matches(run.mz[peaks], fragment_mz, mass, times[column])
        if run.mobility is None:
            intensity[:, column] = matched.max(axis=1, initial=0)
        else:  # an ion is spread over several steps of mobility
            by_step = np.array([np.bincount(run.mobility[peaks], row, len(steps)) for row in matched])
            intensity[:, column] = by_step[:, near_mobility].sum(axis=1)
            mobilogram += by_step * in_peak[column]
    volts = run.windows.faims_volts[run.window[scans]]
    chosen = _voltage(volts, intensity.sum(axis=0) * in_peak, peak.faims_volts)
    kept = volts == chosen
    return Traces(times[kept], intensity[:, kept], float(chosen), None if run.mobility is None else (steps, mobilogram))


def _scans_around(run: Run, precursor_mz: float, peak: StoredPeak) -> np.ndarray:
    """The MS2 scans that isolate the precursor near the peak, by time."""
    windows = run.windows
    isolates = (windows.ms_level == 2) & (windows.low_mz <= precursor_mz) & (precursor_mz <= windows.high_mz)
    if peak.mobility and run.mobility is not None:
        distance = np.maximum(windows.low_mobility - peak.mobility, peak.mobility - windows.high_mobility).clip(0)
        isolates &= distance == distance[isolates].min(initial=np.inf)  # the apex may lie just outside its window
    margin = MARGIN_PEAK_WIDTHS * (peak.end_rt - peak.start_rt)
    near = (run.rt_minutes >= peak.start_rt - margin) & (run.rt_minutes <= peak.end_rt + margin)
    scans = np.flatnonzero(isolates[run.window] & near)
    return scans[np.argsort(run.rt_minutes[scans], kind="stable")]


def _matches(mz: np.ndarray, fragment_mz: np.ndarray, mass: MassCalibration, rt_minutes: float) -> np.ndarray:
    """[fragment, peak]: whether the peak lies within the tolerance of the fragment's corrected m/z."""
    error = mz - fragment_mz[:, None]
    if mass.unit == "ppm":
        error *= 1e6 / fragment_mz[:, None]
    expected = mass.error(fragment_mz, np.full(len(fragment_mz), rt_minutes))
    return np.abs(error - expected[:, None]) <= mass.tolerance


def _voltage(volts: np.ndarray, signal: np.ndarray, stored: float) -> float:
    """Of the scans' FAIMS voltages, the one that the search reported, or else the one with the most signal."""
    distinct, which = np.unique(volts, return_inverse=True)
    if not len(distinct):
        return 0.0
    is_stored = np.abs(distinct - stored) < SAME_VOLTS
    return distinct[is_stored.argmax() if stored and is_stored.any() else np.bincount(which, signal).argmax()]
