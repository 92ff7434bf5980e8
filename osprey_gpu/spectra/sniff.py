"""Telling the formats of runs apart, and naming and hashing a run of any format."""

import gzip
import os
import re
import zlib
from io import BufferedIOBase
from pathlib import Path

import xxhash

from osprey_gpu.errors import InputError
from osprey_gpu.spectra.limits import FormatError

MZML, MZXML, MZMLB, THERMO, BRUKER = "mzML", "mzXML", "mzMLb", "Thermo raw", "Bruker timsTOF"
# In lower case. A Bruker .d is a folder.
RUN_SUFFIXES = (".mzml", ".mzml.gz", ".mzxml", ".mzxml.gz", ".mzmlb", ".raw", ".d")
BRUKER_FILES = ("analysis.tdf", "analysis.tdf_bin")
CONVERT = 'convert it to mzML with ProteoWizard: msconvert --mzML --zlib --filter "peakPicking vendor msLevel=1-"'

_SUFFIX_OF = {MZML: ".mzML", MZXML: ".mzXML", MZMLB: ".mzMLb", THERMO: ".raw", BRUKER: ".d"}
_GZIP_MAGIC = b"\x1f\x8b"
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_HDF5_MAGIC = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 1 << 16
_SAMPLE_BYTES = 1 << 18
_MZML_ROOT = re.compile(rb"<(?:\w+:)?(?:indexed)?mzML[\s>]")
_MZXML_ROOT = re.compile(rb"<(?:\w+:)?mzXML[\s>]")

# Containers that other programs use too (OLE, SQLite, HDF5) are told by their names.
_UNREAD_FILES = {
    ".wiff": "a Sciex vendor file",
    ".wiff2": "a Sciex vendor file",
    ".scan": "part of a Sciex vendor file",
    ".baf": "a Bruker vendor file without ion mobility",
    ".lcd": "a Shimadzu vendor file",
    ".mz5": "an mz5 file",
}
# Folders are told by a name within them, in lower case.
_UNREAD_FOLDERS = {
    "acqdata": "an Agilent vendor folder",
    "_func001.dat": "a Waters vendor folder",
    "_header.txt": "a Waters vendor folder",
    "analysis.baf": "a Bruker vendor folder without ion mobility (BAF)",
    "analysis.tsf": "a Bruker vendor folder without ion mobility (TSF)",
}


def _is_zipped(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(2) == _GZIP_MAGIC


def open_run(path: Path) -> BufferedIOBase:
    """The file's bytes, through gzip if its content calls for that."""
    return gzip.open(path, "rb") if _is_zipped(path) else path.open("rb")


def share_read(stream: BufferedIOBase) -> float:
    """Of the bytes on disk, for what `open_run` gave."""
    return os.lseek(stream.fileno(), 0, os.SEEK_CUR) / max(os.fstat(stream.fileno()).st_size, 1)


def _read_head(path: Path) -> bytes:
    """The first bytes of a file; none of a folder."""
    if path.is_dir():
        return b""
    with open_run(path) as stream:
        # Unlike read, this gives what there is of a gzip file that was cut short.
        return stream.read1(_HEAD_BYTES)


def _named_format(path: Path) -> str | None:
    name = path.name.lower().removesuffix(".gz")
    return next((kind for kind, suffix in _SUFFIX_OF.items() if name.endswith(suffix.lower())), None)


def _content_format(path: Path, head: bytes) -> str | None:
    if path.is_dir():
        return BRUKER if any((path / name).exists() for name in BRUKER_FILES) else None
    if head.startswith(_THERMO_MAGIC):
        return THERMO
    if head.startswith(_HDF5_MAGIC):
        return MZMLB if _named_format(path) else None
    if head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<"):
        return MZML if _MZML_ROOT.search(head) else MZXML if _MZXML_ROOT.search(head) else None
    return None


def _unread_format(path: Path, head: bytes) -> str | None:
    """What to tell the user about a run in a format that is not read; None if it is no known kind of run."""
    suffix = path.suffix.lower()
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) and _MZML_ROOT.search(head.replace(b"\0", b"")):
        return "it is mzML saved as UTF-16; save it as UTF-8, or convert the vendor file again"
    if re.search(rb"(?m)^BEGIN IONS", head):
        return f"it is an MGF peak list, which has no isolation windows; take the vendor file and {CONVERT}"
    if suffix in (".tdf", ".tdf_bin"):
        return "it is part of a Bruker run; give the .d folder that holds it"
    kind = _UNREAD_FILES.get(suffix)
    if path.is_dir():
        inside = {entry.name.lower() for entry in path.iterdir()}
        kind = next((kind for name, kind in _UNREAD_FOLDERS.items() if name in inside), None)
    return f"it is {kind}, which is not read; {CONVERT}" if kind else None


