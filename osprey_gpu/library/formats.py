"""Recognising a library by its content, and reading it within the machine's memory."""

import os
import sqlite3
from collections.abc import Iterator
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.library import proteins
from osprey_gpu.library.contents import Contents, Part, Source, join_parts
from osprey_gpu.library.databases import read_database
from osprey_gpu.library.side_by_side import side_by_side
from osprey_gpu.library.tables import read_parquet_library, read_text_library
from osprey_gpu.progress import Advance, unwatched

_BYTES_PER_SPECTRUM = 400  # at the peak of a load, with its decoy
_DECOY_TEXT = "DECOY_"
_UNREAD_SUFFIXES = {
    ".speclib": "DIA-NN's own binary format; have DIA-NN save it as a table (--out-lib library.parquet)",
    ".kit": "Spectronaut's own format; export it as a table",
    ".msp": "an MSP library; convert it to a .blib with BlibBuild or to a .dlib with EncyclopeDIA",
    ".sptxt": "a SpectraST library; convert it to a table with spectrast2tsv",
    ".traml": "TraML; convert it to a table with OpenMS's TargetedFileConverter",
    ".fasta": "a FASTA file, which goes after --fasta",
    ".mzml": "a run, which goes after -i",
}


def read_contents(
    path: Path, decoy_prefixes: tuple[str, ...], threads: int = 1, advance: Advance = unwatched
) -> Contents:
    try:
        source, parts = _open(path, threads)
        return _mark_decoys(join_parts(source, _watch(path, parts, advance)), decoy_prefixes, threads)
    except MemoryError as error:
        raise InputError(path, f"is too large to hold in memory ({error}); narrow the library") from None
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror or error}") from None
    except (sqlite3.Error, pa.ArrowException, UnicodeError) as error:
        raise InputError(path, f"is damaged or incomplete: {error}") from None


def _mark_decoys(contents: Contents, prefixes: tuple[str, ...], threads: int) -> Contents:
    """Add to the file's own flags those that prefixes give, and take the prefixes away."""
    spectra = contents.spectra
    spectra.proteins, spectra.genes = side_by_side(
        lambda: proteins.encode_lists(spectra.proteins), lambda: proteins.encode_lists(spectra.genes), threads
    )
    is_marked = pc.starts_with(spectra.text, _DECOY_TEXT).to_numpy(zero_copy_only=False)
    if is_marked.any():
        spectra.text = pc.replace_substring(spectra.text, _DECOY_TEXT, "", max_replacements=1)
        contents.has_decoy_text = is_marked
    spectra.is_decoy = spectra.is_decoy | is_marked | proteins.has_decoy_prefix(spectra.proteins, prefixes)
    if spectra.is_decoy.any():
        spectra.proteins = proteins.without_decoy_names(spectra.proteins, spectra.is_decoy, prefixes)
    return contents


def _open(path: Path, threads: int) -> tuple[Source, Iterator[Part]]:
    with path.open("rb") as file:
        magic = file.read(16)
    if magic.startswith(b"SQLite format 3"):
        return read_database(path)
    if magic.startswith(b"PAR1"):
        return read_parquet_library(path)
    try:
        return read_text_library(path, threads)
    except InputError:
        if what := _UNREAD_SUFFIXES.get(Path(path.name.lower().removesuffix(".gz")).suffix):
            raise InputError(path, f"cannot be read as a library: it is {what}") from None
        raise


def _watch(path: Path, parts: Iterator[Part], advance: Advance) -> Iterator[Part]:
    """Stop as soon as the part read so far shows that the whole will not fit."""
    available, spectra = memory_bytes(), 0
    for part in parts:
        spectra += len(part.spectra.row)
        needed = spectra * _BYTES_PER_SPECTRUM / max(part.share_read, 1e-9)
        if available and needed > available:
            raise InputError(
                path,
                f"holds about {spectra / part.share_read:,.0f} precursors, which need about {needed / 1e9:,.1f} GB "
                f"of memory; this machine allows {available / 1e9:,.1f} GB. Narrow the library (m/z range, charges, "
                "missed cleavages, variable modifications), and keep the rows of each precursor together",
            )
        advance(part.share_read)
        yield part


def memory_bytes() -> int | None:
    """The machine's memory, or its container's if that is less. None on Windows, where an allocation fails cleanly."""
    if not hasattr(os, "sysconf"):
        return None
    limits = [os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")]
    for file in map(Path, ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")):
        if os.access(file, os.R_OK) and (text := file.read_text().strip()).isdigit():
            limits.append(int(text))
    return min(limits)
