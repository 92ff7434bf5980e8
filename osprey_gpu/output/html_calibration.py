"""The search report's section on retention-time and mass calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Chart, Histogram, Html, Line, Points, Span
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.results.tables import RunSummary

MAX_RUNS_DRAWN = 24
LEVELS = ("ms2", "ms1")
UNITS = {"ppm": "ppm", "mz": "m/z"}
MAX_CURVES_NAMED = 6
MAX_CURVE_POINTS = 100
OUTLYING_PERCENT = 1  # at either end of the library's times
OUTLYING_MARGIN = 0.2  # of the span of the rest: a time further out is left off the plot
RT_LABELS = ("Library or predicted time (its own unit)", "Retention time in the run (min)")


def calibration_section(runs: Sequence[RunSummary]) -> Html:
    calibrated = [run for run in runs if run.calibration.calibrated]
    explanation = "Mass errors are before correction; the band is the tolerance that was searched, around the offset."
    figures: list[Chart] = []
    if calibrated:
        figures += _details(min(calibrated, key=lambda run: run.precursors))
    else:
        explanation = "No run was calibrated, so the search used wide tolerances."
    if len(calibrated) > 1:
        drawn = np.linspace(0, len(calibrated) - 1, min(len(calibrated), MAX_RUNS_DRAWN)).round().astype(int)
        figures.append(_curves([calibrated[number] for number in drawn]))
        explanation += " The run with the fewest detections is shown in detail."
    return charts.section("Calibration", explanation, charts.grid(figures), _table(runs))


def _curves(runs: Sequence[RunSummary]) -> Chart:
    limits = _library_limits(runs)
    lines = [_curve(run, limits, run.name if len(runs) <= MAX_CURVES_NAMED else "") for run in runs]
    return Chart(f"Retention time in {len(runs)} runs", lines, *RT_LABELS, columns=3)


def _library_limits(runs: Sequence[RunSummary]) -> tuple[float, float]:
    """The range of the library times of the calibrants, less stray ones, which would squeeze the rest into a line."""
    times = np.concatenate([run.calibration.points.get("library_rt") or run.calibration.library_rt for run in runs])
    low = np.percentile(times, OUTLYING_PERCENT, method="higher")
    high = np.percentile(times, 100 - OUTLYING_PERCENT, method="lower")
    margin = OUTLYING_MARGIN * abs(high - low)
    usual = times[(times >= min(low, high) - margin) & (times <= max(low, high) + margin)]
    return float(usual.min()), float(usual.max())


def _curve(run: RunSummary, limits: tuple[float, float], label: str) -> Line:
    library_rt = np.linspace(*limits, MAX_CURVE_POINTS)
    return Line(library_rt, run.calibration.to_run_rt(library_rt), label)


def _fit(run: RunSummary) -> Chart:
    low, high = _library_limits([run])
    library_rt, run_rt = (np.array(run.calibration.points.get(name, [])) for name in ("library_rt", "run_rt_minutes"))
    usual = (library_rt >= low) & (library_rt <= high)
    label = "precursors" if usual.all() else f"precursors ({np.count_nonzero(~usual)} far off)"
    marks: list[charts.Mark] = [Points(library_rt[usual], run_rt[usual], label), _curve(run, (low, high), "fit")]
    return Chart(f"Retention time: {run.name}", marks, *RT_LABELS)


def _details(run: RunSummary) -> Iterator[Chart]:
    calibration = run.calibration
    yield _fit(run)
    for level in LEVELS:
        mass: MassCalibration = getattr(calibration, level)
        if len(errors := _errors(run, level)):
            middle = typical_mass_error(run, level)
            band = Span(middle - mass.tolerance, middle + mass.tolerance, "tolerance", charts.GREY)
            title = f"{level.upper()} mass error: {run.name}"
            yield Chart(title, [band, Histogram(errors, "precursors")], f"Error ({UNITS[mass.unit]})", "Count")


def _errors(run: RunSummary, level: str) -> np.ndarray:
    errors = np.array(run.calibration.points.get(f"{level}_error", []), dtype=float)
    return errors[np.isfinite(errors)]


def typical_mass_error(run: RunSummary, level: str) -> float:
    """The calibrants' median before correction, in the calibration's unit; NaN without any."""
    errors = _errors(run, level)
    return float(np.median(errors)) if len(errors) else np.nan


def _table(runs: Sequence[RunSummary]) -> Html:
    header = ["Run", "RT SD (min)", "RT tolerance (min)"]
    header += [f"{level.upper()} {figure}" for level in LEVELS for figure in ("offset", "SD", "tolerance", "unit")]
    rows = []
    for run in runs:
        calibration = run.calibration
        row = [
            run.name,
            calibration.rt_sd_minutes if calibration.calibrated else None,
            calibration.rt_tolerance_minutes,
        ]
        for level in LEVELS:
            mass: MassCalibration = getattr(calibration, level)
            row += [typical_mass_error(run, level), float(mass.sd) or None, float(mass.tolerance), UNITS[mass.unit]]
        rows.append(row)
    return charts.table(header, rows)
