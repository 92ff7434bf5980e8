"""Charts of log2 [feature, sample] values. Each is SVG text: a notebook draws it, and it can be saved as a file."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.charts import GREY, PALETTE, Boxes, Chart, HeatMap, Histogram, Html, Line, Points, to_svg
from osprey_gpu.quant import retention, stats
from osprey_gpu.quant.validation import cvs, principal_components

TYPE_COLOURS = {"experimental": PALETTE[0], "reference": PALETTE[1], "qc": PALETTE[2], "blank": GREY}
MAX_CURVES = 48
MAX_CV_PERCENT = 100


def plot_intensity_distribution(
    data: ArrayLike, names: Sequence[str], groups: ArrayLike | None = None, title: str = "Intensities"
) -> Html:
    """A box for each sample, coloured by its group, with whiskers at the 5th and 95th percentiles."""
    quantiles = np.array([Boxes.quantiles_of(column) for column in np.asarray(data, dtype=float).T])
    marks = [
        Boxes(np.where(members[:, None], quantiles, np.nan), label, colour)
        for label, colour, members in _groups(groups, len(quantiles))
    ]
    return to_svg(Chart(title, marks, y_label="log2 abundance", categories=list(names), columns=3, height=150))


def plot_pca(data: ArrayLike, names: Sequence[str], groups: ArrayLike | None = None, title: str = "PCA") -> Html:
    """The samples on the first two principal components."""
    scores, shares = principal_components(np.asarray(data, dtype=float))
    marks = [
        Points(scores[members, 0], scores[members, 1], label, colour, np.asarray(names)[members].tolist())
        for label, colour, members in _groups(groups, len(scores))
    ]
    return to_svg(Chart(title, marks, f"PC1 ({shares[0]:.0%})", f"PC2 ({shares[1]:.0%})", height=240))


def plot_sample_correlation_matrix(
    data: ArrayLike, names: Sequence[str], title: str = "Correlation", lowest: float | None = None
) -> Html:
    """Pearson correlations of the samples; pass the columns of the controls for their heat map."""
    limits = None if lowest is None else (lowest, 1.0)
    return to_svg(HeatMap(title, sample_correlations(data), list(names), list(names), "Pearson r", limits=limits))


def plot_cv_distribution(stages: Mapping[str, ArrayLike], samples: ArrayLike, title: str = "CVs") -> Html:
    """The CVs among the chosen `samples`, a mask, in each named stage. The last bin holds all larger ones."""
    percents = {name: 100 * cvs(np.asarray(data, dtype=float), np.asarray(samples)) for name, data in stages.items()}
    top = np.nan_to_num(max(4 * stats.median(values) for values in percents.values()))
    bins = np.linspace(0, np.clip(top, 10, MAX_CV_PERCENT), 41)
    marks = [
        Histogram(np.minimum(values, bins[-1]), f"{name} ({stats.median(values):.1f}%)", bins=bins)
        for name, values in percents.items()
    ]
    return to_svg(Chart(title, marks, "CV (%)", "Count"))


def plot_rt_deviation(
    data: ArrayLike, rt: ArrayLike, groups: ArrayLike | None = None, title: str = "Along RT", reach: float | None = None
) -> Html:
    """A curve for each sample: its smoothed deviation from the mean sample. `reach` fixes the y axis."""
    times, curves = rt_deviations(data, rt)
    marks = [
        Line(times, curve, label, colour)
        for label, colour, members in _groups(groups, curves.shape[1])
        for curve in curves.T[members][:: (members.sum() - 1) // MAX_CURVES + 1]
    ]
    limits = None if reach is None else (-reach, reach)
    return to_svg(Chart(title, marks, "Retention time (min)", "log2 deviation", y_limits=limits))


def rt_deviations(data: ArrayLike, rt: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Medians in bins of equally many peptides: their times, and [bin, sample] deviations."""
    values, times = np.asarray(data, dtype=float), np.asarray(rt, dtype=float)
    order = np.argsort(times)[: stats.counts(times)]
    bins = np.array_split(order, np.clip(len(order) // retention.MIN_PEPTIDES, 1, 25))
    curves = [stats.median(values[rows] - stats.mean(values[rows])[:, None], 0) for rows in bins]
    return np.array([stats.median(times[rows]) for rows in bins]), np.array(curves)


def sample_correlations(data: ArrayLike) -> np.ndarray:
    """Over the features that both samples of a pair have."""
    values = np.asarray(data, dtype=float)
    seen, filled = (~np.isnan(values)).astype(float), np.nan_to_num(values - stats.mean(values, 0))
    pairs = seen.T @ seen
    means = stats.ratio(filled.T @ seen, pairs)
    variances = np.maximum(stats.ratio((filled**2).T @ seen, pairs) - means**2, 0)
    return stats.ratio(stats.ratio(filled.T @ filled, pairs) - means * means.T, np.sqrt(variances * variances.T))


def _groups(groups: ArrayLike | None, samples: int) -> list[tuple[str, str | None, np.ndarray]]:
    labels = np.full(samples, "") if groups is None else np.asarray(groups).astype(str)
    return [(label, TYPE_COLOURS.get(label), labels == label) for label in np.unique(labels).tolist()]
