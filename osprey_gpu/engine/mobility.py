"""Where a run shows a precursor in ion mobility (1/K0, in V s/cm2), and the fit that says so."""

from dataclasses import dataclass, field, replace

import numpy as np

from osprey_gpu.engine.regression import robust_fit, tailed_sd, without_outliers

CHARGES = 4  # higher ones count as this
TOLERANCE_SDS = 3.0
UNKNOWN_SD = 0.04  # relative: holds a prediction's error, and the offset between two instruments
MIN_SD = 0.003  # relative: an ion's mobility repeats no better from run to run
MIN_POINTS = 20
FEW_POINTS = 30  # a fit to n points is trusted less by the factor 1 + FEW_POINTS / n
SLOPE_RIDGE, CHARGE_RIDGE = 0.05, 5.0  # in points' worth: a narrow range has no slope, and a rare charge no offset
# The focus holds the weak ions' points, which scatter about twice as much as those of the calibrants do.
FOCUS_PER_POINT_ERROR, FOCUS_LIMITS = 5.0, (0.015, 0.04)


@dataclass(frozen=True)
class MobilityCalibration:
    """The run's 1/K0 is `slope` times the source's plus an offset. The default is wide, for a run not yet fitted."""

    slope: float = 1.0
    offset: list[float] = field(default_factory=lambda: [0.0] * CHARGES)  # by charge, from 1
    relative_sd: list[float] = field(default_factory=lambda: [UNKNOWN_SD] * CHARGES)  # likewise
    focus: float = 0.025  # each side of a peak's own 1/K0, within which it is scored and measured
    calibrants: int = 0

    def expected(self, source_mobility: np.ndarray, charge: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The run's 1/K0 and its SD; both 0 where the source has none."""
        kind = _kind(charge)
        mobility = (self.slope * source_mobility + np.take(self.offset, kind)) * (source_mobility > 0)
        return mobility, mobility * np.take(self.relative_sd, kind)

    def reach(self, sd: np.ndarray) -> np.ndarray:
        """Each side of the expected 1/K0, within which a peak's points are looked for. Endless where it is unknown."""
        return np.where(sd > 0, np.hypot(TOLERANCE_SDS * sd, self.focus), np.inf)


def _kind(charge: np.ndarray) -> np.ndarray:
    return np.clip(charge, 1, CHARGES).astype(np.intp) - 1


def fit_mobilities(
    before: MobilityCalibration, source_mobility: np.ndarray, charge: np.ndarray, observed: np.ndarray, margin: float
) -> MobilityCalibration:
    """A robust line with an offset for each charge. Its SDs are widened by `margin`."""
    known = (source_mobility > 0) & (observed > 0)
    if np.count_nonzero(known) < MIN_POINTS:
        return before
    given, observed, kind = source_mobility[known].astype(np.float64), observed[known], _kind(charge[known])
    design = np.c_[np.ones(len(given)), given - given.mean(), np.eye(CHARGES)[kind]]
    ridge, shift = np.array([0, SLOPE_RIDGE, *[CHARGE_RIDGE] * CHARGES]), observed - given
    coefficients = without_outliers(design, shift, ridge, robust_fit(design, shift, ridge)[0])
    common, tilt, *of_charge = coefficients
    residuals = (shift - design @ coefficients) / observed

    def sd_of(own: np.ndarray) -> float:
        """A charge with few points takes the scatter of all, and is trusted less."""
        sd = tailed_sd(own if len(own) >= MIN_POINTS else residuals) * (1 + FEW_POINTS / max(len(own), FEW_POINTS))
        return float(np.clip(margin * sd, MIN_SD, UNKNOWN_SD))

    return replace(
        before,
        slope=float(1 + tilt),
        offset=[float(common - tilt * given.mean() + own) for own in of_charge],
        relative_sd=[sd_of(residuals[kind == each]) for each in range(CHARGES)],
        calibrants=len(given),
    )


def with_focus(calibration: MobilityCalibration, point_error: np.ndarray) -> MobilityCalibration:
    """`point_error` is each calibrant's mean distance of its points from its own 1/K0, in units of the old focus."""
    focus = FOCUS_PER_POINT_ERROR * np.median(point_error) * calibration.focus
    return replace(calibration, focus=float(np.clip(focus, *FOCUS_LIMITS)))
