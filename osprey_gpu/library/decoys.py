"""A decoy for each target: the same residues and ions, in another order.

All the charges and modified forms of a peptide, with I as L, are a family and are rearranged alike. A
rearrangement is refused, and a shuffle tried, if it gives a target or another family's decoy, or if half of
a decoy's fragments lie on its target's (more than half, when nothing better turns up).
"""

import logging
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import is_in, map_chunks, starts_run
from osprey_gpu.catalogue.rearrange import reversal, shuffle, shuffle_seeds
from osprey_gpu.chemistry.masses import is_suffix_ion
from osprey_gpu.chemistry.peptides import LADDER_DA, Peptides
from osprey_gpu.library.entries import Entries
from osprey_gpu.library.settings import ENZYMES, LibrarySettings

log = logging.getLogger(__name__)

_ATTEMPTS = 40
_STRICT_ATTEMPTS = 30  # after these, a family gives up the precursors that hold it back
_SAME_FRAGMENT_MZ = 0.04  # takes in K for Q


@dataclass(frozen=True)
class Decoys:
    """A row for each target."""

    peptides: Peptides
    fragment_mz: np.ndarray
    exists: np.ndarray


def make_decoys(targets: Entries, hashes: np.ndarray, settings: LibrarySettings, threads: int) -> Decoys:
    """`hashes`: of the targets' residues."""
    own = targets.peptides
    peptides = Peptides(own.offsets, own.residues.copy(), own.shift.copy(), own.n_term, own.c_term)
    decoys = Decoys(peptides, np.zeros_like(targets.fragments.mz), np.zeros(len(targets), bool))
    kept_ends = _kept_ends(own, settings.enzyme)
    target_hashes, family = np.unique(hashes, return_inverse=True)
    taken = [target_hashes]  # and the decoys of each attempt, ascending
    pending = np.arange(len(targets))
    for attempt in range(_ATTEMPTS):
        is_reversal = attempt == 0 and settings.decoy_method == "reverse"
        seeds = None if is_reversal else shuffle_seeds(hashes[pending], settings.seed, attempt)
        new_hashes, shared = _attempt(targets, decoys, pending, seeds, kept_ends, threads)
        is_distinct = shared < 0.5 if attempt < _STRICT_ATTEMPTS // 2 else shared <= 0.5

        member = np.unique(family[pending], return_inverse=True)[1] if attempt else family
        proposed = np.zeros(member.max() + 1, np.uint64)
        proposed[member] = new_hashes
        passes, size = np.bincount(member, is_distinct), np.bincount(member)
        is_good = passes == size if attempt < _STRICT_ATTEMPTS else passes > 0
        is_good &= _is_new(proposed, taken)
        taken.append(np.sort(proposed[is_good]))
        decoys.exists[pending] = is_good[member] & is_distinct
        pending = pending[~is_good[member]]
        if attempt == 0:
            log.debug("%d of %d decoys needed a shuffle in place of their first order", len(pending), len(targets))
        if not len(pending):
            break
    return decoys


def _is_new(proposed: np.ndarray, taken: list[np.ndarray]) -> np.ndarray:
    order = np.argsort(proposed)
    ascending = proposed[order]
    is_single = starts_run(ascending)
    is_single[:-1] &= is_single[1:].copy()
    for hashes in taken:
        is_single &= ~is_in(ascending, hashes)
    is_new = np.empty_like(is_single)
    is_new[order] = is_single
    return is_new


def _kept_ends(peptides: Peptides, enzyme: str) -> str:
    if enzyme != "auto":
        return ENZYMES[enzyme]
    first, last = peptides.residues[peptides.offsets[:-1]], peptides.residues[peptides.offsets[1:] - 1]
    cuts_before = np.isin(first, list(b"KRD")).mean() > 0.7 and np.isin(last, list(b"KR")).mean() < 0.5
    return "N" if cuts_before else "NC"


def _attempt(
    targets: Entries, decoys: Decoys, pending: np.ndarray, seeds: np.ndarray | None, kept_ends: str, threads: int
) -> tuple[np.ndarray, np.ndarray]:
    """Write one rearrangement of the `pending` targets into `decoys`. Gives their hashes and shared fractions."""
    fragments, is_all = targets.fragments, len(pending) == len(targets)

    def of_chunk(chunk: slice) -> tuple[np.ndarray, np.ndarray]:
        rows = chunk if is_all else pending[chunk]
        if isinstance(rows, slice):
            own, span = targets.peptides[rows], slice(*targets.peptides.offsets[[rows.start, rows.stop]])
        else:
            own, span = targets.peptides.take(rows), targets.peptides.residue_indices(rows)  # type: ignore[assignment]
        new = own.rearranged(reversal(own, kept_ends) if seeds is None else shuffle(own, kept_ends, seeds[chunk]))
        decoys.peptides.residues[span], decoys.peptides.shift[span] = new.residues, new.shift

        # The target's m/z is moved, not calculated anew, so its loss and any offset carry over.
        moved = _mass_moved(own, new, fragments.ion_type[rows], fragments.number[rows])
        mz = fragments.mz[rows]
        decoys.fragment_mz[rows] = np.maximum(mz + moved / np.maximum(fragments.charge[rows], 1), mz > 0)
        return new.hashes(), _shared_fraction(mz, decoys.fragment_mz[rows])

    hashes, shared = zip(*map_chunks(of_chunk, len(pending), threads), strict=True)
    return np.concatenate(hashes), np.concatenate(shared)


def _shared_fraction(target_mz: np.ndarray, decoy_mz: np.ndarray) -> np.ndarray:
    """Of each decoy's fragments, those that lie on any of its target's."""
    decoy_mz = decoy_mz.T.copy()
    nearest = np.full_like(decoy_mz, np.inf)
    for mz in target_mz.T.copy():
        np.minimum(nearest, np.abs(decoy_mz - mz), out=nearest)
    is_fragment = decoy_mz > 0
    return ((nearest < _SAME_FRAGMENT_MZ) & is_fragment).sum(axis=0) / is_fragment.sum(axis=0)


def _mass_moved(own: Peptides, new: Peptides, ion_type: np.ndarray, number: np.ndarray) -> np.ndarray:
    """What each ion gains, in daltons; 0 for the padding. What a prefix gains, the suffix beside it loses."""
    gain = (new.ladder - own.ladder) * LADDER_DA
    is_suffix = is_suffix_ion(ion_type)
    sign = 1 - 2 * is_suffix.view(np.int8)
    end = own.offsets[:-1, None] + is_suffix * own.lengths[:, None]
    return gain.take(end + sign * number) * sign
