"""Elution models of a run's final peaks."""

from typing import Literal

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.elution import ElutionSettings, fit_elution
from osprey_gpu.engine.extraction import Extractor
from osprey_gpu.experiment.placement import Placement

PROFILE_COLUMNS = ("apex_rt_minutes", "fwhm_minutes", "tailing", "r_squared", "area_factor")


def fit_profiles(
    extractor: Extractor,
    placed: Placement,
    fragment_correlation: np.ndarray,
    model: Literal["gaussian", "egh"],
) -> np.ndarray:
    """PROFILE_COLUMNS for each peak; NaN where the fit is rejected.

    The area factor is the profile's whole area over that of the trace between the boundaries.
    """
    weights = np.maximum(fragment_correlation.astype(float), 0) ** 4 + 1e-6  # interference should not shape the profile
    traces = [
        Chromatogram(each.entry, each.rt_minutes, weight[None] @ each.intensity)
        for each, weight in zip(
            extractor.chromatograms(placed.entry, placed.start_rt, placed.end_rt), weights, strict=True
        )
    ]
    fit = fit_elution(traces, placed.start_rt, placed.end_rt, ElutionSettings(model))
    seen = np.array([np.trapezoid(each.intensity[0], each.rt_minutes) for each in traces])
    columns = np.column_stack([fit.apex_rt, fit.fwhm, fit.tailing, fit.r_squared, fit.area / np.maximum(seen, 1e-30)])
    return np.where(fit.valid[:, None], columns, np.nan)
