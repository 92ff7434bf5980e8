"""Isotope patterns of peptides."""

from collections.abc import Sequence

import numpy as np

from osprey_gpu.chemistry.masses import formula_mass
from osprey_gpu.openms.sequences import Peptide

ISOTOPE_SPACING = 1.0033548378  # 13C - 12C
_POINTS = 64  # far more isotopes than a peptide shows

# Natural abundances by extra neutrons, for C, H, N, O and S.
_ABUNDANCES = (
    (0.9893, 0.0107),
    (0.999885, 0.000115),
    (0.99636, 0.00364),
    (0.99757, 0.00038, 0.00205),
    (0.9499, 0.0075, 0.0425, 0, 0.0001),
)
_AVERAGINE_PER_DA = np.array([4.9384, 7.7583, 1.3577, 1.4773, 0.0417]) / 111.0543
_WATER = (0, 2, 0, 1, 0)
_FORMULAS = {
    "A": (3, 5, 1, 1, 0), "C": (3, 5, 1, 1, 1), "D": (4, 5, 1, 3, 0), "E": (5, 7, 1, 3, 0), "F": (9, 9, 1, 1, 0),
    "G": (2, 3, 1, 1, 0), "H": (6, 7, 3, 1, 0), "I": (6, 11, 1, 1, 0), "K": (6, 12, 2, 1, 0), "L": (6, 11, 1, 1, 0),
    "M": (5, 9, 1, 1, 1), "N": (4, 6, 2, 2, 0), "P": (5, 7, 1, 1, 0), "Q": (5, 8, 2, 2, 0), "R": (6, 12, 4, 1, 0),
    "S": (3, 5, 1, 2, 0), "T": (4, 7, 1, 2, 0), "V": (5, 9, 1, 1, 0), "W": (11, 10, 2, 1, 0), "Y": (9, 9, 1, 2, 0),
}  # fmt: skip
_ELEMENT_MASSES = np.array([formula_mass(element) for element in "CHNOS"])


def isotope_patterns(peptides: Sequence[Peptide], isotopes: int) -> np.ndarray:
    """The probabilities [peptide, isotope]. Mass beyond the standard residues counts as averagine."""
    counts = np.array([[peptide.residues.count(letter) for letter in _FORMULAS] for peptide in peptides])
    atoms = counts.reshape(-1, len(_FORMULAS)) @ np.array(list(_FORMULAS.values())) + _WATER
    rest = np.array([peptide.mass for peptide in peptides]) - atoms @ _ELEMENT_MASSES
    atoms = np.maximum(atoms + rest[:, None] * _AVERAGINE_PER_DA, 0)
    # The pattern is the convolution of its atoms' patterns: a product of powers in Fourier space.
    spectra = np.array([np.fft.rfft(abundances, _POINTS) for abundances in _ABUNDANCES])
    return np.maximum(np.fft.irfft(np.exp(atoms @ np.log(spectra)), _POINTS)[:, :isotopes], 0)
