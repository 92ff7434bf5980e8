"""Deciding what goes back to the host, and packing it."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import COLUMN


def collect_screened(
    items: int, windows: np.ndarray, results: np.ndarray, count: np.ndarray, screened: np.ndarray
) -> None:
    item = np.flatnonzero(windows["rows"])
    count[0] = len(item)
    screened["item"][: len(item)] = item
    screened["score"][: len(item)] = results["features"][item, COLUMN["cwt_score"]]


def gate_peaks(
    items: int,
    slots: int,
    gate_weights: np.ndarray,
    gate_score: float,
    gate_margin: float,
    results: np.ndarray,
    windows: np.ndarray,
) -> None:
    filled, known = np.flatnonzero(windows["rows"]), COLUMN["ladder_y_evidence"]
    scores = np.full(items * slots, -np.inf, np.float32)
    scores[filled] = results["features"][filled, :known] @ gate_weights[:known]
    lowest = np.maximum(scores.reshape(items, slots).max(axis=1) - gate_margin, gate_score)
    windows["rows"][scores < lowest.repeat(slots)] = 0


def collect_survivors(
    items: int,
    fragments: np.ndarray,
    assays: np.ndarray,
    slots: int,
    windows: np.ndarray,
    results: np.ndarray,
    count: np.ndarray,
    survivors: np.ndarray,
) -> None:
    item = np.flatnonzero(windows["rows"])
    count[0] = len(item)
    own, result = survivors[: len(item)], results[item]
    own["item"], own["fragment_mz"], own["fragment_area"] = item, fragments["mz"][item // slots], result["area"]
    for name in ("apex_rt", "start_rt", "end_rt", "apex_intensity", "ms1_area", "heavy_area", "mobility"):
        own[name] = result[name]
    own["features"] = result["features"].astype(np.float16).view(np.uint16)
    own["fragment_weight"] = assays["weight"][item // slots].astype(np.float16).view(np.uint16)
    own["fragment_correlation"] = result["correlation"].astype(np.float16).view(np.uint16)
