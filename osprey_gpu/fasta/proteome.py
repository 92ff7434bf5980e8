"""The proteins of one or more FASTA files, as one array of letters."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa

from osprey_gpu.arrays import offsets_of
from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.fasta.headers import Header, is_decoy
from osprey_gpu.fasta.reader import Record, read_records

log = logging.getLogger(__name__)

STOP = ord("*")  # stands before and after each sequence, and for a stop codon inside one
MAX_LETTERS = 1 << 30  # of all files together; places in them are int32


@dataclass(frozen=True)
class Sequences:
    """Sequence i starts at letters[starts[i]]."""

    letters: np.ndarray  # uint8
    starts: np.ndarray

    @staticmethod
    def joined(sequences: Sequence[bytes]) -> "Sequences":
        starts = offsets_of(np.array([len(sequence) + 1 for sequence in sequences], np.int64))[:-1] + 1
        return Sequences(np.frombuffer(b"*".join([b"", *sequences, b""]), np.uint8), starts)

    def sequence_at(self, places: np.ndarray) -> np.ndarray:
        return np.searchsorted(self.starts, places, "right") - 1


@dataclass(frozen=True)
class Proteome:
    """A protein is an accession, and they are sorted. It has one sequence unless its records disagree."""

    headers: list[Header]  # for each protein
    sequences: Sequences
    protein_of_sequence: np.ndarray  # int32, ascending
    decoy_records: int  # left out, as are the next two
    repeated_records: int
    empty_records: int

    def protein_at(self, places: np.ndarray) -> np.ndarray:
        return self.protein_of_sequence[self.sequences.sequence_at(places)]

    def column(self, field: str) -> pa.Array:
        """One field of `Header`, for each protein."""
        return pa.array([getattr(header, field) for header in self.headers], pa.string())


def read_proteome(paths: Sequence[Path], decoy_prefixes: Sequence[str] = ()) -> Proteome:
    """The result does not depend on the order of the files or of their records."""
    records: list[Record] = []
    for path in paths:
        records += read_records(Path(path))
        if sum(len(record.sequence) + 1 for record in records) > MAX_LETTERS:
            raise OspreyError(f"the FASTA files hold more than the limit of {MAX_LETTERS:,} residues")
    filled = [record for record in records if record.sequence]
    targets = [record for record in filled if not is_decoy(record.header, decoy_prefixes)]
    if not targets:
        raise InputError(paths[0], f"holds only decoy proteins, such as {filled[0].header.accession}")

    distinct = sorted({(record.header.accession, record.sequence) for record in targets})
    # Of the headers of one accession the last counts, which has a gene if any has.
    by_gene = sorted((record.header for record in targets), key=lambda header: (header.gene, header))
    header_of = {header.accession: header for header in by_gene}
    number_of = {accession: number for number, accession in enumerate(sorted(header_of))}
    if shared := len(distinct) - len(number_of):
        log.warning("%d FASTA record(s) have the accession of another sequence, and count as that protein", shared)
    return Proteome(
        headers=[header_of[accession] for accession in number_of],
        sequences=Sequences.joined([sequence.replace(b"J", b"L") for _, sequence in distinct]),  # J: I or L
        protein_of_sequence=np.array([number_of[accession] for accession, _ in distinct], np.int32),
        decoy_records=len(filled) - len(targets),
        repeated_records=len(targets) - len(distinct),
        empty_records=len(records) - len(filled),
    )
