"""Statistics along an axis in which NaN is a missing value. Where nothing is measured they give NaN, silently."""

import numpy as np


def median(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """As np.nanmedian, which is ten times slower on short axes and warns where nothing is measured."""
    size = values.shape[axis]
    if not size:
        return np.full_like(values.sum(axis), np.nan)
    ordered = np.sort(values, axis)  # NaN goes last
    if not np.isnan(ordered.take(-1, axis)).any():
        return (ordered.take((size - 1) // 2, axis) + ordered.take(size // 2, axis)) / 2
    count = (~np.isnan(ordered)).sum(axis, keepdims=True)
    low, high = (np.take_along_axis(ordered, place, axis) for place in ((count - 1) // 2, count // 2))
    return ((low + high) / 2).squeeze(axis)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """NaN where the divisor is not positive."""
    return top / np.where(bottom > 0, bottom, np.nan)


def counts(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return (~np.isnan(values)).sum(axis)


def total(values: np.ndarray, axis: int = -1) -> np.ndarray:
    """The sum of what is measured; NaN where nothing is."""
    return np.where(counts(values, axis) > 0, np.nansum(values, axis), np.nan)


def mean(values: np.ndarray, axis: int = -1) -> np.ndarray:
    return ratio(np.nansum(values, axis), counts(values, axis))


def variance(values: np.ndarray, axis: int = -1, ddof: int = 1) -> np.ndarray:
    deviations = values - np.expand_dims(mean(values, axis), axis)
    return ratio(np.nansum(deviations**2, axis), counts(values, axis) - ddof)


def cv(linear: np.ndarray, axis: int = -1) -> np.ndarray:
    return ratio(np.sqrt(variance(linear, axis)), mean(linear, axis))


def standard_error(log2_block: np.ndarray) -> np.ndarray:
    """Of each [group, sample] level, from how much the group's rows disagree about it."""
    centred = log2_block - mean(log2_block, 2)[:, :, None]
    return np.sqrt(ratio(variance(centred, 1), counts(centred, 1)))


def residuals(log2_block: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """What is left of [group, row, sample] values without the [group, sample] levels and each row's median."""
    centred = log2_block - levels[:, None, :]
    return centred - median(centred, 2)[:, :, None]
