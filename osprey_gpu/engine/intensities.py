"""Correcting a library's fragment intensities for the run's instrument and collision energy.

A predicted library errs alike for all peptides: too few doubly charged ions, say, or too many short b ions. The
correction is a function of the kind of ion alone, never of its residues or m/z, so a decoy gets exactly its target's.
It has too few coefficients to remember the peptides that it was fitted to.
"""

from functools import lru_cache

import numpy as np

from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.cpu_fallback.placement import LONGEST_ION, ion_kinds
from osprey_gpu.engine.peaks import Peaks

RIDGE = 0.3
ROUNDS = 4
MIN_CORRELATION = 0.5  # a fragment that follows the peak less is interfered with


def fit_correction(found: Peaks, fragments: np.ndarray, catalogue: Catalogue) -> list[float]:
    """Coefficients that turn the peaks' Fragments records toward what was seen."""
    intensity = fragments["intensity"].astype(np.float64)
    clean = (intensity > 0) & ((found.fragment_correlation > MIN_CORRELATION) | (found.fragment_area == 0))
    seen = _unit(np.sqrt(found.fragment_area * clean))
    kinds = ion_kinds(fragments, catalogue.charge[found.entry], catalogue.lengths(found.entry))
    terms = np.dstack([np.log(intensity + ~clean), _terms(kinds)])
    coefficients = np.zeros(terms.shape[2])
    for _ in range(ROUNDS):  # Gauss-Newton on the distance between the unit vectors
        expected = _unit(np.sqrt(intensity) * np.exp(terms @ coefficients) * clean)
        slopes = expected[:, :, None] * (terms - np.einsum("ij,ijk->ik", expected**2, terms)[:, None])
        slopes = slopes.reshape(-1, len(coefficients))
        gradient = slopes.T @ (seen - expected).ravel() - RIDGE * coefficients
        coefficients += np.linalg.solve(slopes.T @ slopes + RIDGE * np.eye(len(coefficients)), gradient)
    return coefficients.round(4).tolist()


def corrected_roots(
    fragments: np.ndarray, charge: np.ndarray, length: np.ndarray, correction: list[float]
) -> np.ndarray:
    """The square roots of the corrected intensities of Fragments records, as unit vectors."""
    power, factors = correction_table(tuple(correction))
    return _unit(fragments["intensity"] ** power * factors[ion_kinds(fragments, charge, length)])


@lru_cache(1)
def correction_table(correction: tuple[float, ...]) -> tuple[float, np.ndarray]:
    """A weight is the library's intensity to this power, times the factor of the ion's kind."""
    kinds = np.arange(8 * (LONGEST_ION + 1) ** 2)
    if not correction:
        return 0.5, np.ones(len(kinds), np.float32)
    factors = np.exp(np.clip(_terms(kinds) @ correction[1:], -1.5, 1.5))
    return max(0.5 + correction[0], 0.1), factors.astype(np.float32)


def _unit(rows: np.ndarray) -> np.ndarray:
    return rows / np.sqrt(np.einsum("ij,ij->i", rows, rows) + 1e-20)[:, None]


def _terms(kinds: np.ndarray) -> np.ndarray:
    high, double, b = (kinds >> bit & 1 for bit in (14, 13, 12))
    length, number = np.maximum(kinds >> 6 & LONGEST_ION, 1), kinds & LONGEST_ION
    share, mz = np.minimum(number / length, 1), np.minimum(number / (1 + double), 18) / 9  # about, in thousands
    y, short = 1 - b, (number > 0) & (number <= 3)
    by_class = [b, double, b * high, double * high]
    by_size = [mz, mz**2, mz * b, share, share**2, share * b, share * high, share * double]
    at_the_ends = [short * b, short * y, (number == length - 1) * y, (number == length - 2) * y]
    return np.stack(by_class + by_size + at_the_ends, axis=-1)
