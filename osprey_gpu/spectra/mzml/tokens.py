"""XML to tokens: a row for each element and term that the reader uses, in the order of the file."""

import math
import re
from dataclasses import dataclass
from xml.parsers import expat

import numpy as np

from osprey_gpu.spectra.limits import MAX_BLOCK_TAGS, MAX_DEPTH, FormatError
from osprey_gpu.spectra.mzml import native, terms

Token = tuple[float, int, int, int, int]  # as native.TOKEN: value, term, unit, start and end of its text

_ACCESSION = re.compile(r"(MS|UO):(\d{7})")
_ELEMENTS = {"precursor": terms.PRECURSOR, "product": terms.PRODUCT}


@dataclass(frozen=True)
class Tokens:
    rows: np.ndarray  # native.TOKEN
    text: bytearray  # what the rows' spans point into

    def texts(self, which: np.ndarray) -> list[bytes]:
        spans = self.rows[which]
        return [bytes(self.text[a:b]) for a, b in zip(spans["start"].tolist(), spans["end"].tolist(), strict=True)]


class Collector:
    """Gathers tokens from expat. Latin-1 lets any byte through: all that is used of a file is ASCII."""

    def __init__(self) -> None:
        self.rows: list[Token] = []
        self.text = bytearray()
        self.open: list[str] = []
        self.parser = expat.ParserCreate("iso-8859-1")
        self.parser.buffer_text = True
        self.parser.StartElementHandler = self._start
        self.parser.EndElementHandler = self._end
        self.parser.CharacterDataHandler = self._characters
        self.parser.StartDoctypeDeclHandler = self._refuse_doctype

    def feed(self, text: bytes | bytearray, first_byte: int = 0, final: bool = False) -> None:
        """Parse more XML. `first_byte` is where in the file the parser's first byte lies."""
        try:
            self.parser.Parse(text, final)
        except expat.ExpatError as error:
            place = first_byte + self.parser.ErrorByteIndex
            raise FormatError(f"damaged XML at byte {place:,}: {expat.ErrorString(error.code)}") from None

    def close(self) -> None:
        """Break the cycle with the parser, so that the text is freed at once."""
        del self.parser

    def element(self, name: str, attributes: dict[str, str]) -> None:
        """Take note of a start tag."""
        if name == "cvParam":
            self._parameter(attributes)
        elif name == "spectrum":
            self.rows.append((_length(attributes, "defaultArrayLength"), terms.SPECTRUM, 0, 0, 0))
        elif name == "binaryDataArray":
            self.rows.append((_length(attributes, "arrayLength"), terms.ARRAY, 0, 0, 0))
        elif name == "binary":
            self._add_text(terms.BINARY, "")
        elif name == "referenceableParamGroupRef":
            self._add_text(terms.GROUP_REF, attributes.get("ref", ""))
        elif name in _ELEMENTS:
            self.rows.append((0, _ELEMENTS[name], 0, 0, 0))

    def _start(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) > MAX_DEPTH:
            raise FormatError(f"its XML is nested deeper than the limit of {MAX_DEPTH} elements")
        if self.open and self.open[-1] == "binary":
            raise FormatError(f"damaged XML: <{name[:40]}> inside <binary>")
        self.open.append(name.rpartition(":")[2])
        self.element(self.open[-1], attributes)

    def _end(self, _name: str) -> None:
        if self.open.pop() == "binary":
            self.rows[-1] = (*self.rows[-1][:4], len(self.text))

    def _characters(self, text: str) -> None:
        if self.open[-1] == "binary":
            self.text += text.encode("latin-1", "replace")

    def _refuse_doctype(self, *_declaration: object) -> None:
        raise FormatError("it has a DOCTYPE, which mzML does not use; XML entities are not expanded")

    def _add_text(self, term: int, value: str) -> None:
        start = len(self.text)
        self.text += value.encode("latin-1", "replace")
        self.rows.append((0, term, 0, start, len(self.text)))

    def _parameter(self, attributes: dict[str, str]) -> None:
        accession = _ACCESSION.fullmatch(attributes.get("accession", "").strip())
        term = int(accession[2]) if accession and accession[1] == "MS" else 0
        if not 0 <= term - terms.FIRST_TERM < terms.TERM_COUNT:
            return
        kind, value = terms.KINDS[term - terms.FIRST_TERM], attributes.get("value", "")
        if kind == terms.FLAG:
            self.rows.append((0, term, 0, 0, 0))
        elif kind == terms.TEXT:
            self._add_text(term, value)
        elif kind == terms.NUMBER and value.strip():
            self.rows.append((_number(value, attributes.get("name", f"MS:{term}")), term, _unit(attributes), 0, 0))


