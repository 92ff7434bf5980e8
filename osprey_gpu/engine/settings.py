"""The settings that decide a run's scores."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Tolerance:
    value: float
    unit: Literal["ppm", "mz"]


@dataclass(frozen=True)
class SearchSettings:
    resolution: Literal["auto", "hram", "unit"] = "auto"
    fragment_tolerance: Tolerance | None = None  # None: set by the mass calibration
    precursor_tolerance: Tolerance | None = None
    rt_calibration: bool = True
    loess_bandwidth: float = 0.3
    min_calibration_points: int = 200
    rt_tolerance_factor: float = 3.0  # times the SD of the RT residuals
    fallback_rt_tolerance_minutes: float = 2.0
    prefilter: bool = True
    library_tuning: bool = True  # the predictor may stand in for a library's intensities and times
    seed: int = 42
