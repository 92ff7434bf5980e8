"""What is known about a run before its search, and the JSON that holds it."""

import json
from dataclasses import asdict, dataclass, field
from typing import Literal

import numpy as np

from osprey_gpu.engine.mobility import MobilityCalibration
from osprey_gpu.engine.settings import Tolerance

# 1 lacks intensity_correction; 2 lacks curved and stepped mass errors, the fragment range and mobility.
FORMAT_VERSION = 3
MAX_RARITY = 16.0  # four SDs: all further out are alike


@dataclass(frozen=True)
class MassCalibration:
    """The error (observed less theoretical m/z), in `unit`: a quadratic in m/z plus a drift in time."""

    unit: Literal["ppm", "mz"]
    tolerance: float
    offset: float = 0.0
    per_mz: float = 0.0
    per_minute: float = 0.0
    sd: float = 0.0  # of what the correction leaves; 0 if not calibrated
    per_mz_squared: float = 0.0
    # Knots of the drift beyond `per_minute`. A step is two knots that lie close together.
    drift_rt_minutes: list[float] = field(default_factory=lambda: [0.0])
    drift_error: list[float] = field(default_factory=lambda: [0.0])

    def drift(self, rt_minutes: np.ndarray) -> np.ndarray:
        return self.per_minute * rt_minutes + np.interp(rt_minutes, self.drift_rt_minutes, self.drift_error)

    def error(self, mz: np.ndarray, rt_minutes: np.ndarray) -> np.ndarray:
        return self.offset + mz * (self.per_mz + mz * self.per_mz_squared) + self.drift(rt_minutes)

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
    fragment_mz_range: list[float] = field(default_factory=lambda: [200.0, 1800.0])  # of predicted fragments
    predicted: list[str] = field(
        default_factory=list
    )  # a library's parts that the predictor replaced: fragments, times
    calibrants: int = 0  # the confident precursors that it was fitted to
    survey: dict[str, float] = field(default_factory=dict)  # what the spectra show unsearched: spectra/survey.py
    mobility: MobilityCalibration = field(default_factory=MobilityCalibration)  # unused in a run without
    # A sample of the fitted points, for plots: library_rt, run_rt_minutes, ms1_error and ms2_error (uncorrected).
    points: dict[str, list[float]] = field(default_factory=dict)

    def to_run_rt(self, library_rt: np.ndarray) -> np.ndarray:
        return np.interp(library_rt, self.library_rt, self.run_rt_minutes)

    def to_library_rt(self, rt_minutes: np.ndarray) -> np.ndarray:
        return np.interp(rt_minutes, self.run_rt_minutes, self.library_rt)

    def library_range(self, first_minutes: float, last_minutes: float) -> tuple[float, float]:
        """The library times that `to_run_rt` puts within these times of the run."""
        knots, library_rt = self.run_rt_minutes, self.library_rt
        earliest = np.interp(first_minutes, knots, library_rt, right=np.inf) if first_minutes > knots[0] else -np.inf
        latest = np.interp(last_minutes, knots, library_rt, left=-np.inf) if last_minutes < knots[-1] else np.inf
        return float(earliest), float(latest)

    def rt_rarity(self, library_rt: np.ndarray) -> np.ndarray:
        """The squared distance from the calibrants' library times, in their SDs, up to MAX_RARITY."""
        centre, sd = self.calibrant_library_rt
        return np.minimum(((library_rt - centre) / sd) ** 2, MAX_RARITY) if sd else np.zeros_like(library_rt)

    def to_json(self) -> str:
        return json.dumps({"format_version": FORMAT_VERSION, **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> "Calibration":
        """Raises ValueError if the text is not a calibration that this release reads."""
        try:
            values = json.loads(text)
            if (version := values.pop("format_version")) not in range(1, FORMAT_VERSION + 1):
                raise ValueError(f"calibration format {version} is newer than this release reads")
            values["mobility"] = MobilityCalibration(**values.get("mobility", {}))
            return cls(**values | {level: MassCalibration(**values[level]) for level in ("ms1", "ms2")})
        except (AttributeError, KeyError, TypeError) as error:
            raise ValueError(f"not a calibration: {error}") from error
