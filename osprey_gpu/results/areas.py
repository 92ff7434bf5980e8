"""Fragment weights for the areas: chosen once for each precursor, and the same in every run."""

from collections.abc import Callable, Iterable

import numpy as np

from osprey_gpu.catalogue.table import MAX_FRAGMENTS

CORRELATION_POWER = 4
MIN_SCATTER = 0.01  # a few runs can agree by chance
MIN_SHARE = 0.1  # fragments weaker than this are not lifted to the level of the others

Detections = tuple[np.ndarray, np.ndarray, np.ndarray]
"""One run's detected precursors, and the area and correlation of their fragments."""


def fragment_weights(precursors: int, runs: int, detections: Callable[[], Iterable[Detections]]) -> np.ndarray:
    """[precursor, fragment]. A fragment counts if it follows the peak, and keeps its share from run to run."""
    correlation, count = np.zeros((precursors, MAX_FRAGMENTS), np.float32), np.zeros((precursors, 1), np.float32)
    for precursor, _, run_correlation in detections():
        correlation[precursor] += np.maximum(run_correlation, 0)
        count[precursor] += 1
    weights = (correlation / np.maximum(correlation.max(axis=1, keepdims=True), 1e-9)) ** CORRELATION_POWER + 1e-6
    if runs == 1:
        return weights
    share, squares = np.zeros((2, precursors, MAX_FRAGMENTS))
    for precursor, area, _ in detections():
        run_share = area / np.maximum((area * weights[precursor]).sum(axis=1, keepdims=True), 1e-30)
        share[precursor] += run_share / count[precursor]
        squares[precursor] += run_share.astype(np.float64) ** 2
    scatter = np.maximum(squares - count * share**2, 0) / np.maximum(count - 1, 1) / (share + 1e-3)
    # Dividing by the share keeps one strong fragment, and whatever interferes with it, from deciding the area.
    steady = weights / (scatter + MIN_SCATTER) / (share + MIN_SHARE)
    # Scaled so that the area is, on average, the same as with the first weights.
    mean_area = (steady * share).sum(axis=1, keepdims=True)
    return np.where(mean_area > 0, steady / np.maximum(mean_area, 1e-30), weights).astype(np.float32)
