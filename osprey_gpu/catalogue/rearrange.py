"""The orders in which a decoy takes its target's residues.

Each function gives `source` for `Peptides.rearranged`: the residue that comes to each place. `kept_ends` names the
termini whose residues stay where they are: "N", "C" or "NC".
"""

import numpy as np

from osprey_gpu.arrays import mix
from osprey_gpu.chemistry.peptides import Peptides

_RANDOM_BITS = 40  # of a residue's sort key; its peptide's number lies above them


def reversal(peptides: Peptides, kept_ends: str) -> np.ndarray:
    first, last = peptides.offsets[:-1], peptides.offsets[1:] - 1
    mirror = first + last + ("N" in kept_ends) - ("C" in kept_ends)
    source = np.repeat(mirror, peptides.lengths) - np.arange(len(peptides.residues))
    for end, place in (("N", first), ("C", last)):
        if end in kept_ends:
            source[place] = place
    return source


def shuffle(peptides: Peptides, kept_ends: str, seeds: np.ndarray) -> np.ndarray:
    """A peptide's order depends on its seed (uint64) alone, not on its neighbours. At most two million at a time."""
    bits = mix(np.repeat(seeds, peptides.lengths) + peptides.places.view(np.uint64))
    key = (bits >> np.uint64(64 - _RANDOM_BITS)).view(np.int64)
    if "N" in kept_ends:
        key[peptides.offsets[:-1]] = -1
    if "C" in kept_ends:
        key[peptides.offsets[1:] - 1] = 1 << _RANDOM_BITS
    owner = np.repeat(np.arange(len(peptides)), peptides.lengths)
    return np.argsort(key + (owner << _RANDOM_BITS + 2))


def shuffle_seeds(hashes: np.ndarray, seed: int, attempt: int) -> np.ndarray:
    """For the peptides that have these `Peptides.hashes`: another order at each attempt, from 0 to 255."""
    return hashes ^ mix(np.array([seed % 2**32 << 8 | attempt]))
