"""Tukey's median polish of the top fragments over the peak: log signal = fragment + scan + residual."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import pearson, spread
from osprey_gpu.cpu_fallback.layout import TOP_FRAGMENTS, TRACES, Candidates, put
from osprey_gpu.kernels.layout import CONSTANTS

POLISH_SCANS, POLISH_SWEEPS = CONSTANTS["POLISH_SCANS"], CONSTANTS["POLISH_SWEEPS"]


def _median(values: np.ndarray, count: np.ndarray) -> np.ndarray:
    """Over the first `count` of axis 1, which is kept."""
    count = count[:, None, None]
    ordered = np.sort(np.where(np.arange(values.shape[1])[:, None] < count, values, np.inf), axis=1)
    return (np.take_along_axis(ordered, (count - 1) // 2, axis=1) + np.take_along_axis(ordered, count // 2, axis=1)) / 2


def polish_fragments(
    items: int,
    assays: np.ndarray,
    slots: int,
    max_rows: int,
    signal: np.ndarray,
    windows: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows)
    start, width = found.window["start"][:, None], (found.window["end"] - found.window["start"] + 1)[:, None]
    scans, fragments = np.minimum(width, POLISH_SCANS), np.minimum(found.assay["fragments"], TOP_FRAGMENTS)
    row = start + (2 * np.minimum(np.arange(POLISH_SCANS), scans - 1) + 1) * width // (2 * scans)
    value = np.log1p(signal.reshape(items, max_rows, TRACES)[found.slot[:, None], row, :TOP_FRAGMENTS])

    residual, fragment_effect, scan_effect = value.copy(), np.zeros_like(value[:, :1]), np.zeros_like(value[:, :, :1])
    for _ in range(POLISH_SWEEPS):
        fragment_effect += (median := _median(residual, scans[:, 0]))
        residual -= median
        scan_effect += (median := _median(residual.mT, fragments).mT)
        residual -= median

    has_scan, has_fragment = np.arange(POLISH_SCANS) < scans, np.arange(TOP_FRAGMENTS) < fragments[:, None]
    used = has_scan[:, :, None] & has_fragment[:, None]
    value, residual = value * used, residual * used
    top = np.where(has_scan, scan_effect[:, :, 0], -np.inf).max(axis=1, keepdims=True)
    level = np.maximum(np.expm1(fragment_effect[:, 0] + top), 0) * has_fragment
    weight = found.assay["weight"][:, :TOP_FRAGMENTS]
    norms = (level**2).sum(axis=1) * (weight**2).sum(axis=1)
    fit = np.maximum(pearson(value, value - residual, scans[:, 0]), 0) ** 2
    # The correlations of all pairs add up to the squared length of the sum of the unit vectors, less their own.
    total = residual.sum(axis=1)
    deviation = np.sqrt(spread(total, (residual**2).sum(axis=1), scans) + 1e-3)
    unit = (residual - (total / scans)[:, None]) / deviation[:, None] * used
    pairs = (unit.sum(axis=2) ** 2).sum(axis=1) - (unit**2).sum(axis=(1, 2))
    put(
        results,
        found.slot,
        median_polish_cosine=(level * weight).sum(axis=1) / np.sqrt(norms + 1e-3),
        median_polish_residual_ratio=np.abs(residual).sum(axis=(1, 2)) / (value.sum(axis=(1, 2)) + 1e-3),
        median_polish_min_fragment_r2=np.where(has_fragment, fit, np.inf).min(axis=1),
        median_polish_residual_correlation=pairs / np.maximum(fragments * (fragments - 1), 1),
    )
