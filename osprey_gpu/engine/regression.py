"""Robust fits for calibration."""

import numpy as np

KNOTS = 48
ROBUST_ROUNDS = 3
HUBER_ROUNDS = 5
MIN_NEIGHBOURS = 30  # in a local line: with fewer it follows the noise
# Predictions have heavy tails, which the median alone would cut off. So their SD is read from this quantile.
TAIL_QUANTILE, SDS_AT_TAIL_QUANTILE, MAX_TAIL_WIDENING = 0.98, 2.33, 2.0


def robust_sd(values: np.ndarray) -> float:
    """From the median absolute value: for residuals around zero."""
    return 1.4826 * float(np.median(np.abs(values)))


def tailed_sd(residuals: np.ndarray) -> float:
    """The robust SD, widened where the tails are heavy."""
    core_sd = robust_sd(residuals)
    tail_sd = np.quantile(np.abs(residuals), TAIL_QUANTILE) / SDS_AT_TAIL_QUANTILE
    return float(np.clip(tail_sd, core_sd, MAX_TAIL_WIDENING * core_sd))


def _bisquare(residuals: np.ndarray) -> np.ndarray:
    return np.maximum(1 - (residuals / (4.05 * robust_sd(residuals) + 1e-9)) ** 2, 0) ** 2 + 1e-9


def loess(x: np.ndarray, y: np.ndarray, bandwidth: float, span: tuple[float, float]) -> tuple[np.ndarray, np.ndarray]:
    """Knots of a never-descending robust LOESS curve (Cleveland 1979), carried on straight to the ends of `span`.

    Each local line is fitted to the nearest `bandwidth` of the points.
    """
    knots = np.unique(np.quantile(x, np.linspace(0, 1, KNOTS)))
    offset = x - knots[:, None]
    neighbours = min(len(x) - 1, max(int(bandwidth * len(x)), MIN_NEIGHBOURS))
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


def robust_fit(design: np.ndarray, y: np.ndarray, ridge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Coefficients, and the weight that each point ends with. `ridge` shrinks each coefficient, in points' worth.

    The weights are Huber's: an outlier counts less but never nothing, so a stretch beyond a step is still seen.
    """
    weights = np.ones(len(y))
    for _ in range(HUBER_ROUNDS):
        weighted = design * weights[:, None]
        coefficients = np.linalg.solve(weighted.T @ design + np.diag(ridge + 1e-6), weighted.T @ y)
        residuals = y - design @ coefficients
        weights = np.minimum(1, (robust_sd(residuals) + 1e-9) / (np.abs(residuals) + 1e-12))
    return coefficients, weights


def without_outliers(design: np.ndarray, y: np.ndarray, ridge: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """A `robust_fit` once more with bisquare weights, under which outliers that lie on one side pull at nothing."""
    for _ in range(ROBUST_ROUNDS):
        weighted = design * _bisquare(y - design @ coefficients)[:, None]
        coefficients = np.linalg.solve(weighted.T @ design + np.diag(ridge + 1e-6), weighted.T @ y)
    return coefficients


def best_step(design: np.ndarray, residuals: np.ndarray, weights: np.ndarray, margin: int) -> tuple[int, float]:
    """The row from which a step explains most of the residuals, and the weighted sum of squares that it explains.

    For a step s that is (r.s)^2 / (s.s - |Q's|^2), with Q an orthonormal basis of what is already fitted. Sums from
    the last row backwards give it for every s at once. At least `margin` rows lie on each side.
    """
    root = np.sqrt(weights)
    basis = np.linalg.qr(design * root[:, None])[0]
    along, length, fitted = (
        np.cumsum(values[::-1], axis=0)[::-1] for values in (weights * residuals, weights, basis * root[:, None])
    )
    gain = along**2 / np.maximum(length - (fitted**2).sum(axis=1), 1.0)
    row = margin + int(np.argmax(gain[margin:-margin]))
    return row, float(gain[row])
