"""What is known about a run before its search, and the JSON that holds it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Literal

import numpy as np

from osprey_gpu.engine.settings import Tolerance

FORMAT_VERSION = 2  # 1 lacks intensity_correction


@dataclass(frozen=True)
class MassCalibration:
    """The error (observed less theoretical m/z) is offset + per_mz * m/z + per_minute * RT, in `unit`."""

    unit: Literal["ppm", "mz"]
    tolerance: float
    offset: float = 0.0
    per_mz: float = 0.0
    per_minute: float = 0.0
    sd: float = 0.0  # of what the correction leaves; 0 if not calibrated

    def error(self, mz: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        return self.offset + self.per_minute * rt_minutes + self.per_mz * mz

    def observed(self, mz: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        """Where the run shows a theoretical m/z."""
        return mz + self.error(mz, rt_minutes) * (mz * 1e-6 if self.unit == "ppm" else 1.0)

    @property
    def window(self) -> Tolerance:
        return Tolerance(self.tolerance, self.unit)


@dataclass(frozen=True)
class Calibration:
    calibrated: bool  # False if too little was found and the run was searched wide
    unit_resolution: bool
    library_rt: list[float]  # knots of the RT curve, ascending
    run_rt_minutes: list[float]  # never descending
    rt_sd_minutes: float
    rt_tolerance_minutes: float
    peak_sigma_minutes: float
    ms1: MassCalibration
    ms2: MassCalibration
    min_peak_score: float = 0.0  # the wavelet score below which the prefilter drops a peak
    isolation_width_mz: float = 25.0  # of the usual window
    calibrant_library_rt: list[float] = field(default_factory=lambda: [0.0, 0.0])  # mean and SD
    intensity_correction: list[float] = field(default_factory=list)  # see intensities.py; empty for none
    # A sample of the fitted points, for plots: library_rt, run_rt_minutes, ms1_error and ms2_error (uncorrected).
    points: dict[str, list[float]] = field(default_factory=dict)

    def to_run_rt(self, library_rt: np.ndarray) -> np.ndarray:
        return np.interp(library_rt, self.library_rt, self.run_rt_minutes)

    def to_library_rt(self, rt_minutes: np.ndarray) -> np.ndarray:
        return np.interp(rt_minutes, self.run_rt_minutes, self.library_rt)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Calibration":
        """Raises ValueError if the text is not a calibration that this release reads."""
        try:
            values = json.loads(text)
            if (version := values.pop("format_version")) not in (1, FORMAT_VERSION):
                raise ValueError(f"calibration format {version} is newer than this release reads")
            return cls(**values | {level: MassCalibration(**values[level]) for level in ("ms1", "ms2")})
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"not a calibration: {error}") from error
