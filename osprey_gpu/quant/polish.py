"""Tukey's median polish, on one matrix or a stack of them."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant.stats import median


@dataclass(frozen=True)
class Polish:
    """value = row_effects + col_effects + residuals. The row effects have median 0, so a column's is its abundance."""

    row_effects: np.ndarray
    col_effects: np.ndarray
    residuals: np.ndarray


def tukey_median_polish(matrix: ArrayLike, max_iter: int = 20, tol: float = 1e-4) -> Polish:
    """Polish log2 values given as [row, sample] or [matrix, row, sample]. NaN is missing.

    Each matrix stops by itself, when a sweep of rows and columns moves none of its cells by `tol`.
    """
    values = np.array(matrix, dtype=float)
    if values.ndim not in (2, 3) or not values.size:
        raise OspreyError(f"median polish needs a [row, sample] matrix or a stack of them, not shape {values.shape}")
    residuals = values if values.ndim == 3 else values[None]
    rows, columns = np.zeros(residuals.shape[:2]), np.zeros(residuals.shape[::2])
    active, moving = np.arange(len(residuals)), residuals
    for _ in range(max_iter):
        row_step = median(moving, 2)
        moving -= row_step[:, :, None]
        column_step = median(moving, 1)
        moving -= column_step[:, None, :]
        rows[active] += row_step
        columns[active] += column_step
        highest, lowest = (end.reduce(row_step, 1) + end.reduce(column_step, 1) for end in (np.fmax, np.fmin))
        unsettled = np.maximum(highest, -lowest) >= tol
        residuals[active[~unsettled]] = moving[~unsettled]
        active, moving = active[unsettled], moving[unsettled]
        if not len(active):
            break
    residuals[active] = moving
    level = median(rows, 1)[:, None]
    return Polish((rows - level).reshape(values.shape[:-1]), (columns + level).reshape(values[..., 0, :].shape), values)
