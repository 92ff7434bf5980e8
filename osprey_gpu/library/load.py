"""A library file in, a packed library with decoys out."""

import logging
from dataclasses import fields, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from osprey_gpu.arrays import release_memory, string_bytes
from osprey_gpu.catalogue.catalogue import Catalogue, ProteinLists
from osprey_gpu.catalogue.packed_peptides import pack_peptides
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.chemistry.masses import LOSS_NAMES
from osprey_gpu.chemistry.notation import parse_sequences
from osprey_gpu.errors import InputError
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.library.assays import LibraryAssays
from osprey_gpu.library.contents import Contents
from osprey_gpu.library.decoys import make_decoys
from osprey_gpu.library.entries import Entries, make_entries, mark_decoys
from osprey_gpu.library.formats import read_contents
from osprey_gpu.library.pairing import pair_decoys
from osprey_gpu.library.settings import LibrarySettings

log = logging.getLogger(__name__)


def open_library(path: str | Path, settings: LibrarySettings, threads: int = 1) -> tuple[Catalogue, LibraryAssays]:
    """Read a library in any format, check it, and give it decoys. Raises InputError if it cannot be searched."""
    table = load_library(path, settings, threads)
    first = np.flatnonzero(np.diff(table.peptide, prepend=-1))
    notation = parse_sequences(table.modified_sequence.take(first))
    peptides = notation.peptides(np.array([shift.mass for shift in notation.shifts]))
    lists = ProteinLists(table.proteins.take(first), table.genes.take(first), np.arange(len(first), dtype=np.int32))
    entries = table.peptide, table.charge, table.precursor_mz, table.is_decoy, table.target, table.family
    catalogue = Catalogue(*entries, pack_peptides([peptides]), lists, table.content_hash)
    records = np.zeros(len(table), TYPES["Fragments"])
    for name in records.dtype.names or ():
        records[name] = getattr(table, "fragment_" + name.removeprefix("ion_"))
    has_own_decoys = settings.decoy_method == "from_library"
    record = np.arange(len(table)) if has_own_decoys else table.target
    return catalogue, LibraryAssays(table.rt, np.zeros_like(table.rt), has_own_decoys, record, records)


def load_library(path: str | Path, settings: LibrarySettings, threads: int = 1) -> AssayTable:
    """Read a library in any format, check it, and give it decoys. Raises InputError if it cannot be searched."""
    path = Path(path)
    try:
        library = pack(read_contents(path, threads), settings, threads)
    except MemoryError:
        raise InputError(path, "does not fit in this machine's memory; narrow the library") from None
    release_memory(len(library))
    decoys = int(library.is_decoy.sum())
    log.info("%s: %s target and %s decoy precursors", path.name, f"{len(library) - decoys:,}", f"{decoys:,}")
    return library


def pack(contents: Contents, settings: LibrarySettings, threads: int) -> AssayTable:
    """Empties `contents`, so that its memory is free before the decoys need theirs."""
    path, uses_own_decoys = contents.source.path, settings.decoy_method == "from_library"
    mark_decoys(contents, settings.decoy_prefixes)
    if not uses_own_decoys and contents.spectra.is_decoy.any():
        log.info("%s: its own decoys are replaced; --decoys-in-library would use them", path.name)
    entries = make_entries(contents, uses_own_decoys, threads)
    del contents.spectra, contents.fragments
    release_memory(len(entries))
    if uses_own_decoys:
        library = _with_own_decoys(*pair_decoys(path, entries, settings))
    else:
        library = _with_new_decoys(path, entries, settings, threads)
    return replace(library, content_hash=_content_hash(library))


def _with_own_decoys(entries: Entries, target: np.ndarray) -> AssayTable:
    texts = entries.peptides.sequences(), entries.modified_sequence
    return _library(entries, np.arange(len(entries)), *texts, entries.is_decoy, target, entries.peptides.hashes())


def _with_new_decoys(path: Path, targets: Entries, settings: LibrarySettings, threads: int) -> AssayTable:
    """A target that has no decoy is left out: nothing would count its false matches."""
    hashes = targets.peptides.hashes()
    decoys = make_decoys(targets, hashes, settings, threads)
    rows = np.flatnonzero(decoys.exists)
    if not len(rows):
        raise InputError(path, "has no peptide for which a decoy can be made: they are too short or too uniform")
    if len(rows) < len(targets):
        log.info("%s: left out %d precursors for which no distinct decoy exists", path.name, len(targets) - len(rows))
    sequence, modified_sequence = (
        pa.concat_arrays([texts.take(rows) for texts in both])
        for both in (
            (targets.peptides.sequences(), decoys.peptides.sequences()),
            (targets.modified_sequence, decoys.peptides.modified_sequences()),
        )
    )
    is_decoy, target = np.repeat([False, True], len(rows)), np.tile(np.arange(len(rows), dtype=np.int32), 2)
    decoy_mz = decoys.fragment_mz
    del decoys
    release_memory(len(rows))
    library = _library(targets, np.tile(rows, 2), sequence, modified_sequence, is_decoy, target, hashes)
    decoy_mz.take(rows, axis=0, out=library.fragment_mz[len(rows) :], mode="clip")
    return library


def _library(
    entries: Entries,
    rows: np.ndarray,
    sequence: pa.Array,
    modified_sequence: pa.Array,
    is_decoy: np.ndarray,
    target: np.ndarray,
    hashes: np.ndarray,
) -> AssayTable:
    """Entry i has the numbers of entries[rows[i]]. Each of their matrices is let go as soon as it is copied."""
    is_new = pc.not_equal(modified_sequence[1:], modified_sequence[:-1]).to_numpy(zero_copy_only=False)
    matrices = {name: vars(entries.fragments).pop(name).take(rows, axis=0) for name in list(vars(entries.fragments))}
    return AssayTable(
        sequence=sequence,
        modified_sequence=modified_sequence,
        proteins=entries.proteins.take(rows),
        genes=entries.genes.take(rows),
        charge=entries.charge[rows],
        precursor_mz=entries.precursor_mz[rows],
        rt=entries.rt[rows],
        is_decoy=is_decoy,
        target=target,
        peptide=np.cumsum(np.append(False, is_new | (is_decoy[1:] != is_decoy[:-1])), dtype=np.int32),
        family=hashes.astype(np.uint32)[rows][target],
        fragment_mz=matrices["mz"],
        fragment_intensity=matrices["intensity"],
        fragment_type=matrices["ion_type"],
        fragment_number=matrices["number"],
        fragment_charge=matrices["charge"],
        fragment_loss=matrices["loss"],
        loss_names=LOSS_NAMES,
        content_hash="",
    )


def _content_hash(library: AssayTable) -> str:
    digest = xxhash.xxh3_128(repr(library.loss_names).encode())
    for field in fields(library):
        value = getattr(library, field.name)
        for array in string_bytes(value) if isinstance(value, pa.Array) else [value]:
            if isinstance(array, np.ndarray):
                digest.update(array.data)
    return digest.hexdigest()
