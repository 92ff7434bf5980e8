"""The spectrum at a peak against the library's: intensities, mass errors, isotopes and the odds of a chance match."""

import numpy as np

from osprey_gpu.cpu_fallback.arithmetic import cosine, heavy_atoms
from osprey_gpu.cpu_fallback.layout import (
    FRAGMENTS,
    HEAVY_TRACE,
    LIGHT_TRACE,
    TOP_FRAGMENTS,
    Candidates,
    put,
)
from osprey_gpu.cpu_fallback.xic import tolerance_at
from osprey_gpu.kernels.layout import CONSTANTS

Features = dict[str, np.ndarray]
Y_SERIES, ZONE_MZ = CONSTANTS["Y_SERIES"], CONSTANTS["ZONE_MZ"]


def _xcorr(assay: np.ndarray, tolerances: np.ndarray, scan: np.ndarray, signal: np.ndarray) -> np.ndarray:
    """As in Comet, each zone of the m/z axis is scaled to its highest peak, and chance is taken off each fragment."""
    zone = np.minimum(assay["mz"].astype(int) // ZONE_MZ, CONSTANTS["ZONES"] - 1)
    root_sum, root_max = (np.take_along_axis(scan[name], zone, axis=1) for name in ("zone_root_sum", "zone_root_max"))
    root = signal * np.sqrt(assay["noise"])[:, None]
    chance = root_sum * 2 * tolerance_at(assay["mz"], tolerances, "ms2") / ZONE_MZ
    exists = np.arange(FRAGMENTS) < assay["fragments"][:, None]
    return ((root - chance) / (np.maximum(root_max, root) + 1e-6) * exists).sum(axis=1)


def _longest_series(ion: np.ndarray, seen: np.ndarray) -> np.ndarray:
    bit = (seen & (ion != 0)).astype(np.uint64) << (ion & 63)
    series = np.stack([np.bitwise_or.reduce(bit * kind, axis=1) for kind in (ion < Y_SERIES, ion >= Y_SERIES)])
    length = np.zeros(len(ion))
    while series.any():
        length += series.any(axis=0)
        series &= series << 1
    return length


def _scans(
    found: Candidates, tolerances: np.ndarray, elution: np.ndarray, signal: np.ndarray, scans: list[np.ndarray]
) -> Features:
    """`scans` are the summaries of the apex scan and of two each side."""
    assay, apex = found.assay, found.window["apex"]
    cosines = cosine(signal, assay["weight"][:, None])
    xcorrs = [_xcorr(assay, tolerances, scan, found.at(signal, apex + k)) for k, scan in enumerate(scans, start=-2)]
    savitzky_golay = np.array([-3, 12, 17, 12, -3]) / 35
    weight = elution["gaussian"][:, found.row] ** 2 * found.inside()
    mean, squares = ((weight * cosines**power).sum(axis=1) / (weight.sum(axis=1) + 1e-6) for power in (1, 2))
    matched = (found.at(signal, apex) ** 2).sum(axis=1)
    return {
        "xcorr": xcorrs[2],
        "sg_weighted_xcorr": savitzky_golay @ xcorrs,
        "sg_weighted_cosine": savitzky_golay @ [found.at(cosines, apex + k) for k in range(-2, 3)],
        "cosine_mean": mean,
        "cosine_spread": np.sqrt(np.maximum(squares - mean**2, 0) + 1e-3),
        "explained_intensity": np.log((matched + 1) / (scans[2]["total"] / assay["noise"] + 1)),
        "consecutive_ions": _longest_series(assay["ion"], found.at(signal, apex) > 0),
        "scan_noise": np.log(scans[2]["noise"] / assay["noise"] + 0.01),
    }


def _fit_library(height: np.ndarray, weight: np.ndarray) -> np.ndarray:
    """The library's weights, scaled to fit the heights; interference and gaps pull the fit little."""
    expected = (height * weight).sum(axis=1, keepdims=True) * weight
    for _ in range(3):
        trust = weight / (0.1 + ((height - expected) / (expected + 1)) ** 2)
        expected = ((trust * height).sum(axis=1) / (trust * weight).sum(axis=1))[:, None] * weight
    return expected


def _intensities(found: Candidates, fragment: Features, expected: np.ndarray) -> Features:
    height, weight = fragment["height"], found.assay["weight"]
    misfit = np.log((height + 1) / (expected + 1))
    return {
        "library_cosine": cosine(height, weight),
        "library_cosine_linear": cosine(height**2, weight**2),
        "library_cosine_coeluting": cosine(height * np.maximum(fragment["shape"], 0), weight),
        "library_cosine_sustained": cosine(fragment["sustained"], weight),
        "amplitude": np.log(expected[:, 0] + 0.1),
        "intensity_misfit": found.weighted_mean(np.abs(misfit)),
        "missing_signal": np.linalg.norm(np.minimum(misfit, 0), axis=1),
        "excess_signal": np.linalg.norm(np.maximum(misfit, 0), axis=1),
        "library_breadth": weight.sum(axis=1),
    }


def _odds(found: Candidates, fragment: Features, background: np.ndarray, expected: np.ndarray) -> Features:
    height, presence, accurate = fragment["height"], fragment["presence"], fragment["accurate"]
    rarity = -np.log(0.98 * background["occupancy"] + 0.02)
    evidence = np.maximum(fragment["shape"], 0) * fragment["sustained"] / (height + 0.1)
    chance, agreement = expected**2 / (expected**2 + 1.5), 1 / (1 + 2 * ((height - expected) / (expected + 1)) ** 2)
    return {
        "presence": found.weighted_mean(presence),
        "n_present": np.minimum(2 * accurate, 1).sum(axis=1),
        "n_sustained": evidence.sum(axis=1),
        "heavy_ion_evidence": (evidence * np.minimum(found.assay["mz"], 1200)).sum(axis=1) / 1000,
        "y_ion_evidence": (evidence * (found.assay["ion"] >= Y_SERIES)).sum(axis=1),
        "surprise": np.log1p((accurate * rarity).sum(axis=1)),
        "surprise_fitted": (chance * (accurate * agreement * (rarity + 0.5) - (1 - presence))).sum(axis=1),
        "background": found.weighted_mean(background["occupancy"]),
        "signal_to_background": found.weighted_mean(np.log((height + 0.3) / (background["level"] + 0.3))),
    }


def _mass_errors(found: Candidates, fragment: Features) -> Features:
    def mean(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return (values * weights).sum(axis=1) / (weights.sum(axis=1) + 1e-3)

    error, say = fragment["error"], fragment["height"] * found.assay["weight"]
    return {
        "mass_accuracy_deviation_mean": mean(error, say),
        "weighted_mass_error": np.sqrt(mean(error**2, say)),
        "abs_mass_accuracy_deviation_mean": mean(np.abs(error), fragment["presence"]),
        "point_mass_error": mean(fragment["point_error"], fragment["presence"]),
    }


def _isotopes(found: Candidates, elution: np.ndarray) -> Features:
    top, heavy, light = (slice(first, first + TOP_FRAGMENTS) for first in (0, HEAVY_TRACE, LIGHT_TRACE))
    height, coelution = elution["height"], elution["coelution"]
    heavy_share = np.sqrt(heavy_atoms(found.assay["mz"] * found.assay["fragment_charge"]))[:, top]
    explained = np.minimum(height[:, light] * heavy_share / (height[:, top] + 0.1), 1)
    per_fragment = {
        "heavy_correlation": coelution[:, heavy],
        "light_correlation": coelution[:, light],
        "heavy_shortfall": np.maximum(np.log((height[:, top] * heavy_share + 1) / (height[:, heavy] + 1)), 0),
        "light_share": explained * elution["presence"][:, top] * np.maximum(coelution[:, light], 0),
    }
    return {name: found.weighted_mean(values, TOP_FRAGMENTS) for name, values in per_fragment.items()}


def match_spectra(
    items: int,
    positions: np.ndarray,
    summaries: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    backgrounds: np.ndarray,
    slots: int,
    max_rows: int,
    signal: np.ndarray,
    windows: np.ndarray,
    elutions: np.ndarray,
    results: np.ndarray,
) -> None:
    found = Candidates(assays, slots, windows, max_rows)
    elution, signal = elutions[found.slot], found.traces(signal)[:, :, :FRAGMENTS]
    fragment = {name: elution[name][:, :FRAGMENTS] for name in elution.dtype.names or ()}
    rows = (np.clip(found.window["apex"] + k, 0, found.rows - 1) for k in range(-2, 3))
    scans = [summaries[positions["scan"][found.first + row]] for row in rows]
    expected = _fit_library(fragment["height"], found.assay["weight"])
    put(results, found.slot, **_scans(found, tolerances, elution, signal, scans), **_isotopes(found, elution))
    put(results, found.slot, **_intensities(found, fragment, expected), **_mass_errors(found, fragment))
    put(results, found.slot, **_odds(found, fragment, backgrounds[found.slot // slots], expected))
