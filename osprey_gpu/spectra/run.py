"""A run's scans, packed into flat arrays."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np


@dataclass(frozen=True)
class Windows:
    """The distinct isolation windows of a run. The MS1 scans of each FAIMS voltage count as one window."""

    ms_level: np.ndarray  # int8
    low_mz: np.ndarray  # float64; 0 for MS1
    high_mz: np.ndarray  # float64; 0 for MS1
    faims_volts: np.ndarray  # float32; 0 without FAIMS


@dataclass(frozen=True)
class Run:
    """Centroided scans in file order. Scan i holds the peaks first_peak[i] to first_peak[i] + peak_count[i]."""

    path: Path
    windows: Windows
    window: np.ndarray  # int32 per scan, into `windows`
    rt_minutes: np.ndarray  # float64 per scan
    first_peak: np.ndarray  # int64 per scan; there may be gaps between scans
    peak_count: np.ndarray  # int32 per scan
    peaks: np.ndarray  # float32 [peak, (m/z, intensity)]: finite and positive; m/z ascends within a scan
    unit_resolution: bool  # judged from the MS2 peaks

    @property
    def mz(self) -> np.ndarray:
        return self.peaks[:, 0]

    @property
    def intensity(self) -> np.ndarray:
        return self.peaks[:, 1]
