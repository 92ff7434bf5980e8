"""Millions of modified peptides, in two bytes a residue."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.arrays import map_chunks, offsets_of, ranges
from osprey_gpu.chemistry.masses import RESIDUE_MASS
from osprey_gpu.chemistry.peptides import SHIFT_DA, Peptides
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import TYPES

# What a code stands for. Shifts are in SHIFT_DA, as in `Peptides`: `shift` includes the termini's parts.
RESIDUE = np.dtype([("letter", "u1"), ("shift", "i4"), ("n_term", "i4"), ("c_term", "i4")])
PLAIN_CODES = 128  # an unmodified residue's code is its letter
MAX_CODES = 1 << 16


def plain_alphabet() -> np.ndarray:
    alphabet = np.zeros(PLAIN_CODES, RESIDUE)
    alphabet["letter"] = np.arange(PLAIN_CODES)
    return alphabet


@dataclass(frozen=True)
class PackedPeptides:
    """Peptide i has the residues alphabet[codes[offsets[i]:offsets[i + 1]]]."""

    offsets: np.ndarray  # int64
    codes: np.ndarray  # uint16
    alphabet: np.ndarray  # RESIDUE; begins with plain_alphabet()

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def lengths(self, rows: np.ndarray) -> np.ndarray:
        return self.offsets[rows + 1] - self.offsets[rows]

    def take(self, rows: np.ndarray) -> "PackedPeptides":
        lengths = self.lengths(rows)
        offsets = offsets_of(lengths)
        codes = np.empty(offsets[-1], np.uint16)
        copy_codes(lengths, self.codes, self.offsets[rows], codes, offsets[:-1])
        return PackedPeptides(offsets, codes, self.alphabet)

    def unpack(self, rows: np.ndarray) -> Peptides:
        chosen = self.take(rows)
        offsets, codes = chosen.offsets, chosen.codes
        return Peptides(
            offsets,
            residues=self.alphabet["letter"].take(codes),
            shift=self.alphabet["shift"].take(codes),
            n_term=self.alphabet["n_term"].take(codes[offsets[:-1]]),
            c_term=self.alphabet["c_term"].take(codes[offsets[1:] - 1]),
        )

    def kernel_alphabet(self) -> np.ndarray:
        """As the Residue records of kernels/ladder.cuh."""
        residues = np.zeros(len(self.alphabet), TYPES["Residue"])
        residues["letter"] = self.alphabet["letter"]
        residues["shift"] = self.alphabet["shift"] * SHIFT_DA
        residues["n_term_shift"] = self.alphabet["n_term"] * SHIFT_DA
        residues["mass"] = RESIDUE_MASS[self.alphabet["letter"]] + self.alphabet["shift"] * SHIFT_DA
        return residues


def copy_codes(
    lengths: np.ndarray, source: np.ndarray, source_starts: np.ndarray, target: np.ndarray, target_starts: np.ndarray
) -> None:
    """Copy each peptide from its start in one array of codes to its start in another, which is contiguous."""
    if lengths.min(initial=0) < 0:  # as of a row -1; compiled code would write out of bounds
        raise IndexError("a peptide to copy has a negative length")
    if native := compiled.library():  # the same, without two 64-bit indices for each residue
        lengths, source_starts, target_starts = (
            np.ascontiguousarray(each, np.int64) for each in (lengths, source_starts, target_starts)
        )
        source = np.ascontiguousarray(source, np.uint16)
        compiled.call(native.copy_codes, len(lengths), lengths, source, source_starts, target, target_starts)
        return

    def copy(chunk: slice) -> None:
        target[ranges(target_starts[chunk], lengths[chunk])] = source.take(ranges(source_starts[chunk], lengths[chunk]))

    map_chunks(copy, len(lengths))


def pack_peptides(parts: Iterable[Peptides]) -> PackedPeptides:
    """The parts end to end. Only one of them need be in memory at a time."""
    code_of = {residue: code for code, residue in enumerate(plain_alphabet().tolist())}
    lengths, codes = [np.empty(0, np.int64)], [np.empty(0, np.uint16)]
    for part in parts:
        lengths.append(part.lengths)
        codes.append(_encode(part, code_of))
    return PackedPeptides(offsets_of(np.concatenate(lengths)), np.concatenate(codes), np.array(list(code_of), RESIDUE))


def _encode(peptides: Peptides, code_of: dict[tuple, int]) -> np.ndarray:
    """The code of each residue. Modified residues that are new are added to `code_of`."""
    firsts, lasts = peptides.offsets[:-1], peptides.offsets[1:] - 1
    is_modified = peptides.shift != 0
    is_modified[firsts[peptides.n_term != 0]] = True  # the residue's own shift may cancel the terminus's
    is_modified[lasts[peptides.c_term != 0]] = True
    sites = np.flatnonzero(is_modified)
    owner = np.searchsorted(lasts, sites)
    modified = np.empty(len(sites), RESIDUE)
    modified["letter"], modified["shift"] = peptides.residues[sites], peptides.shift[sites]
    modified["n_term"] = np.where(sites == firsts[owner], peptides.n_term[owner], 0)
    modified["c_term"] = np.where(sites == lasts[owner], peptides.c_term[owner], 0)
    _, first, kind = np.unique(modified.view(f"S{RESIDUE.itemsize}"), return_index=True, return_inverse=True)
    code_of_kind = [code_of.setdefault(residue, len(code_of)) for residue in modified[first].tolist()]
    if len(code_of) > MAX_CODES:
        raise OspreyError(f"more than {MAX_CODES:,} different modified residues cannot be searched at once")
    codes = peptides.residues.astype(np.uint16)
    codes[sites] = np.array(code_of_kind, np.uint16)[kind]
    return codes
