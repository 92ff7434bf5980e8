"""Gaussian and exponential-Gaussian hybrid (EGH) elution profiles, fitted to many peaks at once.

The EGH (Lan and Jorgenson 2001) is  height * exp(-d^2 / (2 sigma^2 + tau d)),  d = t - apex,  and 0 where the
denominator is not positive. With tau = 0 it is the Gaussian.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from enum import IntEnum
from typing import Literal

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram

# Their polynomial for the area, in arctan(|tau| / sigma); lowest power first.
_AREA_POLYNOMIAL = (4.0, -6.293724, 9.232834, -11.342910, 9.123978, -4.173753, 0.827797)
_ANCHOR = 1.4  # where the zero points lie, when the boundaries are at -1 and 1
_BATCH = 2048
_MIN_PEAKS_FOR_OUTLIERS = 10


class FitStatus(IntEnum):
    """Numbered as OpenMS's model_status."""

    VALID = 0
    INVALID_AREA = 1
    CENTER_OUT_OF_BOUNDS = 2
    LEFT_SIDE_OUT_OF_BOUNDS = 3
    RIGHT_SIDE_OUT_OF_BOUNDS = 4
    WIDTH_TOO_LARGE = 5
    WIDTH_TOO_SMALL = 6
    ASYMMETRY_TOO_HIGH = 7


@dataclass(frozen=True)
class ElutionSettings:
    model: Literal["gaussian", "egh"] = "gaussian"
    zero_weight: float = 0.2  # of a point of no intensity beyond each boundary; it keeps flat peaks from spreading
    weigh_by_share: bool = False  # strong traces count more than their size alone makes them
    zeros_are_missing: bool = False
    start_from_moments: bool = False  # else from the highest point and the area
    max_iterations: int = 100
    min_area: float = 0.0  # intensity * minutes
    max_boundary_height: float = 0.5  # share of the height that may be left at a boundary
    max_width_z: float = 10.0  # robust z-score among the valid fits; 0 for no limit
    max_asymmetry_z: float = 10.0


@dataclass(frozen=True)
class ElutionFit:
    """One profile per peak, for the sum of its traces. Times are in minutes; NaN where there are too few points."""

    height: np.ndarray
    apex_rt: np.ndarray
    sigma: np.ndarray
    tau: np.ndarray  # positive for tailing, negative for fronting
    r_squared: np.ndarray
    status: np.ndarray  # FitStatus

    @property
    def valid(self) -> np.ndarray:
        return self.status == FitStatus.VALID

    @property
    def area(self) -> np.ndarray:
        angle = np.arctan2(np.abs(self.tau), self.sigma)
        factor = np.polyval(_AREA_POLYNOMIAL[::-1], angle)
        return self.height * (self.sigma * np.sqrt(np.pi / 8) + np.abs(self.tau)) * factor

    @property
    def fwhm(self) -> np.ndarray:
        left, right = self.times_at(0.5)
        return right - left

    @property
    def tailing(self) -> np.ndarray:
        """The USP tailing factor: the width at 5% of the height over twice its leading part. 1 if symmetric."""
        left, right = self.times_at(0.05)
        return (right - left) / (2 * (self.apex_rt - left))

    def times_at(self, share: float) -> tuple[np.ndarray, np.ndarray]:
        """Where the profile rises to, and falls to, this share of its height."""
        depth = -np.log(share)
        half = np.sqrt((self.tau * depth) ** 2 + 8 * self.sigma**2 * depth) / 2
        middle = self.apex_rt + self.tau * depth / 2
        return middle - half, middle + half


def fit_elution(
    chromatograms: Sequence[Chromatogram],
    start_rt: np.ndarray,
    end_rt: np.ndarray,
    settings: ElutionSettings,
    shares: np.ndarray | None = None,
) -> ElutionFit:
    """Fit one profile to all traces of each chromatogram between its boundaries.

    `shares[peak, trace]` is the part of the profile that each trace carries: by default, its part of the signal.
    """
    start_rt, end_rt = np.asarray(start_rt, float), np.asarray(end_rt, float)
    middle, half_span = (start_rt + end_rt) / 2, np.maximum(end_rt - start_rt, 1e-9) / 2
    fitted = np.full((len(chromatograms), 5), np.nan)
    order = np.argsort([len(each.rt_minutes) for each in chromatograms], kind="stable")
    for first in range(0, len(order), _BATCH):
        rows = order[first : first + _BATCH]
        rt, intensity = pad_traces([chromatograms[row] for row in rows])
        time = (rt - middle[rows, None]) / half_span[rows, None]
        points = _pool(time, intensity, None if shares is None else shares[rows], settings)
        fitted[rows] = _fit_batch(*points, settings)
    height, apex, sigma, tau, r_squared = fitted.T
    status = np.zeros(len(fitted), np.uint8)
    fit = ElutionFit(height, middle + apex * half_span, sigma * half_span, tau * half_span, r_squared, status)
    _judge(fit, start_rt, end_rt, settings)
    return fit


