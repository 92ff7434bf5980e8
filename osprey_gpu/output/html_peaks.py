"""The search report's sections on the peaks: their drift from run to run, and their widths, times and areas."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Chart, Histogram, Html
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.output.html_axis import InjectionAxis
from osprey_gpu.output.html_calibration import LEVELS, UNITS, typical_mass_error
from osprey_gpu.results.design import Design
from osprey_gpu.results.normalization import median_ratios
from osprey_gpu.results.tables import Results, RunSummary

MAX_FOLLOWED = 3000  # precursors: enough for a run's medians, and 12 MB a measure at 1,000 runs
MIN_SHARED = 5  # precursors that a run must share with others to be compared with them
MAX_BINS = 40
# Changes smaller than these are of no concern, so an axis spans at least as much to either side.
SLIGHT_SHIFT_SECONDS = 5
SLIGHT_MASS_ERROR = {"ppm": 2, "mz": 0.05}
SLIGHT_LOG2_SIGNAL = 0.5


@dataclass(frozen=True)
class FollowedPeaks:
    """Evenly spaced precursors in every run, as [precursor, run]. NaN where one is neither detected nor transferred."""

    apex_minutes: np.ndarray
    width_seconds: np.ndarray  # between the boundaries
    log2_area: np.ndarray


def follow_peaks(results: Results) -> FollowedPeaks:
    stride = len(results.precursors.entry) // MAX_FOLLOWED + 1
    shape = len(results.precursors.entry[::stride]), len(results.runs)
    peaks = FollowedPeaks(*(np.full(shape, np.nan, np.float32, order="F") for _ in range(3)))
    for run in range(len(results.runs)):
        seen = results.observations(run)
        found = np.flatnonzero((seen.precursor % stride == 0) & (seen.evidence != Evidence.INTEGRATED))
        rows, area = seen.precursor[found] // stride, seen.area[found]
        peaks.apex_minutes[rows, run] = seen.apex_rt[found]
        peaks.width_seconds[rows, run] = 60 * (seen.end_rt[found] - seen.start_rt[found])
        peaks.log2_area[rows, run] = np.log2(np.where(area > 0, area, np.nan))
    return peaks


def shift_of_runs(values: np.ndarray) -> np.ndarray:
    """For each run, the median over precursors of (its value - the precursor's mean), with 0 for the median run.

    Comparing each precursor with itself keeps the runs' different sets of detections out of the result.
    """
    is_known = ~np.isnan(values)
    shared = np.count_nonzero(is_known[is_known.sum(axis=1) > 1], axis=0)
    comparable = np.flatnonzero(shared >= MIN_SHARED)
    shifts = np.full(values.shape[1], np.nan)
    shifts[comparable] = median_ratios(values, comparable)
    return shifts


def drift_section(runs: Sequence[RunSummary], peaks: FollowedPeaks, design: Design) -> Iterator[Html]:
    if len(runs) < 2 or not len(peaks.apex_minutes):
        return
    axis = InjectionAxis.of_runs(design, runs)
    shift_seconds = 60 * shift_of_runs(peaks.apex_minutes)
    # Widths are whole numbers of scan cycles, so their median would move in steps.
    counts = np.count_nonzero(~np.isnan(peaks.width_seconds), axis=0)
    mean_width = np.nansum(peaks.width_seconds, axis=0) / np.where(counts >= MIN_SHARED, counts, np.nan)
    figures = [
        axis.chart("Retention time shift", shift_seconds, "Shift (s)", _around_zero(SLIGHT_SHIFT_SECONDS)),
        axis.chart("Peak width", mean_width, "Mean width (s)", (0, 1)),
        axis.chart("Signal", shift_of_runs(peaks.log2_area), "log2 area ratio", _around_zero(SLIGHT_LOG2_SIGNAL)),
        *_mass_drift(runs, axis),
    ]
    explanation = "Times and areas are of the same precursors, against the median run. Nothing here is corrected."
    if np.isnan(design.injection_order).all():
        explanation += " No sample sheet gives the injection order, so the runs stand in order of name."
    yield charts.section("Drift", explanation, charts.grid(figures))


def _mass_drift(runs: Sequence[RunSummary], axis: InjectionAxis) -> Iterator[Chart]:
    for level in LEVELS:
        errors = np.array([typical_mass_error(run, level) for run in runs])
        units = np.array([getattr(run.calibration, level).unit for run in runs])
        for unit in np.unique(units[~np.isnan(errors)]).tolist():
            alike = np.where(units == unit, errors, np.nan)
            title, label = f"{level.upper()} mass error", f"Median error ({UNITS[unit]})"
            yield axis.chart(title, alike, label, _around_zero(SLIGHT_MASS_ERROR[unit]))


def _around_zero(reach: float) -> tuple[float, float]:
    return -reach, reach


def peaks_section(peaks: FollowedPeaks) -> Iterator[Html]:
    if np.isnan(peaks.apex_minutes).all():
        return
    figures = [
        Chart("Peak widths", [_width_histogram(peaks.width_seconds)], "Width between boundaries (s)", "Peaks"),
        Chart("Detections along the gradient", [Histogram(peaks.apex_minutes)], "Retention time (min)", "Peaks"),
        Chart("Peak areas", [Histogram(peaks.log2_area * np.log10(2))], "log10 (intensity \xd7 min)", "Peaks"),
    ]
    explanation = f"The detected and transferred peaks of up to {MAX_FOLLOWED:,} precursors, evenly spaced."
    yield charts.section("Peaks", explanation, charts.grid(figures))


def _width_histogram(widths: np.ndarray) -> Histogram:
    """Widths are whole numbers of scan cycles, so bins narrower than a cycle would draw a comb."""
    seconds = widths[~np.isnan(widths)]
    cycle = float(np.diff(np.percentile(seconds, np.arange(5, 96))).max())
    step = max(cycle, float(seconds.max()) / MAX_BINS, 0.01)
    return Histogram(seconds, bins=step * (np.arange(seconds.max() / step + 2) - 0.5))
