"""Elution models for the chosen features: their areas become the intensities."""

import logging
from dataclasses import replace

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.elution import ElutionFit, ElutionSettings, FitStatus, fit_elution, imputed_areas
from osprey_gpu.features.candidates import Candidates, objects
from osprey_gpu.features.settings import FeatureSettings

log = logging.getLogger(__name__)
_EDGE_HEIGHT = np.exp(-(2.5**2) / 2)  # model_lower and model_upper: 2.5 sigma from the centre of a Gaussian
Values = dict[str, np.ndarray]


def fit_features(features: Candidates, settings: FeatureSettings) -> Candidates:
    fit = fit_elution(list(features.traces), *_bounds(features), _elution(settings), features.abundance)
    # A sum over scans grows with the scan rate, which in DDA varies along the run; an integral does not.
    integral = np.array([np.trapezoid(each.intensity.sum(axis=0), each.rt_minutes) for each in features.traces])
    area = np.where(fit.valid, fit.area, 0) if settings.no_imputation else imputed_areas(fit, integral)
    log.info("%d of %d elution models are valid", fit.valid.sum(), len(features))
    values = features.values | _describe(fit, settings) | {"raw_intensity": features.intensity}
    return replace(features, intensity=60 * area, values=values)


def fit_each_trace(features: Candidates, settings: FeatureSettings) -> list[Values]:
    """The description of a separate model for each isotope."""
    alone = replace(_elution(settings), max_width_z=0, max_asymmetry_z=0)
    fits = []
    for trace in range(features.mz.shape[1]):
        single = [Chromatogram(each.entry, each.rt_minutes, each.intensity[[trace]]) for each in features.traces]
        fits.append(_describe(fit_elution(single, *_bounds(features), alone), settings))
    return fits


def _bounds(features: Candidates) -> tuple[np.ndarray, np.ndarray]:
    return features.start_seconds / 60, features.end_seconds / 60


def _elution(settings: FeatureSettings) -> ElutionSettings:
    return ElutionSettings(
        "egh" if settings.model == "asymmetric" else "gaussian",
        zero_weight=settings.add_zeros,
        weigh_by_share=not settings.unweighted_fit,
        zeros_are_missing=True,
        min_area=settings.min_area / 60,
        max_boundary_height=settings.max_boundary_height,
        max_width_z=settings.max_width_z,
        max_asymmetry_z=settings.max_asymmetry_z,
    )


def _describe(fit: ElutionFit, settings: FeatureSettings) -> Values:
    """Under OpenMS's names, in seconds."""
    lower, upper = fit.times_at(_EDGE_HEIGHT)
    times = {"FWHM": fit.fwhm, "center": fit.apex_rt, "lower": lower, "upper": upper, "area": fit.area}
    values = {"height": fit.height, "r_squared": fit.r_squared}
    if settings.model == "asymmetric":
        times |= {"EGH_sigma": fit.sigma, "EGH_tau": fit.tau, "width": fit.sigma * np.sqrt(np.pi / 8) + np.abs(fit.tau)}
        values["asymmetry"] = np.abs(fit.tau) / fit.sigma
    else:
        times |= {"Gauss_sigma": fit.sigma, "width": fit.sigma}
    values |= {name: 60 * minutes for name, minutes in times.items()}
    values["status"] = objects([f"{code} ({FitStatus(code).name.lower().replace('_', ' ')})" for code in fit.status])
    return {f"model_{name}": column for name, column in values.items()}
