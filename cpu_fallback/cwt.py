"""Consensus peak detection: each fragment's trace is convolved with a Mexican hat, and the fragments vote."""

import numpy as np

from osprey_gpu.cpu_fallback.layout import FRAGMENTS, cell_error, cell_intensity, put, steps_of
from osprey_gpu.cpu_fallback.xic import Index, read_traces, tolerance_at
from osprey_gpu.kernels.layout import CONSTANTS

WAVELET_SIGMAS = 1.9
RUNNER_UP_SHARE = 0.5  # of the best score, for another peak to be scored in full


def _convolve(signal: np.ndarray, sigma_scans: np.ndarray) -> np.ndarray:
    scale = (WAVELET_SIGMAS * sigma_scans)[:, None, None]
    radius = np.minimum((2.7 * scale + 0.5).astype(int), CONSTANTS["WAVELET_RADIUS"])
    coefficient = signal / scale
    for t in range(1, radius.max(initial=0) + 1):
        zz = (t / scale) ** 2
        term = (1 - zz) * np.exp(-0.5 * zz) / scale * (t <= radius) * signal
        coefficient[:, :, t:] += term[:, :, :-t]
        coefficient[:, :, :-t] += term[:, :, t:]
    return coefficient


def _vote(assay: np.ndarray, xics: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Per scan, the fragments' evidence and their cosine with the library; and each fragment's mean signal."""
    signal = np.sqrt(cell_intensity(xics) / assay["noise"][:, None, None]) * (1 - 0.8 * cell_error(xics) ** 2)
    level = signal.sum(axis=2) / assay["scans"][:, None].astype(np.float32)
    coefficient, weight = np.maximum(_convolve(signal, assay["sigma_scans"]), 0), assay["weight"][:, :, None]
    evidence = (np.sqrt(weight) * np.log1p(coefficient / (level[:, :, None] + 0.3))).sum(axis=1)
    return evidence, (weight * coefficient).sum(axis=1) / np.sqrt((coefficient**2).sum(axis=1) + 1e-6), level


def _windows_at(assay: np.ndarray, apex: np.ndarray, dtype: np.dtype) -> np.ndarray:
    window, given = np.empty(len(assay), dtype), assay["given_apex"] >= 0
    window["first"] = first = np.maximum(apex - assay["half_rows"], 0)
    window["rows"] = rows = np.minimum(apex + assay["half_rows"] + 1, assay["scans"]) - first
    window["apex"] = apex - first
    window["start"] = np.where(given, np.maximum(assay["given_start"] - first, 0), -1)
    window["end"] = np.where(given, np.minimum(assay["given_end"] - first, rows - 1), -1)
    window["low_mobility"], window["high_mobility"] = steps_of(assay).T
    return window


def _may_be_apex(assays: np.ndarray, cells: np.ndarray, min_hits: int) -> np.ndarray:
    """The signal prefilter: a scan may be an apex only if it and its two neighbours hold enough fragment peaks."""
    hits, scan = np.pad(np.count_nonzero(cells, axis=1), ((0, 0), (1, 1))), np.arange(cells.shape[2])
    enough = hits[:, :-2] + hits[:, 1:-1] + hits[:, 2:] >= np.minimum(min_hits, assays["fragments"])[:, None]
    return enough & (scan >= assays["search_begin"][:, None]) & (scan < assays["search_end"][:, None])


def _window_cells(xics: np.ndarray, window: np.ndarray, max_rows: int) -> np.ndarray:
    """[peak, row, HALF_TRACES], with zeros after the fragments."""
    scan = np.minimum(window["first"][:, None] + np.arange(max_rows), xics.shape[2] - 1)
    cells = np.take_along_axis(xics, scan[:, None], axis=2).mT
    return np.pad(cells, ((0, 0), (0, 0), (0, CONSTANTS["HALF_TRACES"] - FRAGMENTS)))


def detect_peaks(
    items: int,
    peaks: np.ndarray,
    bins: np.ndarray,
    blocks: np.ndarray,
    positions: np.ndarray,
    rt: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    stride: int,
    slots: int,
    max_rows: int,
    min_hits: int,
    min_score: float,
    xic_work: np.ndarray,
    work: np.ndarray,
    backgrounds: np.ndarray,
    windows: np.ndarray,
    peak_cells: np.ndarray,
    results: np.ndarray,
) -> None:
    windows[:] = 0
    index, tolerance = Index(peaks, bins, blocks, positions), tolerance_at(assays["mz"], tolerances, "ms2")
    cells = read_traces(index, assays["first"], assays["scans"], assays["mz"], tolerance, steps_of(assays), stride)
    passes = _may_be_apex(assays, cells, min_hits)
    item = np.flatnonzero(passes.any(axis=1) | (assays["given_apex"] >= 0))
    assay, xics, passes = assays[item], cells[item], passes[item]
    evidence, cosine, backgrounds["level"][item] = _vote(assay, xics)
    backgrounds["occupancy"][item] = np.count_nonzero(xics, axis=2) / assay["scans"][:, None]

    scan, own = np.arange(stride), np.arange(len(item))
    times = rt[np.minimum(assay["first"][:, None] + scan, len(rt) - 1)]
    deviation = (times - assay["expected_rt"][:, None]) / tolerances["rt_sd"]
    score = evidence * cosine / (1 + 0.03 * deviation**2) * (scan < assay["scans"][:, None])
    usual, padded = score.sum(axis=1) / assay["scans"], np.pad(score, ((0, 0), (1, 1)))
    maxima = score * ((score > padded[:, :-2]) & (score >= padded[:, 2:]) & passes)

    given, reach = assay["given_apex"] >= 0, (1.5 * assay["sigma_scans"] + 0.5).astype(int)
    apex = np.where(given, assay["given_apex"], maxima.argmax(axis=1))
    best = found = np.where(given, score[own, apex], maxima[own, apex])
    for slot in range(slots):
        kept = np.where(given, slot == 0, found > np.maximum(min_score, RUNNER_UP_SHARE * best))
        maxima[np.abs(scan - apex[:, None]) <= reach[:, None]] = 0
        runner_up = maxima.max(axis=1)
        filled = item[kept] * slots + slot
        windows[filled] = _windows_at(assay[kept], apex[kept], windows.dtype)
        if max_rows:
            own_cells = _window_cells(xics[kept], windows[filled], max_rows)
            peak_cells.reshape(len(windows), max_rows, -1)[filled] = own_cells
        put(
            results,
            filled,
            cwt_score=found[kept],
            cwt_margin=(found - (runner_up if slot == 0 else best))[kept],
            cwt_cosine=cosine[own, apex][kept],
            cwt_contrast=np.log((found + 0.1) / (usual + 0.1))[kept],
        )
        apex, found = maxima.argmax(axis=1), runner_up
