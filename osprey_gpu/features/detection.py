"""Candidate peaks in the isotope traces of many assays at a time."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram

_BLOCK = 256  # assays, and scans, handled together
_SIGMAS_PER_WIDTH = 8  # the smoothing kernel spans one peak width
_TAIL = 0.01  # a peak ends at this share of its height
_LEAST_SHARE = 1e-4  # of an assay's signal; smaller bumps are not candidates


@dataclass(frozen=True)
class Detections:
    """By chromatogram, then time."""

    chromatogram: np.ndarray
    apex_rt: np.ndarray  # minutes
    first_scan: np.ndarray  # into the chromatogram
    last_scan: np.ndarray
    signal_to_noise: np.ndarray
    share: np.ndarray  # of the chromatogram's whole signal


def detect_peaks(
    chromatograms: Sequence[Chromatogram], width_minutes: float, min_width_minutes: float, signal_to_noise: float
) -> Detections:
    """Every maximum of the smoothed sum of the traces, out to the next valley or to the noise."""
    parts = [np.zeros((0, 6))]
    for rows, rt, total, inside in _blocks(chromatograms):
        smooth = _smooth(rt, total, inside, width_minutes / _SIGMAS_PER_WIDTH)
        noise = _noise(smooth, inside)
        row, apex, first, last = _bounds(smooth, inside, signal_to_noise * noise)
        summed = np.cumsum(total, axis=1)
        share = (summed[row, last] - summed[row, first] + total[row, first]) / summed[row, -1]
        scan = np.cumsum(inside, axis=1) - 1
        columns = (rows[row], _vertex(rt, smooth, row, apex), scan[row, first], scan[row, last])
        found = np.column_stack([*columns, smooth[row, apex] / noise[row], share])
        parts.append(found[(rt[last] - rt[first] >= min_width_minutes) & (share >= _LEAST_SHARE)])
    found = np.concatenate(parts)
    owner, apex_rt, first, last, ratio, share = found[np.lexsort((found[:, 1], found[:, 0]))].T
    return Detections(owner.astype(int), apex_rt, first.astype(int), last.astype(int), ratio, share)


def _blocks(chromatograms: Sequence[Chromatogram]) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """Neighbours in time on one axis: their indices, its times, their summed traces and where they have scans."""
    rows = [row for row, each in enumerate(chromatograms) if len(each.rt_minutes) >= 3]
    rows.sort(key=lambda row: chromatograms[row].rt_minutes[0])
    for first in range(0, len(rows), _BLOCK):
        block = [chromatograms[row] for row in rows[first : first + _BLOCK]]
        rt, column = np.unique(np.concatenate([each.rt_minutes for each in block]), return_inverse=True)
        row = np.repeat(np.arange(len(block)), [len(each.rt_minutes) for each in block])
        total, inside = np.zeros((len(block), len(rt))), np.zeros((len(block), len(rt)), bool)
        total[row, column] = np.concatenate([each.intensity for each in block], axis=1).sum(axis=0)
        inside[row, column] = True
        if len(rt) >= 3:
            yield np.array(rows[first : first + _BLOCK]), rt, total, inside


def _smooth(rt: np.ndarray, total: np.ndarray, inside: np.ndarray, sigma: float) -> np.ndarray:
    """A Gaussian mean over time, not over scans: MS1 scans of a DDA run are unevenly spaced."""
    smooth, duration = np.zeros_like(total), np.gradient(rt)
    for first in range(0, len(rt), _BLOCK):
        tile = slice(first, first + _BLOCK)
        near = slice(*np.searchsorted(rt, [rt[tile][0] - 4 * sigma, rt[tile][-1] + 4 * sigma]))
        distance = (rt[near, None] - rt[tile]) / sigma
        kernel = np.exp(-(distance**2) / 2) * (np.abs(distance) < 4) * duration[near, None]
        np.divide(total[:, near] @ kernel, inside[:, near] @ kernel, out=smooth[:, tile], where=inside[:, tile])
    return smooth


def _noise(smooth: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Each row's median. Centroided traces are often mostly empty, so it has a floor under the row's maximum."""
    ordered = np.sort(np.where(inside, smooth, np.inf), axis=1)
    median = ordered[np.arange(len(smooth)), inside.sum(axis=1) // 2]
    return np.maximum(median, 1e-3 * smooth.max(axis=1))


def _bounds(smooth: np.ndarray, inside: np.ndarray, floor: np.ndarray) -> tuple[np.ndarray, ...]:
    """The row, apex, first and last column of each peak."""
    paired = inside[:, 1:] & inside[:, :-1]
    rises = np.pad(paired & (smooth[:, 1:] > smooth[:, :-1]), ((0, 0), (1, 0)))  # from the column before
    falls = np.pad(paired & (smooth[:, 1:] <= smooth[:, :-1]), ((0, 0), (0, 1)))  # to the column after
    row, apex = np.nonzero(rises & falls & (smooth >= floor[:, None]))
    least = np.maximum(floor[row], _TAIL * smooth[row, apex])

    def descend(slope: np.ndarray, step: int) -> np.ndarray:
        edge, moving = apex + step, np.arange(len(apex))
        while len(moving := moving[slope[row[moving], edge[moving]]]):
            moving = moving[smooth[row[moving], edge[moving] + step] >= least[moving]]
            edge[moving] += step
        return edge

    return row, apex, descend(rises, -1), descend(falls, 1)


def _vertex(rt: np.ndarray, smooth: np.ndarray, row: np.ndarray, apex: np.ndarray) -> np.ndarray:
    """The top of the parabola through a maximum and its two neighbours."""
    up = (smooth[row, apex] - smooth[row, apex - 1]) / (rt[apex] - rt[apex - 1])
    down = (smooth[row, apex] - smooth[row, apex + 1]) / (rt[apex + 1] - rt[apex])
    return (rt[apex - 1] + rt[apex]) / 2 + up / (up + down) * (rt[apex + 1] - rt[apex - 1]) / 2
