"""Learning a run's retention times, mass errors and peak width from a sample of the catalogue."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from osprey_gpu.engine.calibrants import Calibrants, find_calibrants
from osprey_gpu.engine.calibration import Calibration, MassCalibration
from osprey_gpu.engine.device_run import DeviceRun
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.engine.fitting import fit_calibration
from osprey_gpu.engine.likeliest import likeliest_first
from osprey_gpu.engine.settings import SearchSettings, Tolerance
from osprey_gpu.engine.sources import AssaySource

log = logging.getLogger(__name__)

MAX_SAMPLE = 512_000  # targets
MIN_CALIBRANTS = 20  # for any fit
# {targets tried: calibrants that are then enough}. The wide search is slow, so it settles for fewer as it goes on.
WIDE_GOALS = {0: 200, 16_000: 80, 64_000: 30}
WIDE_SAMPLE = 1_000  # its first: enough where a fifth of the targets are clear
REFINED_CALIBRANTS, REFINED_SAMPLE = 1_000, 64_000  # and the most targets that are tried for so many
TIMED_TARGETS = 16_000  # whose library times stand for all
FIRST_MARGIN = 1.5  # on the tolerances of the first fit
MIN_KEPT_SHARE = 0.7  # of the wide search's calibrants; if the refined one finds fewer, the first fit went astray
WIDE = {False: Tolerance(20.0, "ppm"), True: Tolerance(0.5, "mz")}  # by unit resolution
WIDEST_PPM = 60.0  # an offset of 50 ppm, and the scatter about it
STRETCHES = 6  # of a run, each with the same ion current
MIN_STRETCH_SHARE = 0.15  # of the calibrants that a stretch should have, below which its masses may be off
WHOLE_RUN_MINUTES = 1e6
PREDICTED_MZ_RANGE = (200.0, 1800.0)  # lighter fragments are common to too many peptides
USUAL_SIGMA_SCANS, MIN_SIGMA_MINUTES = 1.3, 2 / 60


@dataclass(frozen=True)
class Calibrated:
    extractor: Extractor  # under the calibration
    calibrants: Calibrants


def calibrate(
    run: DeviceRun, source: AssaySource, targets: np.ndarray, settings: SearchSettings, start: Calibration | None
) -> Calibrated:
    """Search wide, fit, then refine the fit in a narrower search. Never fails: with too little found, it stays wide.

    `targets` are those that the run isolates. `start` is the calibration of a better run of the same experiment.
    """
    likeliest = likeliest_first(source.catalogue, targets, MAX_SAMPLE, settings.seed, run.backend.threads)
    unknown = _assumed(run, source.times(likeliest[:TIMED_TARGETS]), settings)
    if start:
        unknown = _with_times_of(unknown, start)
    anywhere = replace(unknown, rt_tolerance_minutes=WHOLE_RUN_MINUTES, rt_sd_minutes=WHOLE_RUN_MINUTES)
    used = Extractor(run, source, anywhere if settings.rt_calibration and not start else unknown)
    used, found = _search_wide(used, likeliest, settings)
    if len(found) < MIN_CALIBRANTS:
        return Calibrated(Extractor(run, source, replace(unknown, calibrants=len(found))), found)

    first = Extractor(run, source, fit_calibration(used, found.peaks, settings, FIRST_MARGIN))
    wanted = settings.min_calibration_points
    refined = find_calibrants(first, likeliest, {0: max(REFINED_CALIBRANTS, wanted), REFINED_SAMPLE: wanted})
    if len(refined) >= MIN_KEPT_SHARE * len(found):
        used, found = first, refined
    calibration = fit_calibration(used, found.peaks, settings, 1.0 if len(found) >= wanted else FIRST_MARGIN)
    return Calibrated(Extractor(run, source, calibration), found)


def _search_wide(used: Extractor, likeliest: np.ndarray, settings: SearchSettings) -> tuple[Extractor, Calibrants]:
    """If all or part of the run gives nothing, its masses may be far off: then try again with the widest tolerance."""
    found = find_calibrants(used, likeliest, WIDE_GOALS, WIDE_SAMPLE)
    calibration = used.calibration
    empty = _empty_stretches(used.run, found)
    if not empty or settings.fragment_tolerance or calibration.unit_resolution:
        return used, found
    ms1 = calibration.ms1 if settings.precursor_tolerance else replace(calibration.ms1, tolerance=WIDEST_PPM)
    wider = replace(calibration, ms1=ms1, ms2=replace(calibration.ms2, tolerance=WIDEST_PPM))
    widest = Extractor(used.run, used.source, wider)
    more = find_calibrants(widest, likeliest[: 2 * found.tried], WIDE_GOALS, WIDE_SAMPLE)
    if _empty_stretches(used.run, more) < empty:
        log.debug("%s: calibrating within %g ppm", used.run.name, WIDEST_PPM)
        return _centred(widest, more, calibration, likeliest, settings)
    return used, found


def _centred(
    widest: Extractor, found: Calibrants, usual: Calibration, likeliest: np.ndarray, settings: SearchSettings
) -> tuple[Extractor, Calibrants]:
    """The widest search finds the offset, but chance matches inflate its scatter. So the usual one follows, there."""
    fitted = fit_calibration(widest, found.peaks, settings, FIRST_MARGIN)
    ms1, ms2 = replace(fitted.ms1, tolerance=usual.ms1.tolerance), replace(fitted.ms2, tolerance=usual.ms2.tolerance)
    centred = Extractor(widest.run, widest.source, replace(usual, ms1=ms1, ms2=ms2))
    again = find_calibrants(centred, likeliest, WIDE_GOALS, WIDE_SAMPLE)
    return (centred, again) if len(again) >= max(MIN_KEPT_SHARE * len(found), MIN_CALIBRANTS) else (widest, found)


def _empty_stretches(run: DeviceRun, found: Calibrants) -> int:
    """How many stretches of the run have ion current but hardly a calibrant."""
    if len(found) < MIN_CALIBRANTS:
        return STRETCHES
    by_time = np.argsort(run.timelines.rt)
    current = np.cumsum(run.ion_current[by_time], dtype=np.float64)
    edges = run.timelines.rt[by_time[np.searchsorted(current, current[-1] * np.arange(1, STRETCHES) / STRETCHES)]]
    counts = np.bincount(np.searchsorted(edges, found.peaks.apex_rt), minlength=STRETCHES)
    return int(np.count_nonzero(counts < MIN_STRETCH_SHARE * len(found) / STRETCHES))


def _assumed(run: DeviceRun, library_rt: np.ndarray, settings: SearchSettings) -> Calibration:
    """What is assumed of a run about which nothing is known: the library's range of times is laid over the run's."""
    timelines = run.timelines
    unit_resolution = run.unit_resolution if settings.resolution == "auto" else settings.resolution == "unit"
    low_rt, high_rt = (float(library_rt.min()), float(library_rt.max())) if len(library_rt) else (0.0, 0.0)
    if settings.rt_calibration:
        library_span, run_span = [low_rt, high_rt + 1e-3], list(timelines.rt_span)
        share_of_run = 0.5 if high_rt > low_rt else 1.0
        tolerance = max(settings.fallback_rt_tolerance_minutes, share_of_run * (run_span[1] - run_span[0]))
    else:
        library_span = run_span = [-WHOLE_RUN_MINUTES, WHOLE_RUN_MINUTES]
        tolerance = settings.fallback_rt_tolerance_minutes
    ms1, ms2 = (given or WIDE[unit_resolution] for given in (settings.precursor_tolerance, settings.fragment_tolerance))
    spacing_minutes = float(np.median(timelines.spacing_minutes[timelines.surveys :]))
    return Calibration(
        calibrated=False,
        unit_resolution=unit_resolution,
        library_rt=library_span,
        run_rt_minutes=run_span,
        rt_sd_minutes=tolerance / 2,
        rt_tolerance_minutes=tolerance,
        peak_sigma_minutes=max(USUAL_SIGMA_SCANS * spacing_minutes, MIN_SIGMA_MINUTES),
        ms1=MassCalibration(ms1.unit, ms1.value),
        ms2=MassCalibration(ms2.unit, ms2.value),
        isolation_width_mz=timelines.isolation_width_mz,
        fragment_mz_range=[float(mz) for mz in np.clip(run.fragment_mz_range, *PREDICTED_MZ_RANGE)],
    )


def _with_times_of(unknown: Calibration, other: Calibration) -> Calibration:
    """Another run's times, peak width and intensities carry over, with a margin. Its mass errors do not."""
    return replace(
        unknown,
        library_rt=other.library_rt,
        run_rt_minutes=other.run_rt_minutes,
        rt_sd_minutes=other.rt_sd_minutes * FIRST_MARGIN,
        rt_tolerance_minutes=other.rt_tolerance_minutes * FIRST_MARGIN,
        peak_sigma_minutes=other.peak_sigma_minutes,
        calibrant_library_rt=other.calibrant_library_rt,
        intensity_correction=other.intensity_correction,
        predicted=other.predicted,
    )
