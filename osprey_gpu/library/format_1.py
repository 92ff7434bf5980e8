"""The library as scores files of format 1 know it: they hold its hash, and number its entries in their own way.

Their table has a row for each spelling of I and L, and proteins for each charge. Nothing here may change.
"""

from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import xxhash

from osprey_gpu.arrays import CHUNK_ROWS, string_bytes
from osprey_gpu.chemistry.peptides import Peptides
from osprey_gpu.library.cataloguing import make_catalogue
from osprey_gpu.library.decoy_ions import moved_mz
from osprey_gpu.library.entries import PairedEntries
from osprey_gpu.library.load import read_paired
from osprey_gpu.library.settings import LibrarySettings

_LOSS_NAMES = ("", "H2O", "NH3", "H3PO4", "CO", "HPO3", "CH4SO", "other")
_FRAGMENT_FIELDS = ("mz", "intensity", "ion_type", "number", "charge", "loss")
_BATCH_ROWS = 16 * CHUNK_ROWS


def release_entries(path: str | Path, settings: LibrarySettings, threads: int = 1) -> tuple[str, np.ndarray]:
    """The hash that such a file holds, and for each of its entry numbers the entry of `open_library`, or -1.

    Entries that differ by I and L alone give the same entry.
    """
    paired = read_paired(Path(path), settings, threads)
    digest = xxhash.xxh3_128(repr(_LOSS_NAMES).encode())
    for column in _columns(paired):
        for array in string_bytes(column) if isinstance(column, pa.Array) else [column]:
            digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest(), make_catalogue(paired)[2]


def _columns(paired: PairedEntries) -> Iterator[np.ndarray | pa.Array]:
    """The table, one column after another; a column of fragments comes in pieces."""
    entries, batches = paired.entries, _batches(paired.entries.is_decoy)
    yield pa.concat_arrays([_peptides(paired, rows).sequences() for rows in batches])
    yield (texts := pa.concat_arrays([_peptides(paired, rows).modified_sequences() for rows in batches]))
    yield from (entries.proteins.dictionary_decode(), entries.genes.dictionary_decode())
    yield from (entries.charge, entries.precursor_mz, entries.rt, entries.is_decoy, paired.target)
    is_new_peptide = pc.not_equal(texts[1:], texts[:-1]).to_numpy(zero_copy_only=False) | np.diff(entries.is_decoy)
    yield np.cumsum(np.append(False, is_new_peptide), dtype=np.int32)
    yield entries.hashes.astype(np.uint32)[entries.peptide[paired.target]]
    for field in _FRAGMENT_FIELDS:
        for rows in batches:
            fragments = entries.records.take(entries.record[rows])
            if field == "mz" and entries.is_decoy[rows[0]] and not paired.has_own_decoys:
                decoys, targets = _peptides(paired, rows), _peptides(paired, paired.target[rows])
                fragments["mz"] = moved_mz(fragments, decoys.offsets, decoys.ladder - targets.ladder)
            yield fragments[field]


def _batches(is_decoy: np.ndarray) -> list[np.ndarray]:
    """All the rows in order; a batch holds only targets or only decoys."""
    sides = np.flatnonzero(~is_decoy), np.flatnonzero(is_decoy)
    return [rows[start : start + _BATCH_ROWS] for rows in sides for start in range(0, len(rows), _BATCH_ROWS)]


def _peptides(paired: PairedEntries, rows: np.ndarray) -> Peptides:
    packed = paired.decoy_peptides if paired.entries.is_decoy[rows[0]] else paired.entries.peptides
    return packed.unpack(paired.entries.peptide[rows])
