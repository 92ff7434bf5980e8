"""A library's proteins and genes, taken from FASTA files."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import map_chunks, starts_run
from osprey_gpu.catalogue.catalogue import Catalogue, ProteinLists
from osprey_gpu.errors import InputError
from osprey_gpu.fasta.occurrences import enzymatic_ends, find_occurrences
from osprey_gpu.fasta.protein_lists import protein_lists
from osprey_gpu.fasta.proteome import Proteome, read_proteome
from osprey_gpu.fasta.settings import DigestSettings, Enzyme

log = logging.getLogger(__name__)

_CHUNK_PEPTIDES = 1 << 16
_USUALLY_FOUND = 0.5  # of a library's peptides; with fewer, the FASTA is probably of another species


def with_fasta_proteins(
    catalogue: Catalogue, paths: Sequence[Path], digest: DigestSettings, decoy_prefixes: Sequence[str] = ()
) -> Catalogue:
    """A peptide gets the proteins in which the enzyme explains most of its ends, and a paired decoy its target's.

    Peptides that are in no protein, and unpaired decoys, keep the library's. Of `digest` only the enzyme counts.
    """
    proteome = read_proteome(paths, decoy_prefixes)
    targets = np.unique(catalogue.peptide[~catalogue.is_decoy])
    parts = map_chunks(
        lambda rows: catalogue.peptides.unpack(targets[rows]).sequences(), len(targets), size=_CHUNK_PEPTIDES
    )
    sequences = pa.concat_arrays(parts).dictionary_encode()
    sequence, protein = _best_matches(proteome, sequences.dictionary, digest.enzyme_rule)
    found, number_among_found = np.unique(sequence, return_inverse=True)
    _report(paths, len(found), len(sequences.dictionary))
    new, old = protein_lists(proteome, number_among_found, protein), catalogue.protein_lists

    list_of_sequence = np.full(len(sequences.dictionary), -1, np.int32)
    list_of_sequence[found] = len(old.accessions) + new.of_peptide
    new_list = np.full(len(catalogue.peptides), -1, np.int32)
    new_list[targets] = list_of_sequence[sequences.indices.to_numpy()]
    paired = np.flatnonzero(catalogue.is_decoy & ~catalogue.is_decoy[catalogue.target])
    new_list[catalogue.peptide[paired]] = new_list[catalogue.peptide[catalogue.target[paired]]]
    lists = ProteinLists(
        accessions=pa.concat_arrays([old.accessions, new.accessions]),
        genes=pa.concat_arrays([old.genes, new.genes]),
        of_peptide=np.where(new_list >= 0, new_list, old.of_peptide),
    )
    return replace(catalogue, protein_lists=_distinct(lists))


def _best_matches(proteome: Proteome, sequences: pa.Array, enzyme: Enzyme) -> tuple[np.ndarray, np.ndarray]:
    letters = proteome.sequences.letters
    sequence, start = find_occurrences(sequences, letters)
    ends = enzymatic_ends(letters, start, pc.binary_length(sequences).to_numpy()[sequence], enzyme)
    is_first = starts_run(sequence)
    most_ends = np.maximum.reduceat(ends, np.flatnonzero(is_first))
    is_best = ends == most_ends[np.cumsum(is_first) - 1]
    return sequence[is_best], proteome.protein_at(start[is_best])


def _report(paths: Sequence[Path], found: int, total: int) -> None:
    if not found:
        raise InputError(paths[0], "holds none of the library's peptides: is it of another species?")
    level = logging.INFO if found >= _USUALLY_FOUND * total else logging.WARNING
    rest = f"; the other {total - found:,} keep the library's proteins" if found < total else ""
    log.log(level, "The FASTA holds %s of the library's %s peptides%s", f"{found:,}", f"{total:,}", rest)


def _distinct(lists: ProteinLists) -> ProteinLists:
    """Only the lists in use, each once. The FASTA's come last, so their genes count where both have a list."""
    used = np.unique(lists.of_peptide)
    encoded = lists.accessions.take(used).dictionary_encode()
    last = np.zeros(len(encoded.dictionary), np.int64)
    np.maximum.at(last, encoded.indices.to_numpy(), used)
    number = np.zeros(len(lists.accessions), np.int32)
    number[used] = encoded.indices.to_numpy()
    return ProteinLists(encoded.dictionary, lists.genes.take(last), number[lists.of_peptide])
