"""Modified peptides as flat arrays of residues and mass shifts."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu import compiled
from osprey_gpu.arrays import CHUNK_ROWS, as_strings, map_chunks, mix, offsets_of, ranges, starts_run, string_bytes
from osprey_gpu.chemistry.masses import RESIDUE_MASS, WATER

MAX_RESIDUES = 255
# Masses are summed as integers, so that a peptide's do not depend on its neighbours in the array.
SHIFT_DA = 1e-5
LADDER_DA = 1e-7
_HEAD_RESIDUES = 12  # as many as fit an int64

_RESIDUE_STEPS = np.rint(RESIDUE_MASS / LADDER_DA).astype(np.int64)
_RESIDUE_BITS = mix(np.arange(256))
_RESIDUE_BITS[[ord("I"), ord("J")]] = _RESIDUE_BITS[ord("L")]
_PLACE_BITS = mix(np.arange(256, 256 + MAX_RESIDUES)) | np.uint64(1)


def to_shift(mass: np.ndarray | float) -> np.ndarray:
    return np.rint(np.divide(mass, SHIFT_DA)).astype(np.int32)


def residue_steps(letters: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The masses of modified residues, in LADDER_DA."""
    return _RESIDUE_STEPS.take(letters) + shift * np.int64(round(SHIFT_DA / LADDER_DA))


