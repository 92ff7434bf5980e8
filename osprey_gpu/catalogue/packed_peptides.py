"""Millions of modified peptides, in two bytes a residue."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from osprey_gpu.arrays import offsets_of, ranges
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

    def unpack(self, rows: np.ndarray) -> Peptides:
        lengths = self.lengths(rows)
        offsets = offsets_of(lengths)
        codes = self.codes.take(ranges(self.offsets[rows], lengths))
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
    n_term, c_term = np.zeros((2, len(peptides.residues)), np.int32)
    n_term[peptides.offsets[:-1]] = peptides.n_term
    c_term[peptides.offsets[1:] - 1] = peptides.c_term
    sites = np.flatnonzero(peptides.shift | n_term | c_term)
    modified = np.rec.fromarrays([each[sites] for each in (peptides.residues, peptides.shift, n_term, c_term)], RESIDUE)
    _, first, kind = np.unique(modified.view(f"S{RESIDUE.itemsize}"), return_index=True, return_inverse=True)
    code_of_kind = [code_of.setdefault(residue, len(code_of)) for residue in modified[first].tolist()]
    if len(code_of) > MAX_CODES:
        raise OspreyError(f"more than {MAX_CODES:,} different modified residues cannot be searched at once")
    codes = peptides.residues.astype(np.uint16)
    codes[sites] = np.array(code_of_kind, np.uint16)[kind]
    return codes
