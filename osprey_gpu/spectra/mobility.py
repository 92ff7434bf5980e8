"""Centroiding in m/z and ion mobility at once, by quick shift (Vedaldi and Soatto, 2008).

A timsTOF records single ions, so a species is a cloud of points, often of only a few. With the distance

    d^2 = (m/z difference / RADIUS_PPM)^2 + (1/K0 difference / RADIUS_MOBILITY)^2,

a point's density is the sum of intensity * (1 - d^2) over the points within d < 1. Each point joins the densest of
those. Points that lead to the same summit are one peak, with their summed intensity and weighted mean m/z and 1/K0.

kernels/host/mobility_peaks.cpp does the same as `_centroid_scan`, many times as fast.
"""

from collections.abc import Iterator

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.spectra.batch import Batch
from osprey_gpu.spectra.peaks import Points, count_neighbours

# The ions of a species scatter by about 8 ppm and 0.01 1/K0 (standard deviations, on a timsTOF Pro). Smaller radii
# split weak species and larger ones merge neighbours: see benchmarks/mobility_centroids.py.
RADIUS_PPM = 21.0
RADIUS_MOBILITY = 0.032
MIN_MOBILITY, MAX_MOBILITY = 0.1, 3.2  # of any TIMS; values beyond are drift times or damage
_MAX_NEIGHBOURS = 1000  # on each side in m/z; bounds the time that a crowded scan takes
_DENSITY_BITS = ~0xFFF  # densities are compared to 3 digits, so that the order of a sum does not matter

# Most points of a raw MS1 frame are lone ions, too many for one to say anything about a precursor.
_RAW_MS1_POINTS = 5000
_LONE_ION_TO_MEAN = 3.0  # a lone point stronger than this is more than one ion


def _pairs(mz: np.ndarray, mobility: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """Neighbouring points and their 1 - d^2, for one distance in the order of m/z at a time."""
    left = np.arange(len(mz))
    for step in range(1, _MAX_NEIGHBOURS):
        left = left[: np.searchsorted(left, len(mz) - step)]
        apart = (mz[left + step] - mz[left]) / (mz[left] * np.float32(1e-6 * RADIUS_PPM))
        left, apart = left[apart < 1], apart[apart < 1]
        if not len(left):
            return
        closeness = 1 - apart**2 - ((mobility[left + step] - mobility[left]) / np.float32(RADIUS_MOBILITY)) ** 2
        near = closeness > 0
        yield left[near], left[near] + step, closeness[near]


def _summits(mz: np.ndarray, mobility: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    density = intensity.copy()
    for left, right, closeness in _pairs(mz, mobility):
        density[left] += intensity[right] * closeness
        density[right] += intensity[left] * closeness
    # Ties go to the later point.
    rank = (density.view(np.int32) & _DENSITY_BITS).astype(np.int64) << 32 | np.arange(len(mz))
    best = rank.copy()
    for left, right, _ in _pairs(mz, mobility):
        best[left] = np.maximum(best[left], rank[right])
        best[right] = np.maximum(best[right], rank[left])
    summit = best & 0xFFFFFFFF
    while (summit[summit] != summit).any():
        summit = summit[summit]
    return summit


def _centroid_scan(mz: np.ndarray, mobility: np.ndarray, intensity: np.ndarray, lone_floor: float) -> np.ndarray:
    """Rows of m/z, 1/K0 and intensity. Peaks of one point weaker than `lone_floor` are left out."""
    order = np.argsort(mz, kind="stable")
    mz, mobility, intensity = mz[order], mobility[order], intensity[order]
    peak = np.unique(_summits(mz, mobility, intensity), return_inverse=True)[1]
    weight = intensity.astype(np.float64)
    total = np.bincount(peak, weight)
    means = [np.bincount(peak, weight * values) / total for values in (mz, mobility)]
    peaks = np.array([*means, total], np.float32)[:, (np.bincount(peak) > 1) | (total >= lone_floor)]
    return peaks[:, np.argsort(peaks[0], kind="stable")]


def centroid(points: Points, mobility: np.ndarray, is_ms1: np.ndarray) -> tuple[Points, np.ndarray]:
    """The peaks of each scan, ascending in m/z, and their 1/K0. Points are finite, positive and in any order."""
    mz, mobility, intensity = (np.ascontiguousarray(x, np.float32) for x in (points.mz, mobility, points.intensity))
    ends = np.cumsum(points.counts, dtype=np.int64)
    starts, lone_floor = ends - points.counts, np.zeros(len(ends), np.float32)
    for scan in np.flatnonzero(is_ms1 & (points.counts > _RAW_MS1_POINTS)):
        lone_floor[scan] = _LONE_ION_TO_MEAN * intensity[starts[scan] : ends[scan]].mean()
    peaks, counts = np.empty((3, len(mz)), np.float32), np.zeros(len(ends), np.int64)
    if native := compiled.library():
        given = (len(ends), ends, lone_floor, mz, mobility, intensity, 1e-6 * RADIUS_PPM, RADIUS_MOBILITY)
        if not compiled.call(native.mobility_peaks, *given, *peaks, counts):
            raise MemoryError
    else:
        stored = 0
        for scan in np.flatnonzero(points.counts):
            own = slice(starts[scan], ends[scan])
            found = _centroid_scan(mz[own], mobility[own], intensity[own], lone_floor[scan])
            counts[scan] = found.shape[1]
            peaks[:, stored : stored + counts[scan]] = found
            stored += counts[scan]
    peak_mz, peak_mobility, peak_intensity = peaks[:, : counts.sum()]
    return Points(peak_mz, peak_intensity, counts), peak_mobility


def centroided_batch(scans: np.ndarray, points: Points, mobility: np.ndarray) -> Batch:
    """Fills in the peak counts of `scans`."""
    peaks, peak_mobility = centroid(points, mobility, scans["ms_level"] == 1)
    scans["peak_count"], scans["profile"] = peaks.counts, False
    neighbours = count_neighbours(peaks, np.flatnonzero(scans["ms_level"] == 2))
    return Batch(scans, peaks.mz, peaks.intensity, peak_mobility, neighbours=neighbours)
