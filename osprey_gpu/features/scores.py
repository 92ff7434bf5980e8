"""How much a candidate looks like its peptide. The names are OpenSWATH's for the same ideas."""

from collections.abc import Sequence

import numpy as np

from osprey_gpu.engine.chromatogram import Chromatogram
from osprey_gpu.engine.elution import pad_traces
from osprey_gpu.engine.settings import Tolerance
from osprey_gpu.features.isotopes import ISOTOPE_SPACING
from osprey_gpu.spectra.run import Run

SCORES = (
    "peak_apices_sum",
    "var_xcorr_coelution",
    "var_xcorr_shape",
    "var_library_sangle",
    "var_intensity_score",
    "sn_ratio",
    "var_log_sn_score",
    "var_elution_model_fit_score",
    "var_ms1_isotope_correlation_score",
    "var_ms1_isotope_overlap_score",
    "var_massdev_score",
)
_BATCH = 2048
_ISOTOPES_IN_SPECTRUM = 5


def half_window(mz: np.ndarray, tolerance: Tolerance) -> np.ndarray:
    return mz * tolerance.value * 1e-6 if tolerance.unit == "ppm" else np.full_like(mz, tolerance.value)


def trace_scores(traces: Sequence[Chromatogram], abundance: np.ndarray) -> tuple[dict[str, np.ndarray], np.ndarray]:
    """The scores of the isotope traces within each peak, and the time of its strongest scan."""
    values = np.zeros((len(traces), 5))
    order = np.argsort([len(each.rt_minutes) for each in traces], kind="stable")
    for first in range(0, len(order), _BATCH):
        rows = order[first : first + _BATCH]
        rt, intensity = pad_traces([traces[row] for row in rows])
        angle = np.arccos(np.clip(_cosine(intensity.sum(axis=2), abundance[rows]), 0, 1))
        strongest = rt[np.arange(len(rows)), intensity.sum(axis=1).argmax(axis=1)]
        lag, shape = _cross_correlation(intensity, ~np.isnan(rt), abundance[rows])
        values[rows] = np.column_stack([intensity.max(axis=2).sum(axis=1), lag, shape, angle, strongest])
    return dict(zip(SCORES[:4], values.T[:4], strict=True)), values[:, 4]


def spectrum_scores(
    run: Run, rt_minutes: np.ndarray, mz: np.ndarray, charge: np.ndarray, pattern: np.ndarray, tolerance: Tolerance
) -> dict[str, np.ndarray]:
    """The scores of the isotope pattern in the MS1 scan at each time. `mz` is monoisotopic."""
    scans = np.flatnonzero(run.windows.ms_level[run.window] == 1)
    scans = scans[np.argsort(run.rt_minutes[scans], kind="stable")]
    scan = scans[np.interp(rt_minutes, run.rt_minutes[scans], np.arange(len(scans))).round().astype(int)]
    targets = mz[:, None] + np.arange(-1, _ISOTOPES_IN_SPECTRUM) * ISOTOPE_SPACING / charge[:, None]
    reach = half_window(targets, tolerance)
    found_mz, intensity = _strongest_peaks(run, scan[:, None], targets - reach, targets + reach)
    before, isotopes, expected = intensity[:, 0], intensity[:, 1:], pattern[:, :_ISOTOPES_IN_SPECTRUM]
    error_ppm = (np.where(intensity > 0, np.abs(found_mz - targets), reach) / targets * 1e6)[:, 1:]
    centred = [each - each.mean(axis=1, keepdims=True) for each in (isotopes, expected)]
    return {
        "var_ms1_isotope_correlation_score": _cosine(*centred),
        "var_ms1_isotope_overlap_score": before / np.maximum(before + isotopes[:, 0], 1e-30),
        "var_massdev_score": (error_ppm * expected).sum(axis=1) / expected.sum(axis=1),
    }


def quality(scores: dict[str, np.ndarray]) -> np.ndarray:
    """From 0 to 1, without training: the traces agree, have the right ratios and form one peak."""
    ratios = 1 - scores["var_library_sangle"] / (np.pi / 2)
    return np.maximum(scores["var_xcorr_shape"], 0) * ratios * scores["var_elution_model_fit_score"]


def _cosine(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return (a * b).sum(axis=1) / np.maximum(np.linalg.norm(a, axis=1) * np.linalg.norm(b, axis=1), 1e-30)


def _cross_correlation(
    intensity: np.ndarray, present: np.ndarray, abundance: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Against the most abundant isotope: the others' mean lag in scans, and their mean correlation at that lag."""
    centred = (intensity - (intensity.sum(axis=2) / present.sum(axis=1)[:, None])[:, :, None]) * present[:, None]
    centred /= np.maximum(np.linalg.norm(centred, axis=2, keepdims=True), 1e-30)
    size, rows, lead = 2 * intensity.shape[2], np.arange(len(intensity)), abundance.argmax(axis=1)
    spectra = np.fft.rfft(centred, size)
    correlation = np.fft.irfft(spectra * spectra[rows, lead][:, None].conj(), size).round(9)
    best = correlation.argmax(axis=2)
    weight = abundance.copy()
    weight[rows, lead] *= (abundance > 0).sum(axis=1) == 1  # a lone trace is compared with itself
    weight /= weight.sum(axis=1, keepdims=True)
    return (np.minimum(best, size - best) * weight).sum(axis=1), (correlation.max(axis=2) * weight).sum(axis=1)


def _strongest_peaks(run: Run, scan: np.ndarray, low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The m/z and intensity of the strongest peak in each range of its scan; zeros where there is none."""
    peak = run.first_peak[scan] + np.zeros(low.shape, np.int64)
    end = peak + run.peak_count[scan]
    bits = int(run.peak_count.max(initial=0)).bit_length()
    for bit in reversed(range(bits)):  # a binary search of every range at once
        ahead = peak + (1 << bit)
        peak = np.where((ahead <= end) & (run.peaks.take(ahead - 1, axis=0, mode="clip")[..., 0] < low), ahead, peak)
    mz, intensity = np.zeros(low.shape), np.zeros(low.shape)
    while (within := (peak < end) & (run.peaks.take(peak, axis=0, mode="clip")[..., 0] <= high)).any():
        stronger = within & (run.peaks.take(peak, axis=0, mode="clip")[..., 1] > intensity)
        mz[stronger], intensity[stronger] = run.mz[peak[stronger]], run.intensity[peak[stronger]]
        peak += 1
    return mz, intensity
