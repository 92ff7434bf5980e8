"""The search report's section on retention-time and mass calibration."""

from collections.abc import Iterator, Sequence

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Boxes, Chart, Histogram, Html, Line, Points, Span
from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.results.tables import RunSummary

MAX_RUNS_DRAWN = 24
LEVELS = ("ms2", "ms1")
UNITS = {"ppm": "ppm", "mz": "m/z"}
RT_LABELS = ("Library retention time (its own unit)", "Retention time in the run (min)")


def spread_over(runs: int) -> list[int]:
    """All runs, or an evenly spaced choice of them."""
    return np.linspace(0, runs - 1, min(runs, MAX_RUNS_DRAWN)).round().astype(int).tolist()


def calibration_section(runs: Sequence[RunSummary]) -> Html:
    calibrated = [run for run in runs if run.calibration.calibrated]
    explanation = "Mass errors are before correction; the band is the tolerance that was searched, around the offset."
    figures: list[Chart] = []
    if len(calibrated) > 1:
        figures += _overview([calibrated[number] for number in spread_over(len(calibrated))])
        explanation += " The run with the fewest detections is shown in detail."
    if calibrated:
        figures += _details(min(calibrated, key=lambda run: run.precursors))
    else:
        explanation = "No run was calibrated, so the search used wide tolerances."
    return charts.section("Calibration", explanation, charts.grid(figures), _table(runs))


def _overview(runs: Sequence[RunSummary]) -> Iterator[Chart]:
    few = len(runs) <= 6
    curves = [Line(run.calibration.library_rt, run.calibration.run_rt_minutes, run.name if few else "") for run in runs]
    yield Chart(f"Retention time in {len(runs)} runs", curves, *RT_LABELS)
    for level in LEVELS:
        for unit, unit_name in UNITS.items():
            alike = [run for run in runs if getattr(run.calibration, level).unit == unit and len(_errors(run, level))]
            if alike:
                boxes = Boxes([Boxes.quantiles_of(_errors(run, level)) for run in alike])
                names = [run.name for run in alike]
                yield Chart(
                    f"{level.upper()} mass error per run", [boxes], "", f"Error ({unit_name})", categories=names
                )


def _details(run: RunSummary) -> Iterator[Chart]:
    calibration, points = run.calibration, run.calibration.points
    marks: list[charts.Mark] = [
        Points(points.get("library_rt", []), points.get("run_rt_minutes", []), "precursors"),
        Line(calibration.library_rt, calibration.run_rt_minutes, "fit"),
    ]
    yield Chart(f"Retention time: {run.name}", marks, *RT_LABELS)
    for level in LEVELS:
        mass: MassCalibration = getattr(calibration, level)
        if len(errors := _errors(run, level)):
            middle = _offset(run, level)
            band = Span(middle - mass.tolerance, middle + mass.tolerance, "tolerance", charts.GREY)
            title = f"{level.upper()} mass error: {run.name}"
            yield Chart(title, [band, Histogram(errors, "precursors")], f"Error ({UNITS[mass.unit]})", "Count")


def _errors(run: RunSummary, level: str) -> np.ndarray:
    errors = np.array(run.calibration.points.get(f"{level}_error", []), dtype=float)
    return errors[np.isfinite(errors)]


def _offset(run: RunSummary, level: str) -> float:
    """The typical error. The fitted offset is not: it is the error at m/z 0 and time 0."""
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
            row += [_offset(run, level), float(mass.sd) or None, float(mass.tolerance), UNITS[mass.unit]]
        rows.append(row)
    return charts.table(header, rows)
