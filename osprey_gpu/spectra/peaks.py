"""From a block's points as stored to clean peaks: finite, positive, sorted and centroided."""

from dataclasses import dataclass

import numpy as np

_MAX_PROFILE_STEP_MZ = 0.2  # ion traps sample about every 0.07 to 0.1
_MAX_GUESSED_STEP_MZ = 0.11  # below the isotope spacing of charge 8
_CENTROID_FLOOR = 0.1  # of the top; lower points are more noise and neighbour than peak
_SPACING_SAMPLE = 8_000  # peaks of a block
_ISOTOPE_MZ = 1.00335


@dataclass(frozen=True)
class Points:
    """The points of consecutive scans, end to end."""

    mz: np.ndarray
    intensity: np.ndarray
    counts: np.ndarray  # per scan

    def scan(self) -> np.ndarray:
        return np.repeat(np.arange(len(self.counts), dtype=np.int32), self.counts)

    def keep(self, kept: np.ndarray) -> "Points":
        dropped = np.diff(np.searchsorted(np.flatnonzero(~kept), np.cumsum(self.counts)), prepend=0)
        return Points(self.mz[kept], self.intensity[kept], self.counts - dropped)


def _sorted(points: Points) -> Points:
    falls = np.flatnonzero(points.mz[1:] < points.mz[:-1]) + 1
    ends = np.cumsum(points.counts)
    if (ends[np.searchsorted(ends, falls)] == falls).all():
        return points
    # Positive floats sort as their bits do.
    order = np.argsort(points.scan().astype(np.int64) << 32 | points.mz.view(np.int32), kind="stable")
    return Points(points.mz[order], points.intensity[order], points.counts)


def _looks_like_profile(points: Points) -> np.ndarray:
    """Per scan: whether its points lie on a fine, even grid."""
    step = np.diff(points.mz)
    even = (step[1:] > 0) & (step[1:] < _MAX_GUESSED_STEP_MZ) & (np.abs(np.diff(step)) < 0.1 * step[1:])
    count = np.bincount(points.scan()[1:-1][even], minlength=len(points.counts))
    return (count >= 5) & (count > 0.3 * points.counts)


def _peak_starts(points: Points, scan: np.ndarray, profile: np.ndarray) -> np.ndarray:
    """Per point: whether a peak starts at it, after a hole in the grid or a valley. A centroid is its own peak."""
    height, step = points.intensity, np.diff(points.mz)
    step[(scan[1:] != scan[:-1]) | ~profile[scan[1:]]] = np.inf
    padded = np.pad(np.where(step > 0, step, np.inf), 1, constant_values=np.inf)
    joined = (step <= _MAX_PROFILE_STEP_MZ) & (step <= 2.5 * np.minimum(padded[:-2], padded[2:]))
    joined &= (height[1:] > 0) & (height[:-1] > 0)
    # A 1-2-1 mean keeps counting noise from splitting a peak.
    smooth = height / 2
    smooth[1:] += joined * height[:-1] / 4
    smooth[:-1] += joined * height[1:] / 4
    falling = joined & (smooth[1:] < smooth[:-1])
    valley = np.append(False, falling[:-1] & ~falling[1:])
    return np.append(True, ~joined | valley)


def _centroided(points: Points, profile: np.ndarray) -> Points:
    """Each peak's summed intensity, at the mean m/z of its points weighted by their height above a floor."""
    scan = points.scan()
    starts = np.flatnonzero(_peak_starts(points, scan, profile))
    height = points.intensity.astype(np.float64)
    top = np.repeat(np.maximum.reduceat(height, starts), np.diff(starts, append=len(height)))
    weight = np.maximum(height - _CENTROID_FLOOR * top, 0)
    mz = np.add.reduceat(weight * points.mz, starts) / np.add.reduceat(weight, starts)
    area = np.minimum(np.add.reduceat(height, starts), np.finfo(np.float32).max)
    return Points(mz.astype(np.float32), area.astype(np.float32), np.bincount(scan[starts], minlength=len(profile)))


def _usable(values: np.ndarray) -> bool:
    return bool(values.min(initial=1) > 0 and values.max(initial=1) < np.inf)


def clean(points: Points, profile: np.ndarray, centroid: np.ndarray) -> tuple[Points, np.ndarray]:
    """The peaks, and which scans were centroided: those declared `profile`, and undeclared ones that look it."""
    with np.errstate(all="ignore"):
        if not _usable(points.mz):
            points = points.keep((points.mz > 0) & (points.mz < np.inf))
        points = _sorted(points)
        if not (profile | centroid).all():
            profile = profile | (~centroid & _looks_like_profile(points))
        # Zeros mark the edges of profile peaks, so they stay until now.
        if profile.any() and len(points.mz) > 1:
            heights = np.nan_to_num(points.intensity, nan=0, posinf=0).clip(min=0)
            points = _centroided(Points(points.mz, heights, points.counts), profile)
        if not _usable(points.intensity):
            points = points.keep((points.intensity > 0) & (points.intensity < np.inf))
    return points, profile


def count_neighbours(peaks: Points, scans: np.ndarray) -> tuple[int, int]:
    """In a sample of these scans, the neighbouring peaks within 0.2 m/z and those within 2, but for isotopes."""
    first = np.cumsum(peaks.counts) - peaks.counts
    scans = scans[:: 1 + peaks.counts[scans].sum() // _SPACING_SAMPLE]
    gaps = np.maximum(peaks.counts[scans] - 1, 0)
    left = np.repeat(first[scans] - (np.cumsum(gaps) - gaps), gaps) + np.arange(gaps.sum())
    step = peaks.mz[left + 1] - peaks.mz[left]
    step = step[(step > 0) & (step < 2)]
    for charge in (1, 2, 3):
        step = step[np.abs(step - _ISOTOPE_MZ / charge) > 0.015]
    return int(np.count_nonzero(step < 0.2)), len(step)


def is_unit_resolution(neighbours: np.ndarray) -> bool:
    """By chance alone, a tenth of neighbours lie within 0.2 m/z, unless the instrument cannot part them."""
    close, near = neighbours
    return bool(near >= 100 and close < 0.01 * near)
