"""Fragment weights for the areas: chosen once for each precursor, and the same in every run."""

from collections.abc import Callable, Iterable

import numpy as np

from osprey_gpu.library.packed import MAX_FRAGMENTS

Detections = tuple[np.ndarray, np.ndarray, np.ndarray]
"""One run's detected precursors, and the area and correlation of their fragments."""


def fragment_weights(precursors: int, runs: Callable[[], Iterable[Detections]]) -> np.ndarray:
    correlation, count = np.zeros((precursors, MAX_FRAGMENTS)), np.zeros((precursors, 1))
    for precursor, _, run_correlation in runs():
        correlation[precursor] += np.maximum(run_correlation, 0)
        count[precursor] += 1
    weights = (correlation / np.maximum(count, 1)) ** 4 + 1e-6
    return (weights / weights.max(axis=1, keepdims=True)).astype(np.float32)