def imputed_areas(fit: ElutionFit, raw: np.ndarray) -> np.ndarray:
    """The fitted areas; for a failed fit, what the log-log line through the valid ones gives for its raw area."""
    known = fit.valid & (raw > 0)
    if not known.any():
        return np.where(fit.valid, fit.area, raw)
    x, y = np.log(raw[known]), np.log(fit.area[known])
    slope = np.polyfit(x, y, 1)[0] if known.sum() >= _MIN_PEAKS_FOR_OUTLIERS and np.ptp(x) > 1 else 1.0
    return np.where(fit.valid, fit.area, np.exp(y.mean() - slope * x.mean()) * np.maximum(raw, 0) ** slope)


def pad_traces(chromatograms: Sequence[Chromatogram]) -> tuple[np.ndarray, np.ndarray]:
    """Times [peak, scan], padded with NaN, and intensities [peak, trace, scan], padded with 0."""
    lengths = np.array([len(each.rt_minutes) for each in chromatograms])
    present = np.arange(max(lengths.max(), 1)) < lengths[:, None]
    rt = np.full(present.shape, np.nan)
    rt[present] = np.concatenate([each.rt_minutes for each in chromatograms])
    intensity = np.zeros((len(chromatograms[0].intensity), *present.shape))
    intensity[:, present] = np.concatenate([each.intensity for each in chromatograms], axis=1)
    return rt, intensity.swapaxes(0, 1)


