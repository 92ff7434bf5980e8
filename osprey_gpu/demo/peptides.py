"""Random tryptic peptides with their charges, fragments and retention times."""

from dataclasses import dataclass

import numpy as np
from pyteomics import mass

PROTON = mass.nist_mass["H+"][0][0]
FRAGMENTS = 12

_RESIDUES = "ADEFGHILNPQSTVWYCMKR"  # K and R, which only end a peptide, come last
_LONGEST = 18
_FIXED_MODIFICATION = {"C": ("C(UniMod:4)", 57.021464)}


@dataclass(frozen=True)
class SimulatedPrecursors:
    peptide: np.ndarray  # counts from 0; a peptide's charge states share it
    sequence: np.ndarray
    modified_sequence: np.ndarray
    charge: np.ndarray
    mz: np.ndarray
    elution: np.ndarray  # from 0 (first to elute) to 1
    fragment_mz: np.ndarray  # [precursor, FRAGMENTS]
    fragment_intensity: np.ndarray  # descending from 1
    fragment_is_y: np.ndarray
    fragment_number: np.ndarray
    fragment_charge: np.ndarray


def draw_precursors(rng: np.random.Generator, peptides: int, mz_range: tuple[float, float]) -> SimulatedPrecursors:
    """`peptides` peptides, each at those of the charges 2 and 3 that fall in `mz_range`."""
    residues, length, residue_mass = _draw_sequences(rng, peptides, mz_range)
    mz = _precursor_mz(residue_mass)
    peptide, column = np.nonzero(_within(mz, mz_range))
    sequence = np.array(["".join(_RESIDUES[r] for r in row[:n]) for row, n in zip(residues, length, strict=True)])
    modified = sequence
    for residue, (spelling, _) in _FIXED_MODIFICATION.items():
        modified = np.char.replace(modified, residue, spelling)
    return SimulatedPrecursors(
        peptide,
        sequence[peptide],
        modified[peptide],
        column + 2,
        mz[peptide, column],
        rng.uniform(size=peptides)[peptide],
        *_draw_fragments(rng, residue_mass[peptide], length[peptide]),
        np.ones((len(peptide), FRAGMENTS), int),
    )


def _within(mz: np.ndarray, mz_range: tuple[float, float]) -> np.ndarray:
    return (mz > mz_range[0] + 0.1) & (mz < mz_range[1] - 0.1)


def _precursor_mz(residue_mass: np.ndarray) -> np.ndarray:
    """[peptide, charge - 2]"""
    neutral = residue_mass.sum(axis=1) + mass.calculate_mass(formula="H2O")
    return neutral[:, None] / np.array([2, 3]) + PROTON


def _draw_sequences(
    rng: np.random.Generator, count: int, mz_range: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Residue codes, lengths and residue masses (0 past the end) of peptides with a charge state in range."""
    masses = np.array([mass.std_aa_mass[r] + _FIXED_MODIFICATION.get(r, ("", 0.0))[1] for r in _RESIDUES])
    kept = []
    found = 0
    while found < count:
        batch = 4 * count + 1000
        length = rng.integers(8, _LONGEST + 1, batch)
        residues = rng.integers(0, len(_RESIDUES) - 2, (batch, _LONGEST))
        residues[np.arange(batch), length - 1] = len(_RESIDUES) - rng.integers(1, 3, batch)
        residue_mass = masses[residues] * (np.arange(_LONGEST) < length[:, None])
        fits = _within(_precursor_mz(residue_mass), mz_range).any(axis=1)
        if not fits.any():
            raise ValueError(f"no peptide of 8 to {_LONGEST} residues falls in {mz_range} m/z")
        kept.append((residues[fits], length[fits], residue_mass[fits]))
        found += int(fits.sum())
    residues, length, residue_mass = (np.concatenate(parts)[:count] for parts in zip(*kept, strict=True))
    return residues, length, residue_mass


def _draw_fragments(
    rng: np.random.Generator, residue_mass: np.ndarray, length: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The strongest b and y ions, from b2 and y2 up: m/z, intensity, whether y, and number."""
    prefix = residue_mass.cumsum(axis=1)
    b_number = np.broadcast_to(np.arange(1, _LONGEST + 1), prefix.shape)
    y_mz = prefix[:, -1:] - prefix + mass.calculate_mass(formula="H2O") + PROTON
    mz = np.hstack([prefix + PROTON, y_mz])
    number = np.hstack([b_number, length[:, None] - b_number])
    is_y = np.broadcast_to(np.arange(2 * _LONGEST) >= _LONGEST, mz.shape)
    intensity = rng.lognormal(0, 0.7, mz.shape) * np.where(is_y, 1.0, 0.35) * np.minimum(number / 4, 1)
    intensity *= (number >= 2) & (number < length[:, None])
    strongest = np.argsort(-intensity, axis=1)[:, :FRAGMENTS]
    kept = np.arange(len(mz))[:, None], strongest
    return mz[kept], intensity[kept] / intensity.max(axis=1, keepdims=True), is_y[kept], number[kept]
