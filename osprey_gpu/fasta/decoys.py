"""A decoy for each peptide of a digest: the same residues in another order.

A decoy must look like a peptide that the enzyme could have made, or a classifier would tell it from an absent target.
So both ends stay, with what the enzyme and any terminal modification ask of them; a pair that the enzyme cannot part
(KP for trypsin) moves as one; and the number of missed cleavages is the target's.

An order is refused, and a shuffle tried, if it gives a target or another decoy, or half of its target's b and y ions.
A library's decoys (`catalogue.rearrange`) keep neither pairs nor missed cleavages, as its enzyme is only guessed.
"""

from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import is_in, map_chunks, mix
from osprey_gpu.chemistry.masses import WATER
from osprey_gpu.fasta.cleavage import is_any_of, is_cut_between
from osprey_gpu.fasta.digest import EqualLengthPeptides, hash_rows
from osprey_gpu.fasta.forms import Modifier
from osprey_gpu.fasta.settings import DecoySettings, Enzyme

_ATTEMPTS = 30
_STRICT_ATTEMPTS = 15  # after these, sharing exactly half of the ions will do
_SAME_ION_DA = 0.04  # takes in K for Q
_LAST_RANK = 1 << 20


@dataclass(frozen=True)
class DecoyOrders:
    source: np.ndarray  # uint8 [peptide, place]: the target's place whose residue the decoy has here
    exists: np.ndarray


def rearranged(rows: np.ndarray, source: np.ndarray) -> np.ndarray:
    result = np.empty(rows.shape, rows.dtype)

    def of_chunk(chunk: slice) -> None:
        row_starts = np.arange(chunk.start, chunk.stop) * rows.shape[1]
        result[chunk] = rows.take(source[chunk] + row_starts[:, None])

    map_chunks(of_chunk, len(rows))  # the indices take eight bytes a residue
    return result


def decoy_orders(
    peptides: EqualLengthPeptides, modifier: Modifier, enzyme: Enzyme, settings: DecoySettings
) -> DecoyOrders:
    orders = DecoyOrders(np.zeros_like(peptides.letters), np.zeros(len(peptides), bool))
    taken = [peptides.hashes]  # and the decoys of each attempt, ascending
    pending = np.arange(len(peptides))
    for attempt in range(_ATTEMPTS):
        targets = peptides.letters.take(pending, axis=0)
        if attempt == 0 and settings.decoy_method == "reverse":
            source = _reversal(targets, enzyme)
        else:
            salt = mix(np.array([settings.seed % 2**32 << 8 | attempt]))
            source = _shuffle(targets, enzyme, peptides.hashes[pending] ^ salt)
        decoys = rearranged(targets, source)

        shared = _shared_ions(targets, decoys, modifier)
        is_good = shared < 0.5 if attempt < _STRICT_ATTEMPTS else shared <= 0.5
        if enzyme.unless_before:  # for other enzymes the order cannot change the count
            is_good &= _missed_cleavages(decoys, enzyme) == _missed_cleavages(targets, enzyme)
        good = np.flatnonzero(is_good)
        hashes, first = np.unique(hash_rows(decoys)[good], return_index=True)
        is_new = ~np.any([is_in(hashes, earlier) for earlier in taken], axis=0)
        accepted = good[first[is_new]]

        taken.append(hashes[is_new])
        orders.source[pending] = source
        orders.exists[pending[accepted]] = True
        pending = np.flatnonzero(~orders.exists)
        if not len(pending):
            break
    return orders


def _reversal(letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    count, length = letters.shape
    source = np.tile(np.array([0, *range(length - 2, 0, -1), length - 1], np.uint8), (count, 1))
    if enzyme.unless_before:
        paired = np.flatnonzero(_is_pair(letters, enzyme).any(axis=1))
        source[paired] = _sorted_by(source[paired].astype(np.int32), letters[paired], enzyme)
    return source


def _shuffle(letters: np.ndarray, enzyme: Enzyme, seeds: np.ndarray) -> np.ndarray:
    """A peptide's order depends on its seed alone, not on what else the FASTA holds."""
    ranks = mix(seeds[:, None] + np.arange(letters.shape[1], dtype=np.uint64)) % np.uint64(_LAST_RANK)
    return _sorted_by(ranks.astype(np.int32), letters, enzyme)


def _sorted_by(ranks: np.ndarray, letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    """The places in the order of their ranks, except that the ends stay and that pairs stay together."""
    ranks[:, 0], ranks[:, -1] = -1, _LAST_RANK
    if enzyme.unless_before:
        is_pair = _is_pair(letters, enzyme)
        ranks[is_pair[:, -1], -2] = _LAST_RANK
        ranks[:, 1:] = np.where(is_pair, ranks[:, :-1], ranks[:, 1:])
    return np.argsort(ranks, axis=1, kind="stable").astype(np.uint8)


def _is_pair(letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    """For each bond, whether only the residue after it keeps the enzyme from cutting."""
    return is_any_of(letters, enzyme.after)[:, :-1] & is_any_of(letters, enzyme.unless_before)[:, 1:]


def _missed_cleavages(letters: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    return is_cut_between(letters[:, :-1], letters[:, 1:], enzyme).sum(axis=1)


def _shared_ions(targets: np.ndarray, decoys: np.ndarray, modifier: Modifier) -> np.ndarray:
    """The share of a decoy's b and y ions that weigh the same as the target's b or y ion of their number."""
    target_b, target_y = _ladders(targets, modifier)
    shared = np.zeros(len(targets), np.int16)
    for ions in _ladders(decoys, modifier):
        is_shared = (np.abs(ions - target_b) < _SAME_ION_DA) | (np.abs(ions - target_y) < _SAME_ION_DA)
        shared += is_shared.sum(axis=0, dtype=np.int16)
    return shared / (2 * len(target_b))


def _ladders(letters: np.ndarray, modifier: Modifier) -> tuple[np.ndarray, np.ndarray]:
    """The neutral masses of the b and of the y ions, as [number - 1, peptide]."""
    masses = modifier.masses_by_place(letters)
    for place in range(1, len(masses)):  # several times as fast as cumsum along this axis
        masses[place] += masses[place - 1]
    return masses[:-1], masses[-1] + WATER - masses[-2::-1]
