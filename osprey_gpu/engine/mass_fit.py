"""Fitting a run's mass errors: a quadratic in m/z, plus a drift in time that may bend and step."""

from dataclasses import replace

import numpy as np

from osprey_gpu.engine.calibration import MassCalibration
from osprey_gpu.engine.regression import best_step, robust_fit, robust_sd, without_outliers

MIN_POINTS = 20
SHRINKAGE_POINTS = 20.0  # with about this many points, a slope is believed by half
POINTS_PER_KNOT, MAX_KNOTS = 500, 8
MAX_STEPS = 4
MIN_STEP_CHI_SQUARE = 60.0  # far above chance, as the ions of one peak share their error
MIN_STEP_SDS = 1.0  # a smaller step costs the tolerance next to nothing
STEP_MINUTES = 1e-3


def fit_mass_errors(used: MassCalibration, mz: np.ndarray, rt: np.ndarray, error: np.ndarray) -> MassCalibration:
    """`error` is each point's whole error, uncorrected. The tolerance and SD stay those of `used`."""
    if len(mz) < MIN_POINTS:
        return used
    order = np.argsort(rt)
    mz, rt, error = mz[order], rt[order], error[order]
    centre, scale, usual_error = float(mz.mean()), float(mz.std()) + 1.0, float(np.median(error))
    x = (mz - centre) / scale
    knots = np.unique(np.quantile(rt, np.linspace(0, 1, np.clip(len(rt) // POINTS_PER_KNOT, 2, MAX_KNOTS))))
    steps: list[float] = []

    def ridge(steps: list[float]) -> np.ndarray:
        return np.r_[SHRINKAGE_POINTS, 4 * SHRINKAGE_POINTS, np.ones(len(knots)), np.zeros(len(steps))]

    def fit(steps: list[float]) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        design = np.c_[x, x**2, _in_time(rt, knots, steps)]
        return design, *robust_fit(design, error - usual_error, ridge(steps))

    design, coefficients, weights = fit(steps)
    while len(steps) < MAX_STEPS and len(rt) > 4 * MIN_POINTS:
        residuals = error - usual_error - design @ coefficients
        row, explained = best_step(design, residuals, weights, MIN_POINTS)
        with_step = [*steps, float(rt[row - 1] + rt[row]) / 2]
        candidate = fit(with_step)
        sd = robust_sd(error - usual_error - candidate[0] @ candidate[1])
        if explained < MIN_STEP_CHI_SQUARE * sd**2 or abs(candidate[1][-1]) < MIN_STEP_SDS * sd:
            break
        steps, (design, coefficients, weights) = with_step, candidate
    coefficients = without_outliers(design, error - usual_error, ridge(steps), coefficients)

    times = np.sort(np.r_[knots, np.subtract(steps, STEP_MINUTES), np.add(steps, STEP_MINUTES)])
    drift = _in_time(times, knots, steps) @ coefficients[2:]
    linear, square = coefficients[0] / scale, coefficients[1] / scale**2
    return replace(
        used,
        offset=float(usual_error + drift.mean() - linear * centre + square * centre**2),
        per_mz=float(linear - 2 * square * centre),
        per_mz_squared=float(square),
        per_minute=0.0,
        drift_rt_minutes=times.tolist(),
        drift_error=(drift - drift.mean()).tolist(),
    )


def _in_time(rt: np.ndarray, knots: np.ndarray, steps: list[float]) -> np.ndarray:
    """A column for each knot of a broken line, then one for each step."""
    lines = [np.interp(rt, knots, at_knots) for at_knots in np.eye(len(knots))]
    return np.column_stack([*lines, *(rt > step for step in steps)])
