"""A protein's accession, name, gene and description, from its FASTA header."""

import re
from collections.abc import Sequence
from typing import NamedTuple

_UNIPROT = re.compile(r"(?:sp|tr)\|([^|\s]+)\|(\S+)")
_GENE = re.compile(r"(?<![\w-])(?:GN=|gene_symbol:|Gene_Symbol=|GName=|\[gene=)([^\s\];]+)")
_GENCODE = re.compile(r"ENS[A-Z]*P[\d.]+\|ENS(?:[^|]*\|){5}([^|]+)\|\d+$")  # the gene is the seventh field
_UNIPROT_FIELDS = re.compile(r"\b(?:OS|OX|GN|PE|SV)=.*")
_ENSEMBL_DESCRIPTION = re.compile(r"\bdescription:(.*?)(?: \[Source:.*)?$")
# How search engines and their tools mark a decoy, besides the prefixes of the settings.
_DECOY_PREFIXES = ("decoy_", "decoy-", "rev_", "reverse_", "reversed_", "xxx_", "##", "random_", "shuffled_")
_DECOY_SUFFIXES = ("_reversed", "-reversed", "_decoy")
_CONTAMINANT = re.compile(r"(?:con_|cont_|contam_|contaminant_|crap[-_\d])", re.IGNORECASE)


class Header(NamedTuple):
    accession: str
    name: str
    gene: str  # empty where the header has none
    description: str


def read_header(text: str) -> Header:
    """UniProt's `sp|P02768|ALBU_HUMAN` has an accession and a name. Of any other header the first word is both."""
    word, _, description = text.replace("\t", " ").strip().partition(" ")
    accession = name = word
    stated = _GENE.search(description)
    gene = stated[1] if stated and stated[1] != "-" else ""
    if uniprot := _UNIPROT.match(word):
        accession, name = uniprot.groups()
        description = _UNIPROT_FIELDS.sub("", description)
    elif gencode := _GENCODE.match(word):
        gene = gencode[1]
    elif ensembl := _ENSEMBL_DESCRIPTION.search(description):
        description = ensembl[1]
    return Header(accession.replace(";", ","), name, gene, description.strip())  # ';' separates proteins in a list


def is_decoy(header: Header, prefixes: Sequence[str]) -> bool:
    accession = header.accession.casefold()
    marks = (*_DECOY_PREFIXES, *(prefix.casefold() for prefix in prefixes if prefix))
    first_word = accession.partition("|")[0]
    return accession.startswith(marks) or first_word.endswith(_DECOY_SUFFIXES)


def is_contaminant(header: Header) -> bool:
    return bool(_CONTAMINANT.match(header.accession))
