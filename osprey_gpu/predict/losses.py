"""What the networks are fitted to: spectra by their cosine, times and mobilities by a robust likelihood."""

import numpy as np

from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.cpu_fallback.networks import MAX_CHAIN, places_in_peptide
from osprey_gpu.cpu_fallback.predict import ion_ladders
from osprey_gpu.predict.learning import Loss

TIME_ERROR, MOBILITY_ERROR = 0.05, 0.08  # usual errors, in the networks' units: 2 iRT and 0.8%
_ANY_VALUE = 1e9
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


def spectrum_loss(roots: np.ndarray, outputs: int, unseen_share: float) -> Loss:
    """1 - cos(exp(output), roots), for a network with that many outputs. An ion that was not seen counts as
    `unseen_share` of its predicted height, or of the spectrum's weakest ion if that is lower."""
    roots = roots[:, :, :outputs]
    measured = np.where(roots >= 0, roots, -1).astype(np.float32).ravel()
    return Loss("slope_of_spectra", {"roots": measured, "kinds": roots.shape[2], "unseen_share": unseen_share})


def value_loss(observed: np.ndarray, usual_error: float, low: float = -_ANY_VALUE, high: float = _ANY_VALUE) -> Loss:
    """The negative log likelihood of logistic errors, given that only values from `low` to `high` could be seen."""
    values = {"observed": observed.astype(np.float32), "usual_error": usual_error}
    return Loss("slope_of_values", values | {"low": float(low), "high": float(high)})
