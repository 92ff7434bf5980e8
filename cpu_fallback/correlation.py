"""Correlation matrices of the fragments, and their correlations with the best of them."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import pearson, spread
from osprey_gpu.cpu_fallback.layout import FRAGMENTS, MS1_TRACE, TOP_FRAGMENTS, Candidates, put


def _correlate_pairs(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """[peak, trace, trace] over the marked rows, with zeros on the diagonal."""
    rows = rows[:, :, None]
    values, count = values * rows, rows.sum(axis=1, keepdims=True, dtype=np.float32)
    total, squares = values.sum(axis=1, keepdims=True), (values**2).sum(axis=1, keepdims=True)
    centred = (values - total / count) * rows / np.sqrt(spread(total, squares, count))
    return (centred.mT @ centred) * ~np.eye(values.shape[2], dtype=bool)


def _coelution(found: Candidates, signal: np.ndarray) -> dict[str, np.ndarray]:
    """Osprey's coelution: intensities of the top fragments, within the bounds."""
    matrix = _correlate_pairs(signal[:, :, :TOP_FRAGMENTS] ** 2, found.inside())
    return {
        "fragment_coelution_sum": matrix.sum(axis=(1, 2)) / 2,
        "fragment_coelution_max": matrix.max(axis=(1, 2)),
        "n_coeluting_fragments": (matrix.sum(axis=1) > 1e-3).sum(axis=1),
    }


def _pairs(found: Candidates, matrix: np.ndarray, weighted: np.ndarray) -> dict[str, np.ndarray]:
    weight = found.assay["weight"]
    pairs = (weight * weighted).sum(axis=1)
    # A fragment against the weighted sum of the others, each scaled to unit variance.
    variance = 1 - weight**2 + pairs[:, None] - 2 * weight * weighted
    others = weighted / np.sqrt(np.maximum(variance, 0) + 0.01)
    return {
        "pair_correlation": pairs / (weight.sum(axis=1) ** 2 - 0.999),
        "pair_correlation_squares": np.log(0.1 + (np.maximum(matrix, 0) ** 2).sum(axis=(1, 2))),
        "correlation_weighted": found.weighted_mean(others),
        "n_correlated": np.clip(2.5 * others - 1, 0, 1).sum(axis=1),
    }


def _best(found: Candidates, intensity: np.ndarray, error: np.ndarray, standing: np.ndarray) -> dict[str, np.ndarray]:
    eligible = np.arange(FRAGMENTS) < np.minimum(found.assay["fragments"], TOP_FRAGMENTS)[:, None]
    best = np.where(eligible, standing, -np.inf).argmax(axis=1)
    model = found.smoothed(intensity[np.arange(len(best)), :, best])[:, :, None]
    full, tight, tightest = (
        pearson(intensity * (np.abs(error) <= limit), model, found.rows) for limit in (1, 0.45, 0.2)
    )
    return {
        "best_correlation": found.weighted_mean(full),
        "best_correlation_tight": found.weighted_mean(tight),
        "best_correlation_tightest": found.weighted_mean(tightest),
        "best_correlation_minor": full[:, TOP_FRAGMENTS:FRAGMENTS].mean(axis=1),
        "ms1_correlation_tight": tight[:, MS1_TRACE],
    }


def correlate_fragments(
    items: int,
    assays: np.ndarray,
    slots: int,
    max_rows: int,
    signal: np.ndarray,
    error: np.ndarray,
    windows: np.ndarray,
    elutions: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows, max_rows)
    signal, error = (found.traces(values)[:, :, : MS1_TRACE + 1] for values in (signal, error))
    matrix = _correlate_pairs(signal[:, :, :FRAGMENTS], found.valid)
    weighted = (matrix * found.assay["weight"][:, :, None]).sum(axis=1)
    standing = weighted + elutions["shape"][found.slot, :FRAGMENTS]
    results["correlation"][found.slot] = elutions["coelution"][found.slot, :FRAGMENTS]
    put(results, found.slot, **_coelution(found, signal), **_pairs(found, matrix, weighted))
    put(results, found.slot, **_best(found, signal**2, error, standing))
