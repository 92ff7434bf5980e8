"""Protein sequences: which proteins can yield a peptide, and how many peptides a protein yields."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.fasta.cleavage import enzymatic_places
from osprey_gpu.fasta.occurrences import enzymatic_ends, find_occurrences
from osprey_gpu.fasta.proteome import Sequences
from osprey_gpu.fasta.reader import read_records
from osprey_gpu.fasta.settings import ENZYME_RULES, SPECIFICITIES
from osprey_gpu.quant.settings import Ibaq

_ENZYMES = ENZYME_RULES | {"nonspecific": ENZYME_RULES["unspecific"]}
_MODIFICATION = r"\[(?:[^\[\]]|\[[^\]]*\])*\]|\((?:[^()]|\([^)]*\))*\)|\{[^}]*\}|[^A-Z]"


def read_fasta(path: Path) -> pa.Table:
    """accession, name, gene, description and sequence. The first entry of an accession counts."""
    entries: dict[str, dict[str, str]] = {}
    for header, sequence in read_records(path):
        if sequence:
            entries.setdefault(header.accession, header._asdict() | {"sequence": sequence.decode().replace("*", "")})
    return pa.Table.from_pylist(list(entries.values()))


def residues(modified: pa.Array) -> pa.Array:
    """Sequences without their modifications, and with I as L."""
    return pc.replace_substring(pc.replace_substring_regex(modified.cast(pa.string()), _MODIFICATION, ""), "I", "L")


def map_peptides(
    peptides: pa.Array, sequences: list[str], enzyme: str, specificity: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each (peptide, protein) where the peptide occurs with ends that the enzyme explains, sorted by peptide."""
    proteins, bare = Sequences.joined([sequence.encode() for sequence in sequences]), residues(peptides)
    peptide, start = find_occurrences(bare, proteins.letters)
    ends = enzymatic_ends(proteins.letters, start, pc.binary_length(bare).to_numpy()[peptide], _ENZYMES[enzyme])
    kept = ends >= SPECIFICITIES.index(specificity)
    return peptide[kept], proteins.sequence_at(start[kept])


def count_theoretical_peptides(sequence: str, settings: Ibaq) -> int:
    letters = Sequences.joined([sequence.encode()]).letters
    sites = (np.flatnonzero(enzymatic_places(letters, _ENZYMES[settings.enzyme])) - 1).tolist()
    peptides = {
        sequence[start:end]
        for missed in range(min(settings.missed_cleavages + 1, len(sites)))
        for start, end in zip(sites, sites[missed + 1 :], strict=False)
        if settings.min_peptide_length <= end - start <= settings.max_peptide_length
    }
    return len(peptides)
