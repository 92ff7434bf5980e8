"""Peptides in OpenMS's notation: .(Acetyl)PEPM(Oxidation)K[+8.0142], where an unsigned mass is the whole residue's."""

import math
import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from osprey_gpu.chemistry.masses import RESIDUE_MASS, WATER, formula_mass
from osprey_gpu.chemistry.modifications import KNOWN, SAME_MASS_DA, read_shift
from osprey_gpu.errors import OspreyError

_BRACKET = r"\((?:[^()]|\([^()]*\))+\)|\[[^\[\]]+\]"  # names hold parentheses: (Label:13C(6))
_UNMODIFIED = re.compile("[AC-WY]+")  # every letter that has a mass
_SITE = re.compile(rf"([A-Z.nc])((?:{_BRACKET})*)")
_SEQUENCE = re.compile(rf"[.n](?:{_BRACKET})*(?:[A-Z](?:{_BRACKET})*)+[.c](?:{_BRACKET})*")
_OWN_MASS = {letter: float(RESIDUE_MASS[ord(letter)]) for letter in "ABCDEFGHIJKLMNOPQRSTUVWXYZ"}
_OWN_MASS |= {"n": formula_mass("H"), "c": formula_mass("OH")}


@dataclass(frozen=True, slots=True)
class Peptide:
    residues: str
    shifts: tuple[float, ...]  # per residue, with the termini's on the first and last; NaN where the mass is unknown
    mass: float  # monoisotopic and neutral; NaN if a shift is
    identity: str  # the same for every spelling
    residue_identity: str  # also whether a modification is put on a terminus or on its residue, as a blib puts it

    def free_residue_masses(self) -> np.ndarray:
        return np.array([_OWN_MASS[letter] for letter in self.residues]) + self.shifts + WATER


@lru_cache(maxsize=1 << 17)
def parse_peptide(sequence: str) -> Peptide:
    if _UNMODIFIED.fullmatch(sequence):
        return Peptide(sequence, (0.0,) * len(sequence), _mass(sequence), sequence, sequence)
    text = sequence if sequence.startswith((".", "n")) else f".{sequence}"
    text = text if _SEQUENCE.fullmatch(text) else f"{text}."
    if not _SEQUENCE.fullmatch(text):
        raise OspreyError(f"cannot read the peptide sequence {sequence[:80]!r}")
    (_, n_term), *sites, (_, c_term) = _SITE.findall(text)
    residues, last = "".join(letter for letter, _ in sites), len(sites) - 1
    places = [(0, n_term, "n"), (last, c_term, "c")]
    places += [
        (i, marks, letter + "n" * (i == 0) + "c" * (i == last)) for i, (letter, marks) in enumerate(sites) if marks
    ]
    shifts, unknown, termini = [0.0] * len(sites), [""] * len(sites), ""
    for position, marks, site in places:
        for bracket in re.findall(_BRACKET, marks):
            shift = _shift(bracket[1:-1], site)
            shifts[position] += shift
            unknown[position] += bracket if math.isnan(shift) else ""
            termini += f" {site}{shift:+.2f}" if site in "nc" else ""
    label = "".join(
        f"{letter}[{name or f'{shift:+.2f}'}]" if shift else letter
        for letter, shift, name in zip(residues, shifts, unknown, strict=True)
    )
    shifts = [shift if _OWN_MASS[letter] + shift else math.nan for letter, shift in zip(residues, shifts, strict=True)]
    return Peptide(residues, tuple(shifts), _mass(residues) + sum(shifts), label + termini, label)


def _mass(residues: str) -> float:
    return sum(map(_OWN_MASS.__getitem__, residues)) + WATER


@lru_cache(maxsize=1 << 12)
def _shift(text: str, site: str) -> float:
    """A mass that is as good as a known modification's becomes that one's, so that spellings agree."""
    if total := re.fullmatch(r"\d+(?:\.(\d+))?", text, re.ASCII):
        decimals = len(total[1] or "")
        exact = float(text) - _OWN_MASS[site[0]]
        shift = read_shift(f"{exact:+.{min(decimals, 9)}f}", site)
        mass = shift.mass if shift and not shift.slack else exact
    else:
        shift = read_shift(text, site)
        mass = shift.mass if shift else math.nan
    nearest = min((known.mass for known in KNOWN), key=lambda known: abs(known - mass))
    return nearest if abs(nearest - mass) <= SAME_MASS_DA / 2 else mass
