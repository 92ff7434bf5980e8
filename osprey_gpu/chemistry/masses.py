"""Monoisotopic masses in daltons. Tests hold them against pyteomics, which takes too long to import for a search."""

import re

import numpy as np

PROTON = 1.00727646677
_ELEMENTS = {
    "H": 1.00782503207,
    "C": 12.0,
    "N": 14.0030740048,
    "O": 15.99491461956,
    "P": 30.97376163,
    "S": 31.972071,
    "Se": 79.9165213,
}
_RESIDUES = {
    "A": "C3H5NO",
    "C": "C3H5NOS",
    "D": "C4H5NO3",
    "E": "C5H7NO3",
    "F": "C9H9NO",
    "G": "C2H3NO",
    "H": "C6H7N3O",
    "I": "C6H11NO",
    "J": "C6H11NO",
    "K": "C6H12N2O",
    "L": "C6H11NO",
    "M": "C5H9NOS",
    "N": "C4H6N2O2",
    "O": "C12H19N3O2",
    "P": "C5H7NO",
    "Q": "C5H8N2O2",
    "R": "C6H12N4O",
    "S": "C3H5NO2",
    "T": "C4H7NO2",
    "U": "C3H5NOSe",
    "V": "C5H9NO",
    "W": "C11H10N2O",
    "Y": "C9H9NO2",
}


def formula_mass(formula: str) -> float:
    return sum(_ELEMENTS[element] * int(count or 1) for element, count in re.findall(r"([A-Z][a-z]?)(\d*)", formula))


def _by_letter(masses: dict[str, float]) -> np.ndarray:
    table = np.zeros(256)
    table[[ord(letter) for letter in masses]] = list(masses.values())
    return table


WATER = formula_mass("H2O")
RESIDUE_MASS = _by_letter({residue: formula_mass(formula) for residue, formula in _RESIDUES.items()})  # 0: unknown

# What an ion weighs beyond its residues and protons.
ION_TYPES = "abcxyz"
ION_MASS = _by_letter(
    {
        "a": -formula_mass("CO"),
        "c": formula_mass("NH3"),
        "x": formula_mass("CO2"),
        "y": WATER,
        "z": WATER - formula_mass("NH3"),
    }
)

LOSS_NAMES = ("", "H2O", "NH3", "H3PO4", "CO", "HPO3", "CH4SO", "other")
OTHER_LOSS = LOSS_NAMES.index("other")
LOSS_MASS = np.array([formula_mass(name) for name in LOSS_NAMES])


def is_suffix_ion(ion_type: np.ndarray) -> np.ndarray:
    return ion_type >= ord("x")
