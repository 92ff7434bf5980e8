"""Learning a run's retention times, mass errors and peak width from a sample of the library."""

import logging
from dataclasses import replace

import numpy as np

from osprey_gpu.backend.features import COLUMN
from osprey_gpu.backend.stages import Detection
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.engine.assays import isolating, peak_shape
from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.intensities import fit_correction
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.engine.regression import loess, robust_plane, robust_sd
from osprey_gpu.engine.settings import SearchSettings, Tolerance
from osprey_gpu.fdr.discriminant import train_discriminant
from osprey_gpu.fdr.qvalues import competition_q_values

log = logging.getLogger(__name__)

FIRST_SAMPLE, MAX_SAMPLE = 2_000, 128_000  # targets
REFINED_POINTS, MAX_REFINED_SAMPLE = 1_500, 16_000
MIN_MASS_POINTS = 30
MIN_DECOYS = 2_000  # that pass the prefilter, for the classifier to learn from
PLOTTED_POINTS = 1_000
WIDE = {False: Tolerance(20.0, "ppm"), True: Tolerance(0.5, "mz")}  # by unit resolution
NARROWEST = {"ppm": 3.0, "mz": 0.002}
TOLERANCE_SDS = 4.0
MIN_HITS = 3  # of the prefilter
# The features that rank peaks before anything is calibrated, and their weights until some can be learnt.
FIRST_WEIGHTS = {
    "correlation_weighted": 1.0,
    "library_cosine_coeluting": 1.0,
    "best_correlation": 0.5,
    "cwt_margin": 0.05,
    "ms1_precursor_coelution": 0.3,
    **dict.fromkeys(("cwt_score", "cwt_contrast", "shape_correlation", "n_correlated", "library_cosine"), 0.0),
    **dict.fromkeys(("surprise", "surprise_fitted", "intensity_misfit", "missing_signal", "amplitude"), 0.0),
    **dict.fromkeys(("heavy_correlation", "light_share", "ms1_heavy_1_correlation", "ms1_light_ratio"), 0.0),
    **dict.fromkeys(("apex_scatter", "background", "scan_balance", "library_breadth"), 0.0),
}


def calibrate(extractor: Extractor, settings: SearchSettings, unit_resolution: bool, name: str) -> Calibration:
    """Search a growing sample over the whole run, fit, then refine the fit in a narrower search."""
    targets = _stratified_targets(extractor, settings.seed)
    wide = _wide(extractor, settings, unit_resolution)
    used = replace(wide, rt_tolerance_minutes=1e6, rt_sd_minutes=1e6) if settings.rt_calibration else wide
    found, size = _grow_sample(extractor, used, targets, settings.min_calibration_points)
    share, calibration = len(found) / max(size, 1), wide
    if len(found) >= MIN_MASS_POINTS:
        first = _fit(extractor, settings, used, found, margin=1.5)
        size = max(size, min(int(REFINED_POINTS / share), MAX_REFINED_SAMPLE))
        refined = _confident(_search(extractor, first, targets[:size], _hopeless_score(found)), extractor.library)
        if len(refined) >= 0.7 * len(found):  # else the first fit went astray
            used, found = first, refined
        calibration = fitted = _fit(extractor, settings, used, found, margin=1.0)
        if len(found) < settings.min_calibration_points and settings.rt_calibration:
            calibration = replace(wide, ms1=fitted.ms1, ms2=fitted.ms2, peak_sigma_minutes=fitted.peak_sigma_minutes)
    if not calibration.calibrated:
        log.warning(
            "%s: too few precursors were found to calibrate (%d of %d); searching wide, within %.1f min and %.3g %s",
            *(name, len(found), settings.min_calibration_points),
            *(calibration.rt_tolerance_minutes, calibration.ms2.tolerance, calibration.ms2.unit),
        )
    # The prefilter lets through more decoys than there are real targets, and all that scores like a real one.
    sample = _search(extractor, calibration, targets[:FIRST_SAMPLE])
    min_score = _decoy_score(extractor.library, sample, max(1.5 * share, 0.1, MIN_DECOYS / max(len(targets), 1)))
    if len(found) >= MIN_MASS_POINTS:
        min_score = min(min_score, _hopeless_score(found))
    return replace(calibration, min_peak_score=min_score)


