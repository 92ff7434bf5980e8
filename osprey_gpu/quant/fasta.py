"""Protein sequences: which proteins can yield a peptide, and how many peptides a protein yields."""

import io
import re
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.quant.blocks import expand
from osprey_gpu.quant.settings import CLEAVAGE_SITES, Ibaq
from osprey_gpu.text_files import read_text

SEED_RESIDUES = 6  # of five bits each
_UNIPROT = re.compile(r"(?:sp|tr)\|([^|]+)\|(\S+)\s*(.*?)(?:\s*\b(?:OS|OX|GN|PE|SV)=.*)?$")
_MODIFICATION = r"\[(?:[^\[\]]|\[[^\]]*\])*\]|\((?:[^()]|\([^)]*\))*\)|\{[^}]*\}|[^A-Z]"


def read_fasta(path: Path) -> pa.Table:
    """accession, name, gene, description and sequence. The first entry of an accession counts."""
    from pyteomics import fasta

    text = read_text(path)
    if not text.lstrip().startswith((">", ";")):
        raise InputError(path, "is not a FASTA file: it does not start with '>'")
    entries: dict[str, dict[str, str]] = {}
    for header, sequence in fasta.FASTA(io.StringIO(text, newline=None), ignore_comments=True):
        word, _, description = header.replace("\t", " ").partition(" ")
        uniprot, gene = _UNIPROT.match(header), re.search(r"\bGN=(\S+)", header)
        accession, name, description = uniprot.groups() if uniprot else (word, word, description)
        entry = {"accession": accession, "name": name, "gene": gene[1] if gene else "", "description": description}
        entries.setdefault(accession, entry | {"sequence": re.sub("[^A-Z]", "", sequence.upper())})
    if not entries:
        raise InputError(path, "has no protein sequences")
    return pa.Table.from_pylist(list(entries.values()))


def residues(modified: pa.Array) -> pa.Array:
    """Sequences without their modifications, and with I as L."""
    return pc.replace_substring(pc.replace_substring_regex(modified.cast(pa.string()), _MODIFICATION, ""), "I", "L")


def map_peptides(
    peptides: pa.Array, sequences: list[str], enzyme: str, specificity: str
) -> tuple[np.ndarray, np.ndarray]:
    """Each (peptide, protein) where the peptide occurs with ends that the enzyme explains, sorted by peptide."""
    proteome = "".join(f"{sequence}@" for sequence in sequences)  # '@' is the code before 'A'
    starts = np.cumsum([0] + [len(sequence) + 1 for sequence in sequences])
    bare = residues(peptides)
    peptide, start = _occurrences(bare, proteome.replace("I", "L"))
    is_site = np.full(len(proteome) + 1, enzyme == "nonspecific")
    if enzyme != "nonspecific":
        pattern = f"{CLEAVAGE_SITES[enzyme]}|(?<![^@])|(?=@)|(?<=(?<![^@])M)"  # also a protein's ends, and after its M
        is_site[np.fromiter((match.start() for match in re.finditer(pattern, proteome)), np.int64)] = True
    explained = is_site[start].astype(int) + is_site[start + pc.utf8_length(bare).to_numpy()[peptide]]
    kept = explained >= ("none", "semi", "full").index(specificity)
    return peptide[kept], np.searchsorted(starts, start[kept], "right") - 1


def count_theoretical_peptides(sequence: str, settings: Ibaq) -> int:
    from pyteomics.parser import cleave

    lengths = {"min_length": settings.min_peptide_length, "max_length": settings.max_peptide_length}
    return len(cleave(sequence, CLEAVAGE_SITES[settings.enzyme], settings.missed_cleavages, regex=True, **lengths))


def _occurrences(peptides: pa.Array, text: str) -> tuple[np.ndarray, np.ndarray]:
    """Look each peptide's first residues up in an index of the text, then check the rest a residue at a time."""
    lengths = pc.utf8_length(peptides).to_numpy()
    width = max(lengths.max(initial=0), SEED_RESIDUES)
    query = np.array(peptides.to_pylist(), f"S{width}").view(np.uint8).reshape(-1, width) & 31
    letters = np.frombuffer(text.encode("ascii") + bytes(int(width)), np.uint8) & 31
    index, seeds = np.zeros(len(text), np.int64), np.zeros(len(query), np.int64)
    for place in range(SEED_RESIDUES):
        index, seeds = index << 5 | letters[place : place + len(text)], seeds << 5 | query[:, place]
    index = np.sort(index << 32 | np.arange(len(text)))
    span = np.where(lengths > 0, 32 ** np.maximum(SEED_RESIDUES - lengths.astype(np.int64), 0), 0)
    peptide, hit = expand(np.searchsorted(index, seeds << 32), np.searchsorted(index, (seeds + span) << 32))
    start = index[hit] & 0xFFFFFFFF
    for place in range(SEED_RESIDUES, width):
        same = (lengths[peptide] <= place) | (query[peptide, place] == letters[start + place])
        peptide, start = peptide[same], start[same]
    return peptide, start
