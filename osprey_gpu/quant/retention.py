"""Corrections that depend on retention time. Values are log2, as [peptide, sample]; all samples are fitted at once."""

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant.stats import counts, mean, median, ratio

MIN_PEPTIDES = 20  # for a curve
ROBUST_ROUNDS = 3
ANCHOR_SPACING = 0.01  # of the gradient: LOWESS is fitted this far apart and interpolated between


def rt_lowess_normalize(data: ArrayLike, rt: ArrayLike, frac: float = 0.3, n_grid_points: int = 100) -> np.ndarray:
    """Move each sample's LOWESS curve of abundance along RT onto the median of those curves.

    A sample with too few peptides for a curve, and a peptide without an RT, get the shift of median normalisation.
    """
    values, times = np.asarray(data, dtype=float), np.asarray(rt, dtype=float)
    medians = median(values, 0)
    shift = np.tile(medians - median(medians), (len(values), 1))
    timed = np.flatnonzero(~np.isnan(times))
    timed = timed[np.argsort(times[timed], kind="stable")]
    fitted = np.flatnonzero(counts(values[timed], 0) >= MIN_PEPTIDES)
    if len(fitted) and np.ptp(times[timed]) > 0:
        x, cells = times[timed], np.ix_(timed, fitted)
        grid = np.linspace(x[0], x[-1], n_grid_points)
        curves = _interpolate(grid, *lowess(x, values[cells], frac))
        shift[cells] = _interpolate(x, grid, curves - median(curves, 1)[:, None])
    return values - shift


def lowess(x: np.ndarray, y: np.ndarray, frac: float) -> tuple[np.ndarray, np.ndarray]:
    """Cleveland's robust local lines through each column of `y`, along sorted `x`: anchors, and the fits at them.

    The columns share their neighbourhoods, so a local fit of all of them is two matrix products.
    """
    anchors = _anchors(x)
    neighbours = min(len(x), max(2, int(frac * len(x) + 1e-10)))
    seen, filled = ~np.isnan(y), np.nan_to_num(y)
    trust, fits = seen.astype(float), np.tile(median(y, 0), (len(anchors), 1))
    for round_ in range(ROBUST_ROUNDS + 1):
        if round_:
            misses = np.abs(y - _interpolate(x, anchors, fits))
            scaled = np.minimum(misses / np.maximum(6 * median(misses, 0), 1e-12), 1)
            trust = np.where(seen, (1 - scaled**2) ** 2, 0)
        weighted = trust * filled
        for row, anchor in enumerate(anchors):
            start = np.searchsorted((x[:-neighbours] + x[neighbours:]) / 2, anchor)
            near = slice(start, start + neighbours)
            offset = x[near] - anchor
            kernel = (1 - (np.abs(offset) / max(-offset[0], offset[-1], 1e-12)) ** 3) ** 3
            powers = np.stack([kernel, kernel * offset, kernel * offset**2])
            (weight, *x_sums), y_sums = powers @ trust[near], powers[:2] @ weighted[near]
            mean_x, mean_xx, mean_y, mean_xy = ratio(np.array([*x_sums, *y_sums]), weight)
            line = mean_y - mean_x * (mean_xy - mean_x * mean_y) / np.maximum(mean_xx - mean_x**2, 1e-12)
            fits[row] = np.where(np.isnan(line), fits[row], line)
    return anchors, fits


def rt_correction_from_reference(
    data: ArrayLike, rt: ArrayLike, reference_mask: ArrayLike, batch: ArrayLike | None = None, spline_df: int = 5
) -> np.ndarray:
    """Remove a cubic spline of the deviation from the mean of all reference samples.

    With `batch`, the curve of a batch is learned from its references and applied to all its samples, and a batch
    without references is left alone. Without it, each sample gets its own curve.
    """
    from scipy.interpolate import BSpline

    values, times = np.array(data, dtype=float), np.asarray(rt, dtype=float)
    is_reference = np.asarray(reference_mask, dtype=bool)
    timed = np.flatnonzero(~np.isnan(times))
    if not is_reference.any() or len(np.unique(times[timed])) < max(MIN_PEPTIDES, 2 * spline_df):
        raise OspreyError(
            f"RT correction needs reference samples and {max(MIN_PEPTIDES, 2 * spline_df)} timed peptides"
        )
    knots = np.pad(np.quantile(np.unique(times[timed]), np.linspace(0, 1, spline_df - 2)), 3, mode="edge")
    basis = BSpline.design_matrix(times[timed], knots, 3).toarray()
    deviation = values[timed] - mean(values[timed][:, is_reference])[:, None]
    groups = np.arange(values.shape[1]) if batch is None else np.asarray(batch)
    for members in np.unique(groups)[:, None] == groups:
        drift = mean(deviation[:, members if batch is None else members & is_reference])
        seen = ~np.isnan(drift)
        if seen.sum() >= MIN_PEPTIDES:
            values[np.ix_(timed, members)] -= (basis @ np.linalg.lstsq(basis[seen], drift[seen])[0])[:, None]
    return values


def _anchors(x: np.ndarray) -> np.ndarray:
    """Points of `x` from its first to its last, each as far from the one before as the spacing allows."""
    distinct = np.unique(x)
    reach = np.searchsorted(distinct, distinct + ANCHOR_SPACING * np.ptp(x), "right")
    chosen = [0]
    while chosen[-1] < len(distinct) - 1:
        chosen.append(max(min(reach[chosen[-1]], len(distinct) - 1) - 1, chosen[-1] + 1))
    return distinct[chosen]


def _interpolate(x: np.ndarray, known_x: np.ndarray, known_y: np.ndarray) -> np.ndarray:
    """np.interp for every column of `known_y`."""
    place = np.interp(x, known_x, np.arange(len(known_x)))
    left = np.minimum(place.astype(int), len(known_x) - 2)
    return known_y[left] + (place - left)[:, None] * np.diff(known_y, axis=0)[left]