class _SpectrumCollector(Collector):
    def element(self, name: str, attributes: dict[str, str]) -> None:
        if len(self.open) > 1 and (len(self.open) == 2) != (name == "spectrum"):
            raise FormatError(f"damaged XML: <{name[:40]}> is out of place in the list of spectra")
        super().element(name, attributes)

    def _characters(self, text: str) -> None:
        # A tag that has lost its '<' is still well-formed XML.
        if self.open[-1] != "binary" and text.strip():
            raise FormatError(f"damaged XML: stray text {text.strip()[:40]!r} in <{self.open[-1][:40]}>")
        super()._characters(text)


def _number(text: str, name: str) -> float:
    try:
        # Converters on a machine with a European locale have written decimal commas.
        number = float(text.replace(",", "."))
    except ValueError:
        number = math.nan
    if not abs(number) < 1e100:
        raise FormatError(f"{name[:60]} is {text[:40]!r}, which is not a usable number")
    return number


def _length(attributes: dict[str, str], name: str) -> float:
    return _number(attributes[name], name) if attributes.get(name) else -1


def _unit(attributes: dict[str, str]) -> int:
    if accession := _ACCESSION.fullmatch(attributes.get("unitAccession", "")):
        return int(accession[2])
    return terms.TIME_UNITS.get(attributes.get("unitName", "").lower().removesuffix("s"), 0)


def _tokenize_with_expat(text: bytearray, first_byte: int) -> Tokens:
    if text.count(b"<") > MAX_BLOCK_TAGS:
        raise FormatError(f"a spectrum has more than the limit of {MAX_BLOCK_TAGS:,} XML tags")
    collector, root = _SpectrumCollector(), b"<spectrumList>"
    collector.feed(root)
    collector.feed(text, first_byte - len(root))
    collector.feed(b"</spectrumList>", first_byte - len(root), final=True)
    collector.close()
    return Tokens(np.array(collector.rows, native.TOKEN), collector.text)


def _expand_groups(tokens: Tokens, groups: dict[bytes, Tokens]) -> Tokens:
    """Put each parameter group's tokens in place of the references to it."""
    references = np.flatnonzero(tokens.rows["term"] == terms.GROUP_REF)
    if not len(references):
        return tokens
    names, used = tokens.texts(references), {}
    for name in dict.fromkeys(names):
        if name not in groups:
            raise FormatError(f"the parameter group {name[:60].decode('latin-1')!r} is used but not defined")
        used[name] = groups[name].rows.copy()
        used[name]["start"] += len(tokens.text)
        used[name]["end"] += len(tokens.text)
        tokens.text.extend(groups[name].text)
    inserted = [used[name] for name in names]
    places = np.repeat(references, [len(rows) for rows in inserted])
    rows = np.insert(tokens.rows, places, np.concatenate(inserted, dtype=native.TOKEN))
    return Tokens(rows[rows["term"] != terms.GROUP_REF], tokens.text)


def tokenize(text: bytearray, first_byte: int, groups: dict[bytes, Tokens]) -> Tokens:
    """The tokens of whole <spectrum> elements that start at `first_byte` of the file."""
    rows = native.tokens(text)
    return _expand_groups(_tokenize_with_expat(text, first_byte) if rows is None else Tokens(rows, text), groups)
