"""The distinct peptides of one length, as the rows of a matrix.

Equal peptides, and a target and its decoy, have one length. So a digest is made a length at a time, in little memory.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from osprey_gpu.arrays import look_up, mix, starts_run
from osprey_gpu.fasta.cleavage import Cleavage, is_protein_start
from osprey_gpu.fasta.proteome import STOP, Proteome

I_AS_L = np.frombuffer(bytes.maketrans(b"IJ", b"LL"), np.uint8)
_WORD_BYTES = 8


@dataclass(frozen=True)
class EqualLengthPeptides:
    """Sorted by hash. Peptides that differ by I and L alone are one, with the spelling that sorts first."""

    letters: np.ndarray  # uint8 [peptide, place]
    hashes: np.ndarray
    starts_protein: np.ndarray  # bool: in at least one of its proteins
    ends_protein: np.ndarray
    # For each time that a peptide occurs, sorted by peptide:
    peptide: np.ndarray
    protein: np.ndarray

    def __len__(self) -> int:
        return len(self.letters)


def stretches(letters: np.ndarray, starts: np.ndarray, length: int) -> np.ndarray:
    """A row of `length` letters from each start."""
    return sliding_window_view(letters, length)[starts] if len(starts) else np.empty((0, length), np.uint8)


def hash_rows(letters: np.ndarray) -> np.ndarray:
    """64 bits for each row, with I as L. Eight letters at a time are mixed in."""
    count, length = letters.shape
    padded = np.zeros((count, -(-length // _WORD_BYTES) * _WORD_BYTES), np.uint8)
    padded[:, :length] = look_up(I_AS_L, letters).reshape(letters.shape)
    hashes = np.zeros(count, np.uint64)
    for word in padded.view("<u8").T:
        hashes = mix(hashes ^ word)
    return hashes


def peptides_of_length(proteome: Proteome, cleavage: Cleavage, length: int, met_excision: bool) -> EqualLengthPeptides:
    text = proteome.sequences.letters
    starts = cleavage.starts_of_length(length)
    letters = stretches(text, starts, length)
    hashes = hash_rows(letters)
    order = _by_hash_and_spelling(hashes, letters)
    is_first = starts_run(hashes[order])
    first, peptide = order[is_first], (np.cumsum(is_first) - 1).astype(np.int32)

    def in_any_protein(is_true: np.ndarray) -> np.ndarray:
        return np.bincount(peptide[is_true[order]], minlength=len(first)) > 0

    return EqualLengthPeptides(
        letters=letters.take(first, axis=0),
        hashes=hashes[first],
        starts_protein=in_any_protein(is_protein_start(text, starts, met_excision)),
        ends_protein=in_any_protein(text[starts + length] == STOP),
        peptide=peptide,
        protein=proteome.protein_at(starts)[order],
    )


def _by_hash_and_spelling(hashes: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """Text sorts slowly, so only the rows that share a hash are sorted by it."""
    order = np.argsort(hashes)
    is_first = starts_run(hashes[order])
    is_tied = ~(is_first & np.roll(is_first, -1))
    tied = order[is_tied]
    spelling = letters[tied].view(f"S{letters.shape[1]}").ravel()
    order[is_tied] = tied[np.lexsort((spelling, hashes[tied]))]
    return order
