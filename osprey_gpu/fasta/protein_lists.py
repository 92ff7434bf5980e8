"""The text of each distinct set of proteins, built once."""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import mix, offsets_of, ranges, starts_run
from osprey_gpu.catalogue.catalogue import ProteinLists
from osprey_gpu.fasta.proteome import Proteome


def protein_lists(proteome: Proteome, peptide: np.ndarray, protein: np.ndarray) -> ProteinLists:
    """From pairs of a peptide and a protein, which may repeat. Every peptide from 0 up must be in one."""
    peptide, protein = _distinct_pairs(peptide, protein)
    firsts = np.flatnonzero(starts_run(peptide))
    set_hashes = np.add.reduceat(mix(np.arange(len(proteome.headers))).take(protein), firsts)
    encoded = pa.array(set_hashes).dictionary_encode()
    set_of_peptide = encoded.indices.to_numpy()

    example = np.empty(len(encoded.dictionary), np.int64)  # a peptide of each set
    example[set_of_peptide] = np.arange(len(firsts))
    sizes = np.diff(firsts, append=len(peptide))[example]
    sets, members = np.repeat(np.arange(len(sizes)), sizes), protein[ranges(firsts[example], sizes)]

    genes, gene_of_protein = np.unique(np.array([header.gene for header in proteome.headers], object), False, True)
    is_named = genes[gene_of_protein[members]] != ""
    gene_pairs = _distinct_pairs(sets[is_named], gene_of_protein[members[is_named]])
    return ProteinLists(
        accessions=_joined(proteome.column("accession"), sets, members, len(sizes)),
        genes=_joined(pa.array(genes, pa.string()), *gene_pairs, len(sizes)),
        of_peptide=set_of_peptide,
    )


def _distinct_pairs(left: np.ndarray, right: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    pairs = np.sort(left.astype(np.int64) << 32 | right)
    pairs = pairs[starts_run(pairs)]
    return (pairs >> 32).astype(np.int32), pairs.astype(np.int32)


def _joined(names: pa.Array, sets: np.ndarray, members: np.ndarray, set_count: int) -> pa.Array:
    offsets = offsets_of(np.bincount(sets, minlength=set_count)).astype(np.int32)
    return pc.binary_join(pa.ListArray.from_arrays(offsets, names.take(members)), ";")