@dataclass(frozen=True)
class Peptides:
    """Peptide i has residues[offsets[i]:offsets[i + 1]], at least one."""

    offsets: np.ndarray  # int64
    residues: np.ndarray  # uint8 letters
    shift: np.ndarray  # int32 per residue, in SHIFT_DA; on the first and last it includes the terminus's
    n_term: np.ndarray  # int32 per peptide: the terminus's part of the first residue's shift
    c_term: np.ndarray

    @classmethod
    def unmodified(cls, offsets: np.ndarray, residues: np.ndarray) -> "Peptides":
        ends = np.zeros((2, len(offsets) - 1), np.int32)
        return cls(offsets, residues, np.zeros(len(residues), np.int32), *ends)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def lengths(self) -> np.ndarray:
        return np.diff(self.offsets)

    @cached_property
    def places(self) -> np.ndarray:
        """Of each residue in its peptide, from 0."""
        return ranges(np.zeros(len(self), np.int64), self.lengths)

    @cached_property
    def ladder(self) -> np.ndarray:
        """The mass before each residue, in LADDER_DA, running on through all the peptides."""
        return offsets_of(residue_steps(self.residues, self.shift))

    def masses(self, threads: int = 1) -> np.ndarray:
        def of_chunk(rows: slice) -> np.ndarray:
            part = self[rows]
            return part.sums(residue_steps(part.residues, part.shift)) * LADDER_DA + WATER

        return np.concatenate(map_chunks(of_chunk, len(self), threads))

    def hashes(self) -> np.ndarray:
        """64 bits for each peptide's residues, with I as L."""
        if native := compiled.library():  # the same sums, without 24 bytes of temporaries for each residue
            sums = np.empty(len(self), np.uint64)
            peptides = np.ascontiguousarray(self.offsets, np.int64), np.ascontiguousarray(self.residues, np.uint8)
            compiled.call(native.sum_residue_bits, len(self), *peptides, _RESIDUE_BITS, _PLACE_BITS, sums)
            return mix(sums)

        def of_chunk(rows: slice) -> np.ndarray:
            part = self[rows]
            return part.sums(_RESIDUE_BITS.take(part.residues) * _PLACE_BITS.take(part.places, mode="clip"))

        return mix(np.concatenate(map_chunks(of_chunk, len(self))))

    def composition_hashes(self) -> np.ndarray:
        return self.sums(_RESIDUE_BITS.take(self.residues))

    def distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The first row of each modified sequence, and each row's place among those (int32).

        They are in order of their first residues, which sort much faster than text and settle nearly all, then of text.
        """
        heads = np.concatenate(map_chunks(lambda rows: self[rows]._heads(), len(self), size=4 * CHUNK_ROWS))
        order = np.argsort(heads)
        is_first = starts_run(heads[order])
        is_tied = ~(is_first & np.append(is_first[1:], True))
        tied = np.sort(order[is_tied])
        text_rank = pc.rank(self.take(tied).modified_sequences(), tiebreaker="dense").to_numpy()
        by_text = np.lexsort((text_rank, heads[tied]))
        order[is_tied] = tied[by_text]
        is_first[is_tied] |= starts_run(text_rank[by_text])
        place = np.empty(len(self), np.int32)
        place[order] = np.cumsum(is_first, dtype=np.int32) - 1
        return order[is_first], place

    def _heads(self) -> np.ndarray:
        """The first residues of each peptide as one integer, five bits to a letter."""
        heads = np.zeros(len(self), np.int64)
        for place in range(_HEAD_RESIDUES):
            letters = self.residues[place:].take(self.offsets[:-1], mode="clip") if place < len(self.residues) else 0
            heads <<= 5
            heads |= (letters & 31) * (place < self.lengths).view(np.uint8)
        return heads

    def sums(self, per_residue: np.ndarray) -> np.ndarray:
        return np.add.reduceat(per_residue, self.offsets[:-1])

    def offsets_within(self, rows: slice) -> np.ndarray:
        return self.offsets[rows.start : rows.stop + 1] - self.offsets[rows.start]

    def __getitem__(self, rows: slice) -> "Peptides":
        span = slice(self.offsets[rows.start], self.offsets[rows.stop])
        ends = self.n_term[rows], self.c_term[rows]
        return Peptides(self.offsets_within(rows), self.residues[span], self.shift[span], *ends)

    def residue_indices(self, rows: np.ndarray) -> np.ndarray:
        return ranges(self.offsets[rows], self.lengths[rows])

    def take(self, rows: np.ndarray) -> "Peptides":
        offsets = offsets_of(self.lengths[rows])
        residues, shift = np.empty(offsets[-1], np.uint8), np.empty(offsets[-1], np.int32)

        def copy(chunk: slice) -> None:
            source, span = self.residue_indices(rows[chunk]), slice(offsets[chunk.start], offsets[chunk.stop])
            residues[span], shift[span] = self.residues.take(source), self.shift.take(source)

        map_chunks(copy, len(rows))
        return Peptides(offsets, residues, shift, self.n_term[rows], self.c_term[rows])

    def rearranged(self, source: np.ndarray) -> "Peptides":
        """Residue `source[i]` moved to place i with its shift. The termini keep theirs."""
        terminal = np.zeros_like(self.shift)
        terminal[self.offsets[:-1]] = self.n_term
        terminal[self.offsets[1:] - 1] += self.c_term
        shift = (self.shift - terminal).take(source) + terminal
        return Peptides(self.offsets, self.residues.take(source), shift, self.n_term, self.c_term)

    def sequences(self) -> pa.Array:
        return as_strings(self.offsets, self.residues)

    def modified_sequences(self) -> pa.Array:
        """As a blib holds them: the residues are cut after each shift, and the pieces joined to their labels."""
        sites = np.flatnonzero(self.shift)
        if not len(sites):
            return self.sequences()
        shifts, which = np.unique(self.shift[sites], return_inverse=True)
        labels = pa.array([*(f"[{shift * SHIFT_DA:+.5f}]" for shift in shifts.tolist()), ""])
        labels = labels.take(np.append(which, len(shifts)))
        pieces = as_strings(np.concatenate([[0], sites + 1, self.offsets[-1:]]), self.residues)
        _, text = string_bytes(pc.binary_join_element_wise(pieces, labels, ""))
        label_offsets, _ = string_bytes(labels)
        return as_strings(self.offsets + label_offsets[np.searchsorted(sites, self.offsets)], text)
