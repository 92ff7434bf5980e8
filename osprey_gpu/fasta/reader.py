"""The records of a FASTA file.

Not by pyteomics, whose import takes longer than reading a proteome, and which takes any text for a sequence.
"""

import re
import string
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from osprey_gpu.errors import InputError
from osprey_gpu.fasta.headers import Header, read_header
from osprey_gpu.text.files import line_blocks, read_text

MAX_RECORDS = 5_000_000
MAX_HEADER_CHARACTERS = 2000  # the rest is ignored: NCBI's nr joins thousands of headers in one
_COMMENT = re.compile(r"^[ \t]*[;#].*", re.MULTILINE)
_CAPITALS = bytes.maketrans(string.ascii_lowercase.encode(), string.ascii_uppercase.encode())
_LAYOUT = (string.whitespace + string.digits + "-.\x1a").encode()  # numbered lines, an alignment's gaps, DOS's end
_INVISIBLE = re.compile("[\ufeff\u200b]")  # joining files leaves their byte-order marks inside
_RESIDUES = (string.ascii_uppercase + "*").encode()
_NUCLEOTIDES = b"ACGTUN"
_NUCLEOTIDE_SHARE = 0.95  # in proteins, these letters make up a quarter
_ENOUGH_TO_TELL = 50  # letters
_SAMPLED_RECORDS = 200


class Record(NamedTuple):
    header: Header
    sequence: bytes  # capital letters, and '*' for a stop codon inside it; may be empty


def is_fasta(path: Path) -> bool:
    """By its name, or by its first line that is no comment."""
    if re.search(r"\.(fasta|fas|faa|fa)(\.gz)?$", path.name, re.IGNORECASE):
        return True
    try:
        start, _ = next(line_blocks(path, 1 << 16), (b"", 0))
    except InputError:
        return False
    return _COMMENT.sub("", start.decode(errors="replace")).lstrip().startswith(">")


def read_records(path: Path) -> list[Record]:
    """In the file's order."""
    text = read_text(path)
    if not text.isascii():
        text = _INVISIBLE.sub("", text).replace("\xa0", " ")
    if text.count(">") > MAX_RECORDS:
        raise InputError(path, f"holds more than the limit of {MAX_RECORDS:,} proteins")
    records = list(_records(path, text))
    if not any(record.sequence for record in records):
        raise InputError(path, "has no protein sequences")
    _refuse_nucleotides(path, records)
    return records


def _records(path: Path, text: str) -> Iterator[Record]:
    """A '>' opens a header even after a sequence: that is what joining a file without a last line feed gives."""
    opening = _next_header(text, 0)
    if _COMMENT.sub("", text[:opening]).strip():
        raise InputError(path, "is not a FASTA file: it does not start with '>'")
    while opening < len(text):
        header_end = _line_end(text, opening)
        header = read_header(text[opening + 1 : min(header_end, opening + MAX_HEADER_CHARACTERS)])
        if not header.accession:
            raise InputError(path, f"line {_line_number(text, opening)}: the protein has no name after '>'")
        opening = _next_header(text, header_end)
        yield Record(header, _sequence(path, text, header_end, text[header_end:opening]))


def _next_header(text: str, start: int) -> int:
    """Where the next '>' outside a comment is, or the end of the text."""
    while (opening := text.find(">", start)) >= 0:
        if not _COMMENT.match(text, text.rfind("\n", 0, opening) + 1):
            return opening
        start = _line_end(text, opening)
    return len(text)


def _sequence(path: Path, text: str, start: int, body: str) -> bytes:
    if ";" in body or "#" in body:
        body = _COMMENT.sub("", body)
    sequence = body.encode().translate(_CAPITALS, _LAYOUT)
    if odd := sequence.translate(None, _RESIDUES):
        character = odd.decode()[0]
        line = _line_number(text, start) + body.count("\n", 0, body.index(character))
        raise InputError(path, f"line {line}: {character!r} is no amino acid; does a header lack its '>'?")
    return sequence.strip(b"*")


def _refuse_nucleotides(path: Path, records: list[Record]) -> None:
    letters = b"".join(record.sequence for record in records[:_SAMPLED_RECORDS])
    other_letters = letters.translate(None, _NUCLEOTIDES)
    is_telling = len(letters) >= _ENOUGH_TO_TELL and set(b"ACG") <= set(letters)
    if is_telling and len(other_letters) <= (1 - _NUCLEOTIDE_SHARE) * len(letters):
        raise InputError(path, "holds DNA or RNA; a search needs the sequences of proteins")


def _line_end(text: str, position: int) -> int:
    end = text.find("\n", position)
    return end if end >= 0 else len(text)


def _line_number(text: str, position: int) -> int:
    return text.count("\n", 0, position) + 1