def _why_not_a_run(path: Path, head: bytes) -> str:
    named = _named_format(path)
    if path.is_dir() and named == BRUKER:
        return f"it has no {BRUKER_FILES[0]}, as a timsTOF run has; copy the whole folder again"
    what = "a folder" if path.is_dir() else f"not {named or 'mzML'}" if head else "empty"
    return f"it is {what}; give a run as mzML, mzXML, mzMLb, a Thermo .raw file or a Bruker .d folder"


def run_format(path: Path) -> str:
    """Which format a run has, by its content. Raises FormatError if it is not read, or its name says otherwise."""
    if path.exists() and not (path.is_file() or path.is_dir()):
        raise FormatError("it is a pipe or a device; give a file")
    head = _read_head(path)
    kind, named = _content_format(path, head), _named_format(path)
    if kind is None:
        raise FormatError(_unread_format(path, head) or _why_not_a_run(path, head))
    if kind in (THERMO, MZMLB) and _is_zipped(path):
        raise FormatError(f"it is a gzipped {kind} file; unzip it first")
    # mzML may have any name but another format's.
    if named != kind and (named or kind != MZML):
        raise FormatError(f"it holds {kind} data under another kind of name; rename it to end in {_SUFFIX_OF[kind]}")
    return kind


def is_run(path: str | Path) -> bool:
    """Whether this is mass spectrometry data: a format that is read, or one whose fault the reader will explain."""
    path = Path(path)
    try:
        head = _read_head(path)
        known = _content_format(path, head) or _unread_format(path, head)
    except (OSError, EOFError, zlib.error):
        return False
    return bool(known) or _named_format(path) not in (None, MZML)


def run_name(path: str | Path) -> str:
    """The name of the file or folder without the suffix of its format."""
    return re.sub(r"(?i)(\.mzml|\.mzxml|\.mzmlb|\.raw|\.d)?(\.gz)?$", "", Path(path).name, count=1)


def _data_files(path: Path) -> list[Path]:
    """Of a Bruker folder only the data count, as other programs leave files of their own in it."""
    if not path.is_dir():
        return [path]
    run_format(path)
    for name in BRUKER_FILES:
        if not (path / name).is_file():
            raise FormatError(f"it has no {name}; copy the whole folder again")
    return [path / name for name in BRUKER_FILES]


def stored_bytes(path: Path) -> int:
    return sum(file.stat().st_size for file in _data_files(path))


def content_hash(path: str | Path) -> str:
    """Of the size and of samples from start to end: unlike a time stamp, it survives a copy."""
    digest = xxhash.xxh3_128()
    try:
        for file in _data_files(Path(path)):
            size = file.stat().st_size
            digest.update(str(size).encode())
            with file.open("rb") as stream:
                for fraction in (0, 0.5, 1):
                    stream.seek(int(fraction * max(size - _SAMPLE_BYTES, 0)))
                    digest.update(stream.read(_SAMPLE_BYTES))
    except FormatError as error:
        raise InputError(path, error.cause) from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from error
    return digest.hexdigest()
