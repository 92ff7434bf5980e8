"""Finding given peptides in proteins, with I as L."""

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import look_up, ranges, string_bytes
from osprey_gpu.fasta.cleavage import enzymatic_places, is_protein_start
from osprey_gpu.fasta.digest import I_AS_L
from osprey_gpu.fasta.settings import Enzyme

# An index entry is one int64: the residues that begin at a place, then the place within its stretch of the proteins.
_SEED_RESIDUES = 8
_RESIDUE_BITS = 5
_PLACE_BITS = 21


def find_occurrences(peptides: pa.Array, letters: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The peptide and the start in `letters` of every occurrence, sorted. `peptides` hold capital letters only.

    A peptide's first residues are looked up in a sorted index of the proteins, and the rest is compared.
    """
    offsets, residues = string_bytes(peptides)
    lengths = np.diff(offsets)
    residues, letters = _padded(residues), _padded(letters)
    lowest_seeds, seed_counts = _seed_ranges(residues, offsets[:-1], lengths)
    by_seed = np.argsort(lowest_seeds)  # searching in order is several times as fast
    bounds = np.array([lowest_seeds, lowest_seeds + seed_counts])[:, by_seed] << _PLACE_BITS

    found = [np.empty(0, np.int64)]
    for first_place in range(0, len(letters) - _SEED_RESIDUES, 1 << _PLACE_BITS):
        index = _index(letters[first_place : first_place + (1 << _PLACE_BITS) + _SEED_RESIDUES])
        first_hit, end_hit = np.searchsorted(index, bounds)
        peptide = np.repeat(by_seed, end_hit - first_hit)
        start = first_place + index[ranges(first_hit, end_hit - first_hit)] % (1 << _PLACE_BITS)
        place = _SEED_RESIDUES
        while len(peptide):
            is_whole = lengths[peptide] <= place
            found.append(peptide[is_whole] << 32 | start[is_whole])
            goes_on = ~is_whole & (residues.take(offsets[peptide] + place, mode="clip") == letters[start + place])
            peptide, start, place = peptide[goes_on], start[goes_on], place + 1
    pairs = np.sort(np.concatenate(found))
    return pairs >> 32, pairs & 0xFFFFFFFF


def enzymatic_ends(letters: np.ndarray, starts: np.ndarray, lengths: np.ndarray, enzyme: Enzyme) -> np.ndarray:
    """How many of each stretch's two ends are explained by the enzyme, a protein's end or its initial methionine."""
    if enzyme == Enzyme():
        return np.full(len(starts), 2, np.int8)
    is_site = enzymatic_places(letters, enzyme)
    is_start = is_site[starts] | is_protein_start(letters, starts, met_excision=True)
    return is_start.astype(np.int8) + is_site[starts + lengths]


def _padded(letters: np.ndarray) -> np.ndarray:
    """A number from 1 to 26 for each residue, 0 for a stop, and room for a seed after the last."""
    numbers = np.where(ord("A") <= I_AS_L, I_AS_L % (1 << _RESIDUE_BITS), 0).astype(np.uint8)
    return np.append(look_up(numbers, letters), np.zeros(_SEED_RESIDUES, np.uint8))


def _seed_ranges(residues: np.ndarray, offsets: np.ndarray, lengths: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A peptide that is shorter than a seed begins many seeds: the lowest of them, and their number."""
    lowest = np.zeros(len(lengths), np.int64)
    for place in range(_SEED_RESIDUES):
        lowest = lowest << _RESIDUE_BITS | np.where(place < lengths, residues[offsets + place], 0)
    open_residues = np.maximum(_SEED_RESIDUES - lengths.astype(np.int64), 0)
    return lowest, np.where(lengths > 0, 1 << _RESIDUE_BITS * open_residues, 0)


def _index(letters: np.ndarray) -> np.ndarray:
    count = len(letters) - _SEED_RESIDUES
    index = np.zeros(count, np.int64)
    for place in range(_SEED_RESIDUES):
        index <<= _RESIDUE_BITS
        index |= letters[place : place + count]
    return np.sort(index << _PLACE_BITS | np.arange(count))
