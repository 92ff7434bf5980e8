"""Users' text files as UTF-8, however they were saved: gzipped, with a byte-order mark, UTF-16 or a code page."""

import codecs
import gzip
import logging
import re
import zlib
from collections.abc import Iterator
from pathlib import Path

from osprey_gpu.errors import InputError

log = logging.getLogger(__name__)

MAX_TEXT_BYTES = 1 << 30  # of a file that is read whole
MAX_LINE_BYTES = 1 << 24
MAX_GZIP_RATIO = 200  # tables shrink about tenfold
_GZIP_GRACE_BYTES = 1 << 22
LINE_END = re.compile(rb"\r\n|\r|\n")

# UTF-32's little-endian mark begins with UTF-16's.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a zip archive or an Excel workbook: unpack it, or save the sheet as CSV",
    b"\xd0\xcf\x11\xe0": "an Excel workbook: save the sheet as CSV",
    b"\x28\xb5\x2f\xfd": "compressed with zstd: unpack it, or use gzip",
    b"\xfd7zXZ": "compressed with xz: unpack it, or use gzip",
    b"BZh91AY": "compressed with bzip2: unpack it, or use gzip",
}


def read_text(path: str | Path, max_bytes: int = MAX_TEXT_BYTES) -> str:
    """The whole of a text file, with every line ended by a line feed alone."""
    content = bytearray()
    for block, _ in line_blocks(Path(path), 1 << 20):
        content += block
        if len(content) > max_bytes:
            raise InputError(path, f"holds more than the limit of {max_bytes:,} bytes of text")
    text, is_guess = decode(bytes(content))
    if is_guess:
        warn_of_code_page(path)
    return text.replace("\r\n", "\n").replace("\r", "\n")


def decode(content: bytes) -> tuple[str, bool]:
    """The text, and whether its encoding is a guess: nothing in a file names a code page."""
    try:
        return content.decode(), False
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace"), True


def warn_of_code_page(path: str | Path) -> None:
    log.warning("%s is not UTF-8 and was read as Windows-1252; save it as UTF-8 if names look wrong", path)


def line_blocks(path: Path, block_bytes: int) -> Iterator[tuple[bytes, float]]:
    """Whole lines, about `block_bytes` at a time, each block with the share of the file read so far."""
    held, share = b"", 0.0
    for chunk, share in _narrow_chunks(path, block_bytes):
        end = max(chunk.rfind(b"\n"), 0) or chunk.rfind(b"\r", 0, -1)
        if end >= 0 and (b'"' in chunk or b'"' in held):
            end = _outside_quotes(chunk, end, held.count(b'"'))
        if end < 0:
            held += chunk
            if len(held) > MAX_LINE_BYTES:
                raise InputError(path, f"has a line longer than the limit of {MAX_LINE_BYTES:,} bytes")
            continue
        yield b"".join((held, memoryview(chunk)[: end + 1])), share
        held = chunk[end + 1 :]
    if held:
        yield held, share


def _outside_quotes(chunk: bytes, end: int, quotes_before: int) -> int:
    """A line end at or shortly before `end` that is not inside a quoted cell; `end` if a quote is just stray."""
    quotes, at = quotes_before + chunk.count(b'"', 0, end), end
    for _ in range(100):
        if quotes % 2 == 0:
            return at
        earlier = chunk.rfind(b"\n", 0, at)
        if earlier < 0:
            break
        quotes, at = quotes - chunk.count(b'"', earlier, at), earlier
    return end


def _narrow_chunks(path: Path, size: int) -> Iterator[tuple[bytes, float]]:
    """The content without its byte-order mark; UTF-16 and UTF-32 become UTF-8."""
    decoder = None
    try:
        for number, (chunk, share) in enumerate(_chunks(path, size)):
            if number == 0:
                encoding = _wide_encoding(path, chunk)
                decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
                chunk = chunk.removeprefix(codecs.BOM_UTF8)
            yield decoder.decode(chunk).encode() if decoder else chunk, share
        if decoder:
            decoder.decode(b"", final=True)
    except UnicodeError as error:
        raise InputError(path, f"is not text, or is cut short or damaged ({error})") from None


def _wide_encoding(path: Path, start: bytes) -> str | None:
    for magic, what in _NOT_TEXT.items():
        if start.startswith(magic):
            raise InputError(path, f"is {what}")
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    sample = start[:1024]
    if b"\0" not in sample:
        return None
    even, odd = sample[0::2].count(0), sample[1::2].count(0)
    if max(even, odd) > len(sample) / 4 and min(even, odd) < len(sample) / 50:
        return "utf-16-le" if odd > even else "utf-16-be"
    raise InputError(path, "is not a text file")


def _chunks(path: Path, size: int) -> Iterator[tuple[bytes, float]]:
    try:
        with path.open("rb") as file:
            stored, total = max(path.stat().st_size, 1), 0
            stream = gzip.GzipFile(fileobj=file) if file.peek(2)[:2] == b"\x1f\x8b" else file
            while chunk := stream.read(size):
                total += len(chunk)
                position = file.tell() if file.seekable() else total
                if total > max(_GZIP_GRACE_BYTES, MAX_GZIP_RATIO * position):
                    raise InputError(path, f"expands more than {MAX_GZIP_RATIO}-fold, the limit for gzip: unpack it")
                yield chunk, min(position / stored, 1.0)
    except (EOFError, zlib.error, gzip.BadGzipFile) as error:
        raise InputError(path, f"is a damaged or incomplete gzip file ({error})") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from None
