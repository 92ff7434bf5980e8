"""Arithmetic that every stage shares."""

import numpy as np


def spread(total: np.ndarray, squares: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Sum of squared deviations, with an excess that makes a flat trace correlate with nothing."""
    return np.maximum(squares - total * total / count, 0) + 1e-4 * squares + 1e-6


def pearson(x: np.ndarray, y: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Of [peak, row, column] arrays over their rows, which are zero past each peak's `count`."""
    count = count[:, None].astype(np.float32)
    sum_x, sum_y = x.sum(axis=1), y.sum(axis=1)
    spreads = np.sqrt(spread(sum_x, (x * x).sum(axis=1), count)) * np.sqrt(spread(sum_y, (y * y).sum(axis=1), count))
    return ((x * y).sum(axis=1) - sum_x * sum_y / count) / spreads


def cosine(seen: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Over the last axis."""
    return (seen * expected).sum(axis=-1) / np.sqrt(((seen**2).sum(axis=-1) + 1e-6) * (expected**2).sum(axis=-1))


def heavy_atoms(mass: np.ndarray) -> np.ndarray:
    """The Poisson mean of the number of heavy isotopes in a peptide or fragment (averagine)."""
    return mass / 1800
