"""Where peptides lie in their proteins, and what a FASTA says of a protein.

An accession may be given as `P02768` or as `sp|P02768|ALBU_HUMAN`.
"""

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import is_in, starts_run
from osprey_gpu.fasta.headers import read_header
from osprey_gpu.fasta.occurrences import enzymatic_ends, find_occurrences
from osprey_gpu.fasta.proteome import Proteome
from osprey_gpu.fasta.settings import DEFAULT_ENZYME, ENZYME_RULES, Enzyme


def peptide_starts(
    proteome: Proteome, sequences: pa.Array, accessions: pa.Array, enzyme: Enzyme = ENZYME_RULES[DEFAULT_ENZYME]
) -> np.ndarray:
    """The place, from 1, of sequences[i] (residues only, I as L) in the protein accessions[i]; 0 if it is not there.

    Of several places, it is the first at which the enzyme explains most ends.
    """
    letters, distinct = proteome.sequences.letters, sequences.cast(pa.string()).fill_null("").dictionary_encode()
    peptide, start = find_occurrences(distinct.dictionary, letters)
    ends = enzymatic_ends(letters, start, pc.binary_length(distinct.dictionary).to_numpy()[peptide], enzyme)
    place = start - proteome.sequences.starts[proteome.sequences.sequence_at(start)] + 1
    pair = peptide << 32 | proteome.protein_at(start)
    order = np.lexsort((place, -ends, pair))
    best = order[starts_run(pair[order])]

    protein = _protein_numbers(proteome, accessions).fill_null(-1).to_numpy()
    wanted = distinct.indices.to_numpy().astype(np.int64) << 32 | protein
    is_found = is_in(wanted, pair[best])
    places = np.zeros(len(wanted), np.int32)
    places[is_found] = place[best][np.searchsorted(pair[best], wanted[is_found])]
    return places


def describe_proteins(proteome: Proteome, accessions: pa.Array) -> pa.Table:
    """name, gene, description and length, with a row for each accession; nulls where the FASTA lacks it."""
    lengths = np.diff(proteome.sequences.starts, append=len(proteome.sequences.letters)) - 1
    columns = {field: proteome.column(field) for field in ("name", "gene", "description")}
    table = pa.table(columns | {"length": lengths[starts_run(proteome.protein_of_sequence)]})
    return table.take(_protein_numbers(proteome, accessions))


def _protein_numbers(proteome: Proteome, accessions: pa.Array) -> pa.Array:
    distinct = accessions.cast(pa.string()).fill_null("").dictionary_encode()
    bare = pa.array([read_header(text).accession for text in distinct.dictionary.to_pylist()], pa.string())
    return pc.index_in(bare, proteome.column("accession")).take(distinct.indices)