def _grow_sample(extractor: Extractor, calibration: Calibration, targets: np.ndarray, wanted: int) -> tuple[Peaks, int]:
    """The confident peaks of a sample that doubles until they are enough, and its size."""
    library, size = extractor.library, FIRST_SAMPLE
    peaks = _search(extractor, calibration, targets[:size])
    found = _confident(peaks, library)
    min_score = _decoy_score(library, peaks, max(8 * len(found) / size, 0.15, MIN_DECOYS / max(len(targets), 1)))
    while len(found) < wanted and size < min(len(targets), MAX_SAMPLE):
        peaks = Peaks.concatenate([peaks, _search(extractor, calibration, targets[size : 2 * size], min_score)])
        found, size = _confident(peaks, library), 2 * size
    return found, min(size, len(targets))


def _decoy_score(library: AssayTable, first_sample: Peaks, share: float) -> float:
    """The wavelet score that this share of the first sample's decoys reach."""
    scores = np.sort(first_sample.features[library.is_decoy[first_sample.entry], COLUMN["cwt_score"]])[::-1]
    rank = int(share * FIRST_SAMPLE)
    return float(scores[rank]) if rank < len(scores) else 0.0


def _hopeless_score(found: Peaks) -> float:
    return 0.62 * float(np.quantile(found.features[:, COLUMN["cwt_score"]].astype(np.float32), 0.02))


def _stratified_targets(extractor: Extractor, seed: int) -> np.ndarray:
    """The targets that the run isolates, in an order whose every beginning is spread over RT and m/z."""
    library, rng = extractor.library, np.random.default_rng(seed)
    targets = np.flatnonzero(~library.is_decoy)
    isolated = np.bincount(isolating(extractor.timelines, library.precursor_mz[targets])[0], minlength=len(targets))
    targets = rng.permutation(targets[isolated > 0])[: 2 * MAX_SAMPLE]
    if len(targets) == 0:
        return targets
    cell = np.zeros(len(targets), np.uint8)
    for values, bins in ((library.rt[targets], 24), (library.precursor_mz[targets], 8)):
        cell = cell * bins + np.digitize(values, np.linspace(values.min(), values.max(), bins + 1)[1:-1]).astype("u1")
    # A cell's share grows with the root of its size: sparse ones count for more, but cannot crowd out the rest.
    by_cell = np.argsort(cell, kind="stable")
    cell = cell[by_cell]
    turn = (np.arange(len(cell)) - np.searchsorted(cell, cell) + 0.5) / np.sqrt(np.bincount(cell)[cell])
    return targets[by_cell[np.argsort(turn, kind="stable")]]


def _wide(extractor: Extractor, settings: SearchSettings, unit_resolution: bool) -> Calibration:
    """What is assumed of a run about which nothing is known."""
    timelines, library_rt = extractor.timelines, extractor.library.rt
    library_span = [float(library_rt.min()), float(library_rt.max()) + 1e-3]
    run_span, tolerance = library_span, settings.fallback_rt_tolerance_minutes
    if settings.rt_calibration:
        run_span = list(timelines.rt_span)
        tolerance = max(tolerance, (run_span[1] - run_span[0]) * (0.5 if np.ptp(library_rt) > 0 else 1.0))
    ms1, ms2 = (given or WIDE[unit_resolution] for given in (settings.precursor_tolerance, settings.fragment_tolerance))
    spacing = float(np.median(timelines.spacing_minutes[timelines.surveys :]))
    return Calibration(
        calibrated=False,
        unit_resolution=unit_resolution,
        library_rt=library_span,
        run_rt_minutes=run_span,
        rt_sd_minutes=tolerance / 2,
        rt_tolerance_minutes=tolerance,
        peak_sigma_minutes=max(1.3 * spacing, 2 / 60),
        ms1=MassCalibration(ms1.unit, ms1.value),
        ms2=MassCalibration(ms2.unit, ms2.value),
        isolation_width_mz=timelines.isolation_width_mz,
    )


def _search(extractor: Extractor, calibration: Calibration, targets: np.ndarray, min_score: float = 0.0) -> Peaks:
    """The best peak of each target and of its decoy."""
    chosen = np.zeros(len(extractor.library), bool)
    chosen[targets] = True
    entries = np.flatnonzero(chosen[extractor.library.target])
    return extractor.detect(calibration, entries, Detection(1, MIN_HITS, min_score))


def _confident(peaks: Peaks, library: AssayTable) -> Peaks:
    features = peaks.features[:, [COLUMN[name] for name in FIRST_WEIGHTS]].astype(np.float64)
    is_decoy, pair = library.is_decoy[peaks.entry], library.target[peaks.entry]
    weights = train_discriminant(features, is_decoy, peaks.entry, np.array(list(FIRST_WEIGHTS.values())))
    q = competition_q_values(np.einsum("ij,j->i", features, weights), is_decoy, pair)
    passes = (q <= 0.01) if np.count_nonzero(q <= 0.01) else (q <= 0.03)  # 1% cannot be shown with under 100
    return peaks.take(np.flatnonzero(passes & ~is_decoy))