def _pool(
    time: np.ndarray, intensity: np.ndarray, shares: np.ndarray | None, settings: ElutionSettings
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Least squares over all traces equals least squares on one: per scan, its time, profile value and weight."""
    inside = np.abs(time) <= 1 + 1e-4  # boundaries may have been stored in single precision
    intensity = intensity * inside[:, None]
    if shares is None:
        shares = intensity.sum(axis=2) / np.maximum(intensity.sum(axis=(1, 2)), 1e-30)[:, None]
    share = shares[:, :, None]
    used = (intensity > 0) if settings.zeros_are_missing else inside[:, None]
    pull = used * share * (share**2 if settings.weigh_by_share else 1)
    weight = (pull * share).sum(axis=1)
    value = (pull * intensity).sum(axis=1) / np.maximum(weight, 1e-30)
    return np.where(inside, time, 0), value, weight / np.maximum(weight.max(axis=1, keepdims=True), 1e-30)


def _fit_batch(time: np.ndarray, value: np.ndarray, weight: np.ndarray, settings: ElutionSettings) -> np.ndarray:
    """Rows of height, apex, sigma, tau and R squared."""
    free = 4 if settings.model == "egh" else 3
    result = np.full((len(time), 5), np.nan)
    enough = (value > 0).sum(axis=1) >= free
    scale = value[enough].max(axis=1, keepdims=True)
    time, value, weight = time[enough], value[enough] / scale, weight[enough]
    both = np.ones((len(time), 2))
    parameters = _levenberg_marquardt(
        _first_guess(time, value, weight > 0, settings.start_from_moments),
        np.hstack([time, both * [-_ANCHOR, _ANCHOR]]),
        np.hstack([value, both * 0]),
        np.sqrt(np.hstack([weight, both * settings.zero_weight**2])),
        free,
        settings.max_iterations,
    )
    height, apex, log_sigma, tau = parameters.T[:, :, None]
    missed = (weight * (value - height * _shape(time - apex, np.exp(log_sigma), tau)[0]) ** 2).sum(axis=1)
    mean = (weight * value).sum(axis=1, keepdims=True) / weight.sum(axis=1, keepdims=True)
    r_squared = np.clip(1 - missed / np.maximum((weight * (value - mean) ** 2).sum(axis=1), 1e-30), 0, 1)
    result[enough] = np.column_stack([height * scale, apex, np.exp(log_sigma), tau, r_squared])
    return result


def _first_guess(time: np.ndarray, value: np.ndarray, used: np.ndarray, from_moments: bool) -> np.ndarray:
    """Rows of height, apex, log sigma and tau, for values that peak at 1."""
    total = value.sum(axis=1)
    if from_moments:
        apex = (value * time).sum(axis=1) / total
        sigma = np.sqrt((value * (time - apex[:, None]) ** 2).sum(axis=1) / total)
    else:
        apex = np.take_along_axis(time, value.argmax(axis=1)[:, None], axis=1)[:, 0]
        span = np.where(used, time, -1).max(axis=1) - np.where(used, time, 1).min(axis=1)
        sigma = total * span / used.sum(axis=1) / np.sqrt(2 * np.pi)
    return np.column_stack([np.ones_like(apex), apex, np.log(np.maximum(sigma, 1e-3)), np.zeros_like(apex)])


def _shape(offset: np.ndarray, sigma: np.ndarray, tau: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The profile of height 1, and offset / denominator."""
    ratio = offset / np.maximum(2 * sigma**2 + tau * offset, 1e-12)
    return np.exp(-offset * ratio), ratio


def _levenberg_marquardt(
    parameters: np.ndarray, time: np.ndarray, value: np.ndarray, root_weight: np.ndarray, free: int, iterations: int
) -> np.ndarray:
    """Refine the first `free` parameters of every row. A row drops out once it has converged."""

    def residuals(rows: np.ndarray, trial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        height, apex, log_sigma, tau = trial.T[:, :, None]
        offset, sigma = time[rows] - apex, np.exp(log_sigma)
        shape, ratio = _shape(offset, sigma, tau)
        shape *= root_weight[rows]
        curve = height * shape
        bend = curve * ratio**2
        slopes = [shape, 2 * curve * ratio - tau * bend, 4 * sigma**2 * bend, offset * bend]
        return root_weight[rows] * value[rows] - curve, np.stack(slopes[:free], axis=1)

    rows, damping = np.arange(len(time)), np.full(len(time), 1e-2)
    residual, jacobian = residuals(rows, parameters)
    for _ in range(iterations):
        if not len(rows):
            break
        normal = jacobian @ jacobian.swapaxes(1, 2)
        normal += np.eye(free) * (damping[:, None, None] * normal + 1e-12)
        step = np.linalg.solve(normal, jacobian @ residual[:, :, None])[:, :, 0]
        trial = parameters[rows]
        trial[:, :free] += np.clip(step, -1, 1)
        new_residual, new_jacobian = residuals(rows, trial)
        cost, new_cost = (residual**2).sum(axis=1), (new_residual**2).sum(axis=1)
        better = new_cost < cost
        parameters[rows[better]] = trial[better]
        residual[better], jacobian[better] = new_residual[better], new_jacobian[better]
        damping = np.where(better, np.maximum(damping / 5, 1e-9), damping * 5)
        going = (np.abs(step).max(axis=1) > 1e-6) & ~(better & (new_cost > cost * (1 - 1e-8)))
        rows, damping, residual, jacobian = rows[going], damping[going], residual[going], jacobian[going]
    return parameters


def _judge(fit: ElutionFit, start_rt: np.ndarray, end_rt: np.ndarray, settings: ElutionSettings) -> None:
    """Set each fit's status to the first check that it fails."""

    def reject(failed: np.ndarray, status: FitStatus) -> None:
        fit.status[fit.valid & failed] = status

    def left_at(rt: np.ndarray) -> np.ndarray:
        return _shape(rt - fit.apex_rt, fit.sigma, fit.tau)[0]

    reject(~(fit.area > settings.min_area), FitStatus.INVALID_AREA)
    reject((fit.apex_rt <= start_rt) | (fit.apex_rt >= end_rt), FitStatus.CENTER_OUT_OF_BOUNDS)
    reject(left_at(start_rt) > settings.max_boundary_height, FitStatus.LEFT_SIDE_OUT_OF_BOUNDS)
    reject(left_at(end_rt) > settings.max_boundary_height, FitStatus.RIGHT_SIDE_OUT_OF_BOUNDS)
    if fit.valid.sum() < _MIN_PEAKS_FOR_OUTLIERS:
        return
    # The floors keep a set of near-identical peaks from rejecting slight differences.
    width_z = _robust_z(fit.fwhm, fit.valid, floor=0.05 * np.median(fit.fwhm[fit.valid]))
    asymmetry_z = _robust_z(np.abs(fit.tau) / fit.sigma, fit.valid, floor=0.05)
    reject(width_z > (settings.max_width_z or np.inf), FitStatus.WIDTH_TOO_LARGE)
    reject(width_z < -(settings.max_width_z or np.inf), FitStatus.WIDTH_TOO_SMALL)
    reject(asymmetry_z > (settings.max_asymmetry_z or np.inf), FitStatus.ASYMMETRY_TOO_HIGH)


def _robust_z(values: np.ndarray, among: np.ndarray, floor: float) -> np.ndarray:
    median = np.median(values[among])
    return (values - median) / max(1.4826 * np.median(np.abs(values[among] - median)), floor)
