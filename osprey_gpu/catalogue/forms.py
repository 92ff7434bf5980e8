"""Going from one modified form of a peptide to another."""

import numpy as np

from osprey_gpu.arrays import mix
from osprey_gpu.chemistry.masses import is_suffix_ion
from osprey_gpu.chemistry.peptides import SHIFT_DA, Peptides

SAME_FRAGMENT_MZ = 0.005
_ROUNDED_STEPS = 100  # of SHIFT_DA: shifts that agree to a thousandth of a dalton are the same


def form_hashes(peptides: Peptides) -> np.ndarray:
    """64 bits for each peptide's residues (I as L) and the shift on each."""
    rounded = np.rint(peptides.shift / _ROUNDED_STEPS).astype(np.int64)
    return peptides.hashes() + peptides.sums(mix((rounded << 8) + peptides.places))


def mass_gains(old: Peptides, new: Peptides) -> np.ndarray:
    """What each new form weighs more than the old one of its row, in daltons."""
    return old.sums(new.shift.astype(np.int64) - old.shift) * SHIFT_DA


def fragment_sums(fragments: np.ndarray, peptides: Peptides, per_residue: np.ndarray) -> np.ndarray:
    """[row, fragment]: the sum of `per_residue` over the residues that each fragment holds; 0 if it has no name."""
    running = np.append(0, np.cumsum(per_residue, dtype=np.int64))
    first, end = peptides.offsets[:-1, None], peptides.offsets[1:, None]
    residues = np.minimum(fragments["number"], end - first) * (fragments["ion_type"] > 0)
    of_suffix, of_prefix = running[end] - running[end - residues], running[first + residues] - running[first]
    return np.where(is_suffix_ion(fragments["ion_type"]), of_suffix, of_prefix)


def moved_fragments(fragments: np.ndarray, old: Peptides, new: Peptides) -> np.ndarray:
    """The Fragments records of the old forms, with the m/z that the same ions have in the new ones."""
    gain_da = fragment_sums(fragments, old, new.shift - old.shift) * SHIFT_DA
    moved = fragments.copy()
    moved["mz"] += gain_da / np.maximum(fragments["charge"], 1) * (fragments["mz"] > 0)
    return moved


def concatenate(parts: list[Peptides]) -> Peptides:
    lengths = np.concatenate([part.lengths for part in parts])
    columns = (
        np.concatenate([getattr(part, name) for part in parts]) for name in ("residues", "shift", "n_term", "c_term")
    )
    return Peptides(np.append(0, np.cumsum(lengths)), *columns)


def either(is_first: np.ndarray, first: Peptides, second: Peptides) -> Peptides:
    """For each row, one of two forms of the same peptide."""
    shift = np.where(np.repeat(is_first, first.lengths), first.shift, second.shift)
    ends = np.where(is_first, first.n_term, second.n_term), np.where(is_first, first.c_term, second.c_term)
    return Peptides(first.offsets, first.residues, shift, *ends)


def only_fragments(fragments: np.ndarray, is_kept: np.ndarray) -> np.ndarray:
    """Fragments records with the kept ones [row, fragment] in front, in their order, and zeros after them."""
    is_kept = is_kept & (fragments["mz"] > 0)
    order, kept = np.argsort(~is_kept, axis=1, kind="stable"), np.zeros_like(fragments)
    for name in fragments.dtype.names or ():
        kept[name] = np.take_along_axis(fragments[name] * is_kept, order, axis=1)
    kept["intensity"] /= np.maximum(kept["intensity"].max(axis=1, keepdims=True), 1e-9)
    return kept


def repeats_earlier(fragments: np.ndarray) -> np.ndarray:
    """[row, fragment]: whether an earlier fragment of the row has its m/z."""
    mz = fragments["mz"]
    return np.tril(np.abs(mz[:, :, None] - mz[:, None, :]) < SAME_FRAGMENT_MZ, -1).any(axis=2)
