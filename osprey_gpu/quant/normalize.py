"""Normalisations that make samples comparable. Each takes and returns log2 values as [feature, sample]."""

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.quant.stats import counts, median
from osprey_gpu.results.normalization import median_ratios


def median_normalize(data: ArrayLike) -> np.ndarray:
    """Shift each sample's median to the median of those medians."""
    values = np.asarray(data, dtype=float)
    medians = median(values, 0)
    return values - (medians - median(medians))


def median_ratio_normalize(data: ArrayLike) -> np.ndarray:
    """Shift each sample by its median ratio to the mean sample, feature by feature.

    The median of a sample moves when features are missing from it or truly absent; that of its ratios hardly does.
    """
    values = np.asarray(data, dtype=float)
    return values - median_ratios(values, np.arange(values.shape[1]))


def quantile_normalize(data: ArrayLike) -> np.ndarray:
    """Give every sample the mean distribution. Ties share their mean rank."""
    values = np.array(data, dtype=float)
    measured = counts(values, 0)
    ordered = {sample: np.sort(values[:, sample])[: measured[sample]] for sample in np.flatnonzero(measured)}
    grid = np.linspace(0, 1, len(values))
    target = np.zeros(len(values))
    for own in ordered.values():
        target += np.interp(grid, np.linspace(0, 1, len(own)), own) / len(ordered)
    for sample, own in ordered.items():
        column = values[:, sample]
        rank = (np.searchsorted(own, column, "left") + np.searchsorted(own, column, "right") - 1) / 2
        values[:, sample] = np.where(np.isnan(column), np.nan, np.interp(rank / max(len(own) - 1, 1), grid, target))
    return values


def vsn_normalize(data: ArrayLike, optimize_params: bool = False) -> np.ndarray:
    """skyline-prism's VSN: arcsinh(a x area), where a is 1 / the sample's median area, or is optimised from there.

    The result is not on the log2 scale: differences are natural logarithms for intense peptides, and less for weak.
    """
    linear = np.exp2(np.asarray(data, dtype=float))
    scale = 1 / median(linear, 0)
    if optimize_params:
        scale = np.array([_evenest_scale(column, start) for column, start in zip(linear.T, scale, strict=True)])
    return np.arcsinh(linear * scale)


def _evenest_scale(areas: np.ndarray, start: float) -> float:
    """The scale at which windows of the sorted values have the most even variances."""
    from scipy.optimize import minimize

    ordered = np.sort(areas[~np.isnan(areas)])
    width = max(100, len(ordered) // 20)
    if len(ordered) <= width + width // 4:
        return start

    def unevenness(scale: np.ndarray) -> float:
        if scale[0] <= 0:
            return np.inf
        windows = np.lib.stride_tricks.sliding_window_view(np.arcsinh(scale[0] * ordered[:-1]), width)
        variances = windows[:: width // 4].var(axis=1)
        return variances.std() / max(variances.mean(), np.finfo(float).tiny)

    fit = minimize(unevenness, [start], method="Nelder-Mead", options={"maxiter": 500})
    return fit.x[0] if fit.success else start
