"""What the networks are fitted to: spectra by their cosine, times and mobilities by a robust likelihood."""

import numpy as np

from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.cpu_fallback.networks import MAX_CHAIN, Sites, places_in_peptide
from osprey_gpu.cpu_fallback.predict import ion_ladders
from osprey_gpu.predict.learning import Loss

TIME_ERROR, MOBILITY_ERROR = 0.05, 0.08  # usual errors, in the networks' units: 2 iRT and 0.8%
_AT_ONCE = 4096  # spectra


def root_intensities(
    peptides: PackedPeptides, charge: np.ndarray, observed: np.ndarray, mz_range: tuple[float, float] = (0, np.inf)
) -> np.ndarray:
    """Spectra [spectrum, kind, site] as a network's targets [spectrum, site of the chain, kind].

    These are square roots, with 1 for the highest, and NaN for an ion that is not measured or is never offered.
    """
    spectra, kinds, sites = observed.shape
    roots = np.empty((spectra, MAX_CHAIN, kinds), np.float32)
    first, lengths, alphabet = peptides.offsets[:-1], np.diff(peptides.offsets), peptides.kernel_alphabet()
    for start in range(0, spectra, _AT_ONCE):
        part = slice(start, start + _AT_ONCE)
        mz, number = ion_ladders(first[part], lengths[part], peptides.codes, alphabet, charge[part], kinds)
        site = np.minimum(places_in_peptide(lengths[part]), sites - 1)
        intensity = np.take_along_axis(observed[part], site[:, None], axis=2)
        is_measured = (number > 0) & (mz >= mz_range[0]) & (mz <= mz_range[1]) & np.isfinite(intensity)
        intensity = np.where(is_measured, np.maximum(intensity, 0), 0)
        intensity /= np.maximum(intensity.max(axis=(1, 2), keepdims=True), 1e-30)
        roots[part] = np.where(is_measured, np.sqrt(intensity), np.nan).transpose(0, 2, 1)
    return roots


def spectrum_loss(roots: np.ndarray, unseen_share: float) -> Loss:
    """1 - cos(exp(output), roots) over each spectrum's measured ions.

    An ion that was not seen is weak, not zero. It counts as `unseen_share` of its predicted height, or of the
    spectrum's weakest ion if that is lower.
    """
    weakest = np.min(roots, axis=(1, 2), where=roots > 0, initial=1)

    def slope(examples: np.ndarray, sites: Sites, output: np.ndarray) -> np.ndarray:
        kinds = min(roots.shape[2], output.shape[1])
        spectrum = examples[sites.peptide]
        target = roots[spectrum, sites.place, :kinds]
        is_measured = target >= 0
        target = np.where(is_measured, target, 0)

        def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
            return (sites.of_peptides @ np.einsum("ij,ij->i", left, right))[sites.peptide, None] + 1e-30

        predicted = np.exp(np.clip(output[:, :kinds], -20, 20)) * is_measured
        predicted /= np.sqrt(dot(predicted, predicted))
        hidden = np.minimum(predicted * dot(predicted, target), weakest[spectrum, None])
        target = np.where(target > 0, target, unseen_share * hidden)
        target /= np.sqrt(dot(target, target))
        result = np.zeros_like(output)
        result[:, :kinds] = predicted * (dot(predicted, target) * predicted - target)
        return result

    return slope


def value_loss(observed: np.ndarray, scale: float, low: float = -np.inf, high: float = np.inf) -> Loss:
    """The negative log likelihood of logistic errors, whose long tails forgive outliers, given that only values from
    `low` to `high` could be seen. Without that condition, a fit to a slice of a run would draw all peptides into it.

    With F the logistic function of (x - output) / scale, the slope is F(low) + F(high) - 2 F(observed).
    """

    def slope(examples: np.ndarray, sites: Sites, output: np.ndarray) -> np.ndarray:
        def centred_logistic(value: np.ndarray | float) -> np.ndarray:
            return np.tanh((value - output) / (2 * scale)) / 2

        return centred_logistic(low) + centred_logistic(high) - 2 * centred_logistic(observed[examples, None])

    return slope
