"""Telling mzML from vendor files and other formats of runs."""

import gzip
import re
import zlib
from io import BufferedIOBase
from pathlib import Path

import xxhash

from osprey_gpu.errors import InputError

# In lower case. A Bruker .d is a folder.
RUN_SUFFIXES = (".mzml", ".mzml.gz", ".mzxml", ".mzxml.gz", ".mzmlb", ".raw", ".d")
BRUKER_FILES = ("analysis.tdf", "analysis.tdf_bin")

_GZIP_MAGIC = b"\x1f\x8b"
_THERMO_MAGIC = b"\x01\xa1" + "Finnigan".encode("utf-16-le")
_HEAD_BYTES = 1 << 16
_SAMPLE_BYTES = 1 << 18
_MZML_ROOT = re.compile(rb"<(?:\w+:)?(?:indexed)?mzML[\s>]")
_CONVERT = 'convert it to mzML with ProteoWizard: msconvert --mzML --zlib --filter "peakPicking vendor msLevel=1-"'
_BRUKER = "Bruker data (diaPASEF cannot be searched, even as mzML)"

# Folders, and containers that other programs use too (OLE, SQLite, HDF5), are told by their names.
_BY_SUFFIX = {
    ".raw": "a Thermo or Waters vendor file",
    ".wiff": "a Sciex vendor file",
    ".wiff2": "a Sciex vendor file",
    ".scan": "part of a Sciex vendor file",
    ".d": f"a vendor folder of Agilent or {_BRUKER}",
    ".tdf": f"a vendor file of {_BRUKER}",
    ".tdf_bin": f"a vendor file of {_BRUKER}",
    ".baf": "a Bruker vendor file",
    ".lcd": "a Shimadzu vendor file",
    ".mzmlb": "an mzMLb file",
    ".mz5": "an mz5 file",
}


def open_run(path: Path) -> BufferedIOBase:
    """The file's bytes, through gzip if its content calls for that."""
    with path.open("rb") as stream:
        zipped = stream.read(2) == _GZIP_MAGIC
    return gzip.open(path, "rb") if zipped else path.open("rb")


def read_head(path: Path) -> bytes:
    """The first bytes of a file; none of a folder."""
    if path.is_dir():
        return b""
    with open_run(path) as stream:
        # Unlike read, this gives what there is of a gzip file that was cut short.
        return stream.read1(_HEAD_BYTES)


def is_mzml(head: bytes) -> bool:
    return head.lstrip(b"\xef\xbb\xbf \t\r\n").startswith(b"<") and _MZML_ROOT.search(head) is not None


def other_format(path: Path, head: bytes) -> str | None:
    """What to tell the user about a run that is not mzML; None if the file is no known kind of run."""
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) and _MZML_ROOT.search(head.replace(b"\0", b"")):
        return "it is mzML saved as UTF-16; save it as UTF-8, or convert the vendor file again"
    if head.startswith(_THERMO_MAGIC):
        kind: str | None = "a Thermo vendor file"
    elif path.is_dir() and (path / "analysis.tdf").exists():
        kind = f"a vendor folder of {_BRUKER}"
    elif b"<mzXML" in head:
        kind = "an mzXML file"
    elif re.search(rb"(?m)^BEGIN IONS", head):
        return f"it is an MGF peak list, which has no isolation windows; take the vendor file and {_CONVERT}"
    else:
        kind = _BY_SUFFIX.get(path.suffix.lower())
    return f"it is {kind}, and only mzML is read; {_CONVERT}" if kind else None


def is_run(path: str | Path) -> bool:
    """Whether this is mass spectrometry data: mzML, or a format that the reader will explain how to convert."""
    try:
        head = read_head(Path(path))
    except (OSError, EOFError, zlib.error):
        return False
    return is_mzml(head) or other_format(Path(path), head) is not None


def run_name(path: str | Path) -> str:
    """The name of the file or folder without the suffix of its format."""
    return re.sub(r"(?i)(\.mzml|\.mzxml|\.mzmlb|\.raw|\.d)?(\.gz)?$", "", Path(path).name, count=1)


def content_hash(path: str | Path) -> str:
    """Of the size and of samples from start to end: unlike a time stamp, it survives a copy.

    Of a Bruker folder only the data count, as other programs leave files of their own in it.
    """
    path, digest = Path(path), xxhash.xxh3_128()
    files = [path / name for name in BRUKER_FILES] if path.is_dir() else [path]
    for file in files:
        try:
            size = file.stat().st_size
            digest.update(str(size).encode())
            with file.open("rb") as stream:
                for fraction in (0, 0.5, 1):
                    stream.seek(int(fraction * max(size - _SAMPLE_BYTES, 0)))
                    digest.update(stream.read(_SAMPLE_BYTES))
        except OSError as error:
            cause = other_format(path, b"") if path.is_dir() and not files[0].exists() else None
            raise InputError(path if cause else file, cause or f"cannot be read: {error.strerror}") from error
    return digest.hexdigest()
