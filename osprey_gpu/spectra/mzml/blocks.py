"""Cutting an mzML stream into its header and blocks of whole spectra. The index is never used, so it may be wrong."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from io import BufferedIOBase

import numpy as np

from osprey_gpu.spectra import limits
from osprey_gpu.spectra.limits import MIB, FormatError
from osprey_gpu.spectra.mzml import native, terms
from osprey_gpu.spectra.mzml.tokens import Collector, Tokens

BLOCK_BYTES = 4 * MIB
_BOUNDARY_TRIES = 8  # past end tags that are cut off or commented out; then more is read
_CUT_SHORT = "the file ends before its list of spectra does: it was cut short; copy or convert it again"
_TAG_END = re.compile(rb"(List)?\s*>")


@dataclass(frozen=True)
class Header:
    groups: dict[bytes, Tokens]  # the parameter groups by id
    declares_ms1_only: bool
    first_byte: int | None  # of the first spectrum
    end_tag: bytes  # how a spectrum's end tag starts, with any namespace prefix


class _HeaderEnd(Exception):
    """Stops expat."""


class _HeaderCollector(Collector):
    def __init__(self) -> None:
        super().__init__()
        self.groups: dict[bytes, list] = {}
        self.content: list = []
        self.first_byte: int | None = None

    def element(self, name: str, attributes: dict[str, str]) -> None:
        if name == "spectrum":
            self.first_byte = self.parser.CurrentByteIndex
        if name in ("spectrum", "chromatogramList", "indexList"):
            raise _HeaderEnd
        if name == "mzML" and attributes.get("version", "").startswith(("1.0", "0.")):
            raise FormatError("it is mzML older than version 1.1; convert it with msconvert --mzML")
        if name == "referenceableParamGroup":
            self.rows = self.groups[attributes.get("id", "").encode("latin-1", "replace")] = []
        elif name == "fileContent":
            self.rows = self.content
        elif name == "cvParam" and self.open[-2:-1] in (["referenceableParamGroup"], ["fileContent"]):
            super().element(name, attributes)
        elif name == "binary":
            raise FormatError("damaged XML: <binary> before the first spectrum")

    def group_tokens(self, rows: list) -> Tokens:
        """One group's tokens, with only their own text."""
        if len(rows) > limits.MAX_GROUP_TERMS:
            raise FormatError(f"a parameter group has more than the limit of {limits.MAX_GROUP_TERMS} terms")
        group, text = np.array(rows, native.TOKEN), bytearray()
        for row in group:
            start = len(text)
            text += self.text[row["start"] : row["end"]][: limits.MAX_GROUP_TEXT_BYTES]
            row["start"], row["end"] = start, len(text)
        return Tokens(group, text)


def read_header(stream: BufferedIOBase) -> Header:
    """Parse up to the first spectrum, and leave the stream there."""
    collector, text = _HeaderCollector(), b""
    try:
        while piece := stream.read(max(len(text), 1 << 14)):
            if len(text) >= limits.MAX_HEADER_BYTES:
                raise FormatError(f"no spectrum starts within the limit of {limits.MAX_HEADER_BYTES // MIB} MiB")
            text += piece
            collector.feed(piece if len(text) > len(piece) else _blank_preamble(piece))
        if collector.open or not text.rstrip().endswith(b"mzML>"):
            raise FormatError(_CUT_SHORT)
    except _HeaderEnd:
        pass
    first_byte = collector.first_byte
    name = re.match(rb"<([^\s/>]+)", text[first_byte:]) if first_byte else None
    stream.seek(first_byte or 0)
    content = {row[1] for row in collector.content}
    return Header(
        groups={name: collector.group_tokens(rows) for name, rows in collector.groups.items()},
        declares_ms1_only=terms.MS1_SPECTRUM in content and terms.MSN_SPECTRUM not in content,
        first_byte=first_byte,
        end_tag=b"</" + (name[1] if name else b"spectrum"),
    )


def _blank_preamble(text: bytes) -> bytes:
    """Spaces for any byte order mark and declaration, which would contradict reading the text as Latin-1."""
    return re.sub(rb"\A[\xef\xbb\xbf\s]*(<\?xml[^>]*>)?", lambda found: b" " * len(found[0]), text)


def _last_boundary(text: bytearray, end_tag: bytes) -> tuple[int, bool]:
    """Where the last whole spectrum ends (0 if none does), and whether the list ends there."""
    stop = len(text)
    for _ in range(_BOUNDARY_TRIES):
        if (at := text.rfind(end_tag, 0, stop)) < 0:
            break
        # The search for one byte is much the faster, and comments are rare.
        if text.find(b"!", 0, at) >= 0 and (comment := text.rfind(b"<!--", 0, at)) > text.rfind(b"-->", 0, at):
            stop = comment
        elif tag := _TAG_END.match(text, at + len(end_tag)):
            return (at, True) if tag[1] else (tag.end(), False)
        else:
            stop = at
    return 0, False


def read_blocks(
    stream: BufferedIOBase, header: Header, file_bytes: int, block_bytes: int, spare: list[bytearray]
) -> Iterator[tuple[bytearray, int]]:
    """Blocks of whole <spectrum> elements, each with its place in the file.

    Blocks that the caller has done with and put in `spare` are filled again: fresh memory costs more than reading.
    """
    if header.first_byte is None:
        return
    max_bytes = limits.MAX_SPECTRUM_BYTES + limits.MAX_GZIP_RATIO * file_bytes
    position, rest, finished = header.first_byte, bytearray(), False
    while not finished:
        if len(rest) >= limits.MAX_SPECTRUM_BYTES:
            raise FormatError(f"a spectrum is longer than the limit of {limits.MAX_SPECTRUM_BYTES // MIB} MiB")
        _check_expansion(position, max_bytes)
        text = _read_after(rest, stream, block_bytes, spare.pop() if spare else bytearray())
        end, finished = _last_boundary(text, header.end_tag)
        rest = text[end:]
        del text[end:]
        if end:
            yield text, position
        position += end
    # gzip's checksum is at the very end.
    while stream.read(BLOCK_BYTES):
        _check_expansion(stream.tell(), max_bytes)


def _read_after(rest: bytearray, stream: BufferedIOBase, block_bytes: int, text: bytearray) -> bytearray:
    size = min(max(block_bytes, 2 * len(rest)), limits.MAX_SPECTRUM_BYTES)
    del text[size:]
    text += bytes(size - len(text))
    text[: len(rest)] = rest
    with memoryview(text) as view:
        count = stream.readinto(view[len(rest) :])
    if not count:
        raise FormatError(_CUT_SHORT)
    del text[len(rest) + count :]
    return text


def _check_expansion(position: int, max_bytes: int) -> None:
    if position > max_bytes:
        raise FormatError(f"it unzips to more than the limit of {limits.MAX_GZIP_RATIO} times its size")
