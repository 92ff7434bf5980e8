"""Which modifications could sit elsewhere in their peptide, and on which residues."""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.chemistry.common_modifications import CARBAMIDOMETHYL, KNOWN
from osprey_gpu.chemistry.masses import LOSS_NAMES
from osprey_gpu.chemistry.modifications import identify
from osprey_gpu.chemistry.peptides import SHIFT_DA, Peptides, to_shift
from osprey_gpu.config import Config
from osprey_gpu.fasta.modifications import read_rules
from osprey_gpu.labels.scheme import SAME_SHIFT, side_chain_shifts

MAX_KINDS = 50
# The neutral loss of a modification, and the residues from which it leaves. Phosphotyrosine keeps its phosphate.
LOSSES = {"Phospho": ("H3PO4", "ST"), "Oxidation": ("CH4SO", "M")}
# A library that lists no phosphotyrosine has not shown that there is none.
USUAL_LETTERS = {"Phospho": "STY"}


@dataclass(frozen=True)
class Movable:
    """A kind of modification. Kinds are numbered from 1; 0 is a residue without one."""

    name: str  # Unimod's, or the mass
    shift: int  # in SHIFT_DA
    letters: str  # that can carry it
    loss: int  # into LOSS_NAMES; 0 for none
    losing_letters: str


def movable_modifications(found: Peptides, config: Config) -> tuple[Movable, ...]:
    """Those of side chains that the user named, or else the digest's variable ones, or else what the library shows."""
    named = config.digest.variable_mods if config.site_mods is None and not config.library else config.site_mods
    if named is None:
        return _shown_by(found)
    letters: dict[int, str] = {}
    for rule in read_rules(named):
        if not rule.terminus:
            shift = int(to_shift(rule.mass))
            letters[shift] = letters.get(shift, "") + rule.residues
    return tuple(_movable(shift, own) for shift, own in sorted(letters.items()))


def kinds_of_residues(peptides: Peptides, movable: tuple[Movable, ...]) -> np.ndarray:
    kinds, shift = np.zeros(len(peptides.residues), np.uint8), side_chain_shifts(peptides)
    for number, kind in enumerate(movable, start=1):
        kinds[(np.abs(shift - kind.shift) <= SAME_SHIFT) & has_letter(peptides.residues, kind.letters)] = number
    return kinds


def has_letter(residues: np.ndarray, letters: str) -> np.ndarray:
    return np.isin(residues, np.frombuffer(letters.encode(), np.uint8), kind="table")


def _shown_by(found: Peptides) -> tuple[Movable, ...]:
    """A modification is variable if one of its residues also occurs without it. The commonest come first."""
    states, counts = np.unique(side_chain_shifts(found).astype(np.int64) << 8 | found.residues, return_counts=True)
    letters: dict[int, str] = {}
    for state in states[np.argsort(-counts, kind="stable")].tolist():
        shift = next((known for known in letters if abs(known - (state >> 8)) <= SAME_SHIFT), state >> 8)
        letters[shift] = letters.get(shift, "") + chr(state & 255)
    never = [known.mass for known in KNOWN if known.names.startswith("Label:")] + [0]
    if sum("C" in own for shift, own in letters.items() if shift) == 1:
        never.append(CARBAMIDOMETHYL.mass)  # a few cysteines that escaped it do not make it a site
    movable = []
    for shift, own in letters.items():
        if np.abs(to_shift(np.array(never)) - shift).min() > SAME_SHIFT:
            kind = _movable(shift, own + USUAL_LETTERS.get(_name(shift, own), ""))
            if any(set(kind.letters) & set(others) for other, others in letters.items() if other != shift):
                movable.append(kind)
    return tuple(movable[:MAX_KINDS])


def _movable(shift: int, letters: str) -> Movable:
    name = _name(shift, letters)
    loss, losing_letters = LOSSES.get(name, ("", ""))
    return Movable(name, shift, "".join(sorted(set(letters))), LOSS_NAMES.index(loss), losing_letters)


def _name(shift: int, letters: str) -> str:
    known = next(filter(None, (identify(letter, shift * SHIFT_DA) for letter in letters)), None)
    return known.names.split()[0] if known else f"{shift * SHIFT_DA:+.4f}"
