"""From confident peaks to a calibration: mass errors, peak width, intensities, mobilities and retention times."""

from dataclasses import replace

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.intensities import fit_correction
from osprey_gpu.engine.mass_fit import MIN_POINTS, fit_mass_errors
from osprey_gpu.engine.mobility import MobilityCalibration, fit_mobilities, with_focus
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.regression import loess, robust_sd, tailed_sd
from osprey_gpu.engine.settings import SearchSettings

MAX_FITTED_PEAKS = 3_000  # more add time and no accuracy
PLOTTED_POINTS = 1_000
TOLERANCE_SDS = 4.0  # of the points of clear peaks
# On real instruments the weakest ions scatter much more than those, and they decide the marginal detections.
WEAK_QUANTILE, WEAK_TOLERANCE_SDS = 0.25, 5.0
TOLERANCE_LIMITS = {"ppm": (3.0, 30.0), "mz": (0.002, 0.5)}
MIN_COELUTION = 0.7  # of an ion whose mass is fitted
MIN_MS1_COELUTION = 0.6
CLEAN_QUANTILE = 0.3  # of peak widths and of mass scatters: interference inflates the upper ones
SD_PER_MEAN_DEVIATION = 1.25  # of a normal distribution
MIN_SCATTER_SHARE = 1 / 3  # of the SD that was seen, which a better fit is believed to leave at the least
FEW_POINTS = 30  # a curve through n points is trusted less by the factor 1 + FEW_POINTS / n
LIBRARY_RT_REACH = 1.0  # the curve goes on straight for this many times the calibrants' range, each side


