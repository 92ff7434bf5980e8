"""Robust fits for calibration."""

import numpy as np

KNOTS = 48
ROBUST_ROUNDS = 3


def robust_sd(values: np.ndarray) -> float:
    """From the median absolute value: for residuals around zero."""
    return 1.4826 * float(np.median(np.abs(values)))


def _bisquare(residuals: np.ndarray) -> np.ndarray:
    return np.maximum(1 - (residuals / (4.05 * robust_sd(residuals) + 1e-9)) ** 2, 0) ** 2 + 1e-9


def loess(x: np.ndarray, y: np.ndarray, bandwidth: float, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Knots of a never-descending robust LOESS curve (Cleveland 1979), carried on straight to the ends of `span`.

    Each local line is fitted to the nearest `bandwidth` of the points.
    """
    knots = np.unique(np.quantile(x, np.linspace(0, 1, KNOTS)))
    offset = x - knots[:, None]
    neighbours = min(len(x) - 1, max(int(bandwidth * len(x)), 10))
    reach = np.partition(np.abs(offset), neighbours, axis=1)[:, neighbours, None]
    near = np.maximum(1 - np.abs(offset / (1.001 * reach + 1e-9)) ** 3, 0) ** 3
    trust = np.ones(len(x))
    for _ in range(ROBUST_ROUNDS + 1):
        weight = near * trust
        weight /= weight.sum(axis=1, keepdims=True)
        mean_offset, mean_y = (weight * offset).sum(axis=1), (weight * y).sum(axis=1)
        centred = offset - mean_offset[:, None]
        slope = (weight * centred * y).sum(axis=1) / ((weight * centred**2).sum(axis=1) + 1e-12)
        fitted = mean_y - slope * mean_offset
        trust = _bisquare(y - np.interp(x, knots, fitted))
    ends = np.array([min(span[0], knots[0]) - 1e-3, max(span[1], knots[-1]) + 1e-3])
    beyond = fitted[[0, -1]] + np.maximum(slope[[0, -1]], 0) * (ends - knots[[0, -1]])
    fitted = np.r_[beyond[0], fitted, beyond[1]]
    rising = (np.maximum.accumulate(fitted) + np.minimum.accumulate(fitted[::-1])[::-1]) / 2
    return np.r_[ends[0], knots, ends[1]], rising


def robust_plane(x: np.ndarray, y: np.ndarray) -> tuple[float, np.ndarray]:
    """Intercept and slopes of y on the columns of x. Slopes shrink towards zero when there are few points."""
    centre, scale = x.mean(axis=0), x.std(axis=0) + 1e-9
    design = np.c_[np.ones(len(x)), (x - centre) / scale]
    ridge = np.diag([0.0] + [20.0] * x.shape[1])
    residuals = y - np.median(y)
    for _ in range(ROBUST_ROUNDS):
        weighted = design * _bisquare(residuals)[:, None]
        solution = np.linalg.solve(np.einsum("ij,ik->jk", weighted, design) + ridge, np.einsum("ij,i", weighted, y))
        residuals = y - np.einsum("ij,j", design, solution)
    slopes = solution[1:] / scale
    return float(solution[0] - (slopes * centre).sum()), slopes
