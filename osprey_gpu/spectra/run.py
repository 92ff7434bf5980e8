"""A run's scans, packed into flat arrays."""

from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

MOBILITY_STEPS = 255  # over a run's range of 1/K0: a step is about a quarter of an ion's standard deviation


@dataclass(frozen=True)
class Windows:
    """The distinct isolation windows of a run. The MS1 scans of each FAIMS voltage count as one window."""

    ms_level: np.ndarray  # int8
    low_mz: np.ndarray  # float64; 0 for MS1
    high_mz: np.ndarray  # float64; 0 for MS1
    faims_volts: np.ndarray  # float32; 0 without FAIMS
    # float32 1/K0 in V s/cm2; 0 without ion mobility. An MS1 window spans the run's whole range.
    low_mobility: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))
    high_mobility: np.ndarray = field(default_factory=lambda: np.empty(0, np.float32))

    def __post_init__(self) -> None:
        for name in ("low_mobility", "high_mobility"):
            if not len(getattr(self, name)):
                object.__setattr__(self, name, np.zeros(len(self.ms_level), np.float32))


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
    # uint8 per peak: 1/K0 = low + (high - low) * mobility / MOBILITY_STEPS. With it, an m/z may repeat within a scan.
    mobility: np.ndarray | None = None
    mobility_range: tuple[float, float] = (0.0, 0.0)  # low and high 1/K0
    fragment_mz_range: tuple[float, float] = (0.0, np.inf)  # of the MS2 peaks; unbounded if there are none

    @property
    def mz(self) -> np.ndarray:
        return self.peaks[:, 0]

    @property
    def intensity(self) -> np.ndarray:
        return self.peaks[:, 1]