def fit_calibration(used: Extractor, found: Peaks, settings: SearchSettings, margin: float) -> Calibration:
    """From peaks that `used` found. Tolerances are widened by `margin`."""
    calibrants, found = len(found), thinned(found, MAX_FITTED_PEAKS)
    ms1, ms1_error = _fit_precursor_masses(used, found)
    ms2, ms2_error, weak_sd = _fit_fragment_masses(used, found)
    sds = margin * max(TOLERANCE_SDS, WEAK_TOLERANCE_SDS * weak_sd / ms2.sd if ms2.sd else 0)
    library_rt = used.source.times(found.entry).astype(np.float64)
    points = {"library_rt": library_rt, "run_rt_minutes": found.apex_rt, "ms1_error": ms1_error, "ms2_error": ms2_error}
    shown = slice(None, None, -(-len(found) // PLOTTED_POINTS))
    fitted = replace(
        used.calibration,
        calibrated=True,
        calibrants=calibrants,
        peak_sigma_minutes=_peak_sigma_minutes(used, found),
        ms1=ms1 if settings.precursor_tolerance else _narrowed(ms1, sds),
        ms2=ms2 if settings.fragment_tolerance else _narrowed(ms2, sds),
        intensity_correction=_intensity_correction(used, thinned(found, PLOTTED_POINTS)),
        mobility=_fit_mobility(used, found, margin),
        points={name: values[shown].astype(float).round(4).tolist() for name, values in points.items()},
    )
    return fit_times(fitted, library_rt, found.apex_rt, settings, margin)


def thinned(peaks: Peaks, count: int) -> Peaks:
    """At most so many, evenly spaced."""
    return peaks.take(np.linspace(0, len(peaks) - 1, min(len(peaks), count)).astype(int))


def fit_times(
    calibration: Calibration, library_rt: np.ndarray, rt: np.ndarray, settings: SearchSettings, margin: float
) -> Calibration:
    """The calibration with a new curve from library RT to run RT, and the tolerance about it."""
    library_rt, rt = library_rt.astype(np.float64), rt.astype(np.float64)
    calibration = replace(calibration, calibrant_library_rt=[float(library_rt.mean()), float(library_rt.std())])
    if not settings.rt_calibration:
        return calibration
    reach = LIBRARY_RT_REACH * float(np.ptp(library_rt))
    knots, curve = loess(library_rt, rt, settings.loess_bandwidth, (library_rt.min() - reach, library_rt.max() + reach))
    residuals = rt - np.interp(library_rt, knots, curve)
    sd = max(tailed_sd(residuals), calibration.peak_sigma_minutes)
    return replace(
        calibration,
        library_rt=knots.tolist(),
        run_rt_minutes=curve.tolist(),
        rt_sd_minutes=sd,
        rt_tolerance_minutes=sd * settings.rt_tolerance_factor * margin * (1 + FEW_POINTS / len(rt)),
    )


def _feature(peaks: Peaks, name: str) -> np.ndarray:
    return peaks.features[:, COLUMN[name]].astype(np.float64)


def _peak_sigma_minutes(used: Extractor, found: Peaks) -> float:
    timelines = used.timelines
    assumed = timelines.records(used.calibration.peak_sigma_minutes)["sigma_scans"] * timelines.spacing_minutes
    log_ratio = np.quantile(_feature(found, "peak_width"), CLEAN_QUANTILE)
    return float(np.median(assumed[timelines.surveys :]) * np.exp(log_ratio))


def _fit_mobility(used: Extractor, found: Peaks, margin: float) -> MobilityCalibration:
    before = used.calibration.mobility
    if not used.run.has_mobility:
        return before
    given, charge = used.source.mobilities(found.entry), used.catalogue.charge[found.entry]
    fitted = fit_mobilities(before, given, charge, found.mobility, margin)
    return with_focus(fitted, _feature(found, "mobility_point_error"))


def _intensity_correction(used: Extractor, found: Peaks) -> list[float]:
    if used.source.has_sketch:
        return []  # the predictor is tuned instead
    fragments = used.source.fragments(found.entry, used.calibration.fragment_mz_range)
    return fit_correction(found, fragments, used.catalogue)


def _fit_precursor_masses(used: Extractor, found: Peaks) -> tuple[MassCalibration, np.ndarray]:
    """The fit, and each peak's uncorrected error."""
    before, mz, rt = used.calibration.ms1, used.catalogue.precursor_mz[found.entry], found.apex_rt.astype(np.float64)
    error = before.error(mz, rt) + _feature(found, "ms1_mass_error") * before.tolerance
    seen = _feature(found, "ms1_precursor_coelution") > MIN_MS1_COELUTION
    fitted = fit_mass_errors(before, mz[seen], rt[seen], error[seen])
    return _with_scatter(fitted, before, mz[seen], rt[seen], _feature(found, "ms1_point_mass_error")[seen]), error


def _fit_fragment_masses(used: Extractor, found: Peaks) -> tuple[MassCalibration, np.ndarray, float]:
    """The fit to every ion that coelutes, each peak's uncorrected mean error, and the SD of the weakest ions."""
    before, apex_rt = used.calibration.ms2, found.apex_rt.astype(np.float64)
    ladders = used.ladders(found)
    is_clean = ladders["coelution"] > MIN_COELUTION
    mz, rt = ladders["mz"][is_clean].astype(np.float64), apex_rt[np.nonzero(is_clean)[0]]
    error, height = before.error(mz, rt) + ladders["error"][is_clean] * before.tolerance, ladders["height"][is_clean]
    fitted = fit_mass_errors(before, mz, rt, error)
    weakest = np.argsort(height, kind="stable")[: int(WEAK_QUANTILE * len(height))]
    weak_sd = robust_sd((error - fitted.error(mz, rt))[weakest]) if len(weakest) >= MIN_POINTS else 0.0

    say = np.sqrt(found.fragment_area) * found.fragment_weight + 1e-9
    mean_mz = np.average(found.fragment_mz, axis=1, weights=say)
    mean_error = before.error(mean_mz, apex_rt) + _feature(found, "mass_accuracy_deviation_mean") * before.tolerance
    return _with_scatter(fitted, before, mz, rt, _feature(found, "point_mass_error")), mean_error, weak_sd


def _with_scatter(
    fitted: MassCalibration, before: MassCalibration, mz: np.ndarray, rt: np.ndarray, point_error: np.ndarray
) -> MassCalibration:
    """The SD is that of single points under `before`, less the part of it that the new fit corrects."""
    if len(mz) < MIN_POINTS:
        return fitted
    seen_sd = SD_PER_MEAN_DEVIATION * np.quantile(point_error, CLEAN_QUANTILE) * before.tolerance
    corrected_variance = np.mean((fitted.error(mz, rt) - before.error(mz, rt)) ** 2)
    variance = max(seen_sd**2 - corrected_variance, (MIN_SCATTER_SHARE * seen_sd) ** 2)
    return replace(fitted, sd=float(np.sqrt(variance)))


def _narrowed(mass: MassCalibration, sds: float) -> MassCalibration:
    if mass.sd == 0:
        return mass
    return replace(mass, tolerance=float(np.clip(sds * mass.sd, *TOLERANCE_LIMITS[mass.unit])))
