"""Gathering batches into a packed run, within a bound on memory."""

import logging
from contextlib import suppress
from pathlib import Path

import numpy as np

from osprey_gpu.spectra.batch import SCAN, Batch
from osprey_gpu.spectra.peaks import is_unit_resolution
from osprey_gpu.spectra.run import MOBILITY_STEPS, Run
from osprey_gpu.spectra.windows import group_scans

log = logging.getLogger(__name__)

# With their index these take at most 10 GB. Beyond it, a run with ion mobility loses its weakest peaks.
MAX_MOBILITY_PEAKS = 500_000_000
_THINNED_SHARE = 0.15  # of the peaks, each time that they are too many
_MS1_FLOOR_RATIO = 3  # weak fragments tell more than weak precursors, so MS1 has the higher floor
_MAX_RESERVED_PEAKS = 1 << 30
_MOBILITY_UNIT = 5e-5  # 1/K0 is held in 16 bits until the run's range is known
_CHUNK_PEAKS = 1 << 20


def _strength(scans: np.ndarray, intensity: np.ndarray) -> np.ndarray:
    """Intensities, as they are compared with the floor."""
    scale = np.where(scans["ms_level"] == 1, 1 / _MS1_FLOOR_RATIO, 1).astype(np.float32)
    return intensity * np.repeat(scale, scans["peak_count"])


class Packer:
    """Room is reserved ahead, which costs no memory until written, so nothing is copied."""

    def __init__(self, expected_peaks: int) -> None:
        self.peaks, self.size = np.empty((0, 2), np.float32), 0
        with suppress(MemoryError):
            self.peaks = np.empty((min(expected_peaks, _MAX_RESERVED_PEAKS), 2), np.float32)
        self.mobility: np.ndarray | None = None
        self.tables: list[np.ndarray] = []  # the scans of each batch
        self.neighbours = np.zeros(2, np.int64)
        self.floor, self.dropped = 0.0, 0

    def add(self, batch: Batch) -> None:
        self.neighbours += batch.neighbours
        mobility = None if batch.mobility is None else np.rint(batch.mobility / _MOBILITY_UNIT).astype(np.uint16)
        self.tables.append(batch.scans)
        self._store(batch.scans, batch.mz, batch.intensity, mobility)
        while self.mobility is not None and self.size > MAX_MOBILITY_PEAKS:
            self._thin()

    def _store(self, scans: np.ndarray, mz: np.ndarray, intensity: np.ndarray, mobility: np.ndarray | None) -> None:
        if self.floor:
            kept = np.flatnonzero(_strength(scans, intensity) > self.floor)
            self.dropped += len(mz) - len(kept)
            scans["peak_count"] = np.diff(np.searchsorted(kept, np.cumsum(scans["peak_count"])), prepend=0)
            mz, intensity, mobility = mz[kept], intensity[kept], None if mobility is None else mobility[kept]
        end = self.size + len(mz)
        if mobility is not None and self.mobility is None:
            self.mobility = np.zeros(len(self.peaks), np.uint16)
        if end > len(self.peaks):
            self._resize(end + end // 8)
        self.peaks[self.size : end, 0], self.peaks[self.size : end, 1] = mz, intensity
        if self.mobility is not None:
            self.mobility[self.size : end] = 0 if mobility is None else mobility
        self.size = end

    def _resize(self, size: int) -> None:
        self.peaks.resize((size, 2), refcheck=False)
        if self.mobility is not None:
            self.mobility.resize(size, refcheck=False)

    def _thin(self) -> None:
        """Raise the floor, and move the peaks above it together. One floor holds for the whole run."""
        assert self.mobility is not None
        edges = np.cumsum([0] + [scans["peak_count"].sum() for scans in self.tables])
        spans = list(zip(self.tables, map(slice, edges[:-1], edges[1:]), strict=True))
        step = 1 + self.size // _CHUNK_PEAKS
        sample = np.concatenate([_strength(scans, self.peaks[own, 1])[::step].copy() for scans, own in spans])
        self.floor, self.size = float(np.quantile(sample, _THINNED_SHARE, method="lower")), 0
        for scans, own in spans:
            self._store(scans, self.peaks[own, 0], self.peaks[own, 1], self.mobility[own])

    def scans(self) -> np.ndarray:
        """All of the file's, usable or not."""
        return np.concatenate([np.empty(0, SCAN), *self.tables])

    def _mobility_steps(self, low: float, high: float) -> np.ndarray:
        assert self.mobility is not None
        share = (np.arange(1 << 16) * _MOBILITY_UNIT - low) / (high - low)
        step_of = np.rint(MOBILITY_STEPS * share.clip(0, 1)).astype(np.uint8)
        steps = np.empty(self.size, np.uint8)
        for start in range(0, self.size, _CHUNK_PEAKS):
            step_of.take(self.mobility[start : start + _CHUNK_PEAKS], out=steps[start : start + _CHUNK_PEAKS])
        return steps

    def run(self, path: Path, kept: np.ndarray) -> Run:
        """The packed run of the `kept` scans."""
        self._resize(self.size)
        every = self.scans()
        scans, first_peak = every[kept], (np.cumsum(every["peak_count"], dtype=np.int64) - every["peak_count"])[kept]
        windows, window = group_scans(scans)
        low, high = float(windows.low_mobility.min()), float(windows.high_mobility.max())
        has_mobility = high > low and self.mobility is not None
        if self.mobility is not None and not has_mobility:
            log.warning("%s: its ion mobility is not used, as not every peak has its own", path.name)
        if self.dropped:
            percent = 100 * self.dropped / (self.dropped + self.size)
            floors = f"up to {self.floor:.0f} in MS2 and {_MS1_FLOOR_RATIO * self.floor:.0f} in MS1"
            log.warning("%s: to bound memory, left out the weakest %.0f%% of peaks (%s)", path.name, percent, floors)
        ms2 = (scans["ms_level"] == 2) & (scans["peak_count"] > 0)
        lowest, highest = self.peaks[first_peak[ms2], 0], self.peaks[(first_peak + scans["peak_count"] - 1)[ms2], 0]
        return Run(
            path=path,
            windows=windows,
            window=window,
            rt_minutes=scans["rt_minutes"].copy(),
            first_peak=first_peak,
            peak_count=scans["peak_count"].copy(),
            peaks=self.peaks,
            unit_resolution=is_unit_resolution(self.neighbours),
            mobility=self._mobility_steps(low, high) if has_mobility else None,
            mobility_range=(low, high),
            fragment_mz_range=(float(lowest.min()), float(highest.max())) if ms2.any() else (0.0, np.inf),
        )