def _fit(extractor: Extractor, settings: SearchSettings, used: Calibration, found: Peaks, margin: float) -> Calibration:
    """From peaks found under `used`. Tolerances are widened by `margin`."""
    library = extractor.library
    feature = {name: found.features[:, column].astype(np.float64) for name, column in COLUMN.items()}
    library_rt, rt = library.rt[found.entry].astype(np.float64), found.apex_rt.astype(np.float64)

    say = np.sqrt(found.fragment_area * library.fragment_intensity[found.entry]) + 1e-9
    fragment_mz = np.average(library.fragment_mz[found.entry], axis=1, weights=say)
    precursor_mz = library.precursor_mz[found.entry]
    ms2_error = used.ms2.error(fragment_mz, rt) + feature["mass_accuracy_deviation_mean"] * used.ms2.tolerance
    ms1_error = used.ms1.error(precursor_mz, rt) + feature["ms1_mass_error"] * used.ms1.tolerance
    ms2 = _fit_masses(used.ms2, fragment_mz, rt, ms2_error, feature["point_mass_error"])
    seen = feature["ms1_precursor_coelution"] > 0.6
    ms1 = _fit_masses(used.ms1, precursor_mz[seen], rt[seen], ms1_error[seen], feature["ms1_point_mass_error"][seen])

    timelines = extractor.timelines
    sigma = (peak_shape(timelines, used)[0] * timelines.spacing_minutes)[timelines.surveys :]
    shown = slice(None, None, -(-len(found) // PLOTTED_POINTS))
    points = {"library_rt": library_rt, "run_rt_minutes": rt, "ms1_error": ms1_error, "ms2_error": ms2_error}
    fitted = replace(
        used,
        calibrated=True,
        peak_sigma_minutes=float(np.median(sigma) * np.exp(np.quantile(feature["peak_width"], 0.3))),
        ms1=ms1 if settings.precursor_tolerance else _narrowed(ms1, margin),
        ms2=ms2 if settings.fragment_tolerance else _narrowed(ms2, margin),
        calibrant_library_rt=[float(library_rt.mean()), float(library_rt.std())],
        intensity_correction=fit_correction(found, library, extractor.length),
        points={name: values[shown].round(4).tolist() for name, values in points.items()},
    )
    if not settings.rt_calibration:
        return fitted
    span = float(library.rt.min()), float(library.rt.max())
    knots, curve = loess(library_rt, rt, settings.loess_bandwidth, span)
    residuals = rt - np.interp(library_rt, knots, curve)
    # Predicted RTs have heavy tails, which the median alone would cut off.
    core = robust_sd(residuals)
    sd = max(np.clip(np.quantile(np.abs(residuals), 0.98) / 2.33, core, 2 * core), fitted.peak_sigma_minutes)
    return replace(
        fitted,
        library_rt=knots.tolist(),
        run_rt_minutes=curve.tolist(),
        rt_sd_minutes=float(sd),
        rt_tolerance_minutes=float(sd * settings.rt_tolerance_factor * margin),
    )


def _fit_masses(
    used: MassCalibration, mz: np.ndarray, rt: np.ndarray, error: np.ndarray, point_error: np.ndarray
) -> MassCalibration:
    if len(mz) < MIN_MASS_POINTS:
        return used
    offset, (per_mz, per_minute) = robust_plane(np.c_[mz, rt], error)
    # The scatter of single points, less the part of it that this fit corrects. Interference inflates the upper ones.
    fitted = replace(used, offset=offset, per_mz=float(per_mz), per_minute=float(per_minute))
    corrected = np.mean((fitted.error(mz, rt) - used.error(mz, rt)) ** 2)
    scatter = (1.25 * np.quantile(point_error, 0.3) * used.tolerance) ** 2
    return replace(fitted, sd=float(np.sqrt(max(scatter - corrected, scatter / 9))))


def _narrowed(mass: MassCalibration, margin: float) -> MassCalibration:
    if mass.sd == 0:
        return mass
    widest = WIDE[mass.unit == "mz"].value * (1.5 if mass.unit == "ppm" else 1.0)
    return replace(mass, tolerance=float(np.clip(TOLERANCE_SDS * margin * mass.sd, NARROWEST[mass.unit], widest)))
