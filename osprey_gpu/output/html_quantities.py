"""The search report's section on missing values and variation, by sample and by condition."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from osprey_gpu import charts
from osprey_gpu.charts import Boxes, Chart, Html, Line
from osprey_gpu.output.html_axis import InjectionAxis
from osprey_gpu.output.html_detections import values_per_sample
from osprey_gpu.results.quantities import SampleQuantities

MAX_CELLS = 1_000_000  # of a matrix; beyond, evenly spaced rows stand for all in the CVs
MIN_CV_VALUES = 3  # or all of a condition that has two samples
SD_PER_MAD = 1.4826  # of a normal distribution
USUAL_CV_LIMIT_PERCENT = 20


@dataclass(frozen=True)
class _Level:
    """Precursors or protein groups."""

    name: str
    samples_with_value: np.ndarray  # for each row that has any
    percent_missing: np.ndarray  # by sample
    log2: np.ndarray  # [row, sample], of at most MAX_CELLS
    is_thinned: bool


def quantities_section(quantities: SampleQuantities) -> Iterator[Html]:
    levels = [_level("precursors", quantities.precursors), _level("protein groups", quantities.proteins)]
    levels = [level for level in levels if len(level.log2)]
    if len(quantities.design) < 2 or not levels:
        return
    axis = InjectionAxis.of_samples(quantities.design)
    usable = {name: (axis.conditions == name) & ~quantities.is_failed for name in np.unique(axis.conditions).tolist()}
    members = {name: np.flatnonzero(own) for name, own in usable.items() if own.any()}
    cvs = [{name: percent_cvs(level.log2[:, own]) for name, own in members.items()} for level in levels]

    figures = [
        axis.chart(f"Missing {level.name}", level.percent_missing, "% of those in any sample", (0, 10))
        for level in levels
    ]
    figures.append(_completeness(levels, len(quantities.design)))
    if any(len(own) > 1 for own in members.values()):
        figures += [_cv_boxes(level, own, axis) for level, own in zip(levels, cvs, strict=True)]
        by_sample = np.full(len(quantities.design), np.nan)
        for own in members.values():
            by_sample[own] = percent_cv_of_samples(levels[0].log2[:, own])
        figures.append(axis.chart("Each sample against its condition", by_sample, "Typical precursor CV (%)", (0, 10)))
    figures.sort(key=lambda figure: -figure.columns)  # so that the narrow ones fill a row

    explanation = "Normalised quantities, with nothing filled in. CVs and the table leave out blank and failed samples."
    if "" in members:
        explanation += " No sample sheet gives conditions, so the CVs are over all samples and include biology."
    if levels[0].is_thinned:
        explanation += f" The CVs are of {len(levels[0].log2):,} evenly spaced {levels[0].name}."
    yield charts.section("Missing values and CVs", explanation, charts.grid(figures), _table(levels, members, cvs))


def percent_cvs(log2: np.ndarray) -> np.ndarray:
    """For each row, 100 * SD / mean on the linear scale; NaN for a row with too few values."""
    enough = np.count_nonzero(~np.isnan(log2), axis=1) >= np.clip(log2.shape[1], 2, MIN_CV_VALUES)
    linear = np.exp2(log2[enough], dtype=float)
    cvs = np.full(len(log2), np.nan)
    if enough.any():
        cvs[enough] = 100 * np.nanstd(linear, axis=1, ddof=1) / np.nanmean(linear, axis=1)
    return cvs


def percent_cv_of_samples(log2: np.ndarray) -> np.ndarray:
    """For each sample, the CV that its distance from the others implies: 100 * ln 2 * 1.4826 * median |d|.

    d = (value - the row's mean) * sqrt(n / (n - 1)), for a row of n values, has the SD of one value.
    """
    counts = np.count_nonzero(~np.isnan(log2), axis=1)
    values, counts = log2[counts > 1], counts[counts > 1, None]
    deviations = (values - np.nansum(values, axis=1, keepdims=True) / counts) * np.sqrt(counts / (counts - 1))
    distances = (np.abs(column[~np.isnan(column)]) for column in deviations.T)
    return 100 * np.log(2) * SD_PER_MAD * np.array([np.median(own) if len(own) else np.nan for own in distances])


def _level(name: str, log2: np.ndarray) -> _Level:
    samples_with_value = np.zeros(len(log2), np.int64)
    for column in log2.T:
        samples_with_value += ~np.isnan(column)
    rows = np.flatnonzero(samples_with_value)
    percent_missing = 100 * (1 - values_per_sample(log2) / max(len(rows), 1))
    stride = len(rows) * log2.shape[1] // MAX_CELLS + 1
    return _Level(name, samples_with_value[rows], percent_missing, log2[rows[::stride]], stride > 1)


def _completeness(levels: list[_Level], samples: int) -> Chart:
    lines = []
    for level in levels:
        in_exactly = np.bincount(level.samples_with_value, minlength=samples + 1)[1:]
        in_at_least = np.cumsum(in_exactly[::-1])[::-1]
        lines.append(Line(100 * np.arange(1, samples + 1) / samples, 100 * in_at_least / in_at_least[0], level.name))
    x_label = "With a value in at least this % of the samples"
    return Chart("Completeness", lines, x_label, "%", y_limits=(0, 104), height=140)


def _cv_boxes(level: _Level, cvs: dict[str, np.ndarray], axis: InjectionAxis) -> Chart:
    quantiles = np.array([Boxes.quantiles_of(values) for values in cvs.values()])
    colours = np.array([axis.colour(name) for name in cvs])
    boxes = [
        Boxes(np.where((colours == colour)[:, None], quantiles, np.nan), colour=colour)
        for colour in np.unique(colours).tolist()
    ]
    names = [name or "all samples" for name in cvs]
    limits = (0, 1.05 * np.fmax.reduce(quantiles, axis=None))
    return Chart(f"CVs of {level.name}", boxes, "", "CV (%)", categories=names, y_limits=limits, height=140)


def _table(levels: list[_Level], members: dict[str, np.ndarray], cvs: list[dict[str, np.ndarray]]) -> Html:
    header = ["Condition", "Samples"]
    for level in levels:
        header += [f"{level.name.capitalize()} missing (%)", "Median CV (%)", f"CV under {USUAL_CV_LIMIT_PERCENT}% (%)"]
    rows = []
    for name, own in members.items():
        row: list[object] = [name or "all samples", len(own)]
        for level, of_level in zip(levels, cvs, strict=True):
            known = of_level[name][~np.isnan(of_level[name])]
            row.append(level.percent_missing[own].mean())
            row += [np.median(known), 100 * np.mean(known < USUAL_CV_LIMIT_PERCENT)] if len(known) else [None, None]
        rows.append(row)
    return charts.table(header, rows)
