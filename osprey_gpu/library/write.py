"""A library written a part at a time, as the Parquet or text table that DIA-NN reads: a row for each fragment."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import string_bytes
from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.errors import OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.library.unimod_text import UnimodSpeller
from osprey_gpu.version import __version__

log = logging.getLogger(__name__)

FORMAT_VERSION = 1
SUFFIXES = (".parquet", ".tsv")
_BATCH_PRECURSORS = 1 << 14
_LOSS_TYPES = {"": "noloss", "other": "unknown"}
_EVERY_FRAGMENT, _FIRST_FRAGMENT = 1, 16  # the bits of DIA-NN's Flags

# DIA-NN 2's columns. Its manual asks for INT64 and FLOAT, and for no other type of number.
_TEXT, _INT, _FLOAT = pa.dictionary(pa.int32(), pa.string()), pa.int64(), pa.float32()
_PARQUET_COLUMNS = {
    **dict.fromkeys(("Precursor.Id", "Modified.Sequence", "Stripped.Sequence"), _TEXT),
    **dict.fromkeys(("Precursor.Charge", "Proteotypic", "Decoy", "N.Term", "C.Term"), _INT),
    **dict.fromkeys(("RT", "IM", "Q.Value", "Peptidoform.Q.Value", "PTM.Site.Confidence", "PG.Q.Value"), _FLOAT),
    **dict.fromkeys(("Precursor.Mz", "Product.Mz", "Relative.Intensity"), _FLOAT),
    "Fragment.Type": _TEXT,
    **dict.fromkeys(("Fragment.Charge", "Fragment.Series.Number"), _INT),
    "Fragment.Loss.Type": _TEXT,
    "Exclude.From.Quant": _INT,
    **dict.fromkeys(("Protein.Ids", "Protein.Group", "Protein.Names", "Genes"), _TEXT),
    "Flags": _INT,
}
_CONSTANTS = {
    **dict.fromkeys(("N.Term", "C.Term", "Q.Value", "Peptidoform.Q.Value", "PG.Q.Value", "Exclude.From.Quant"), 0),
    "PTM.Site.Confidence": 1,
}
# The names that every DIA-NN knows in text, for those in Parquet.
_TEXT_PRECURSOR_COLUMNS = {
    "ModifiedPeptide": "Modified.Sequence",
    "StrippedPeptide": "Stripped.Sequence",
    "PrecursorCharge": "Precursor.Charge",
    "PrecursorMz": "Precursor.Mz",
    "Tr_recalibrated": "RT",
    "IonMobility": "IM",
    "UniprotID": "Protein.Ids",
    "Genes": "Genes",
    "Decoy": "Decoy",
}
_TEXT_FRAGMENT_COLUMNS = {
    "ProductMz": "Product.Mz",
    "LibraryIntensity": "Relative.Intensity",
    "FragmentType": "Fragment.Type",
    "FragmentSeriesNumber": "Fragment.Series.Number",
    "FragmentCharge": "Fragment.Charge",
    "FragmentLossType": "Fragment.Loss.Type",
}


@dataclass(frozen=True)
class _Batch:
    """Columns by their names in Parquet."""

    precursors: dict[str, pa.Array]
    fragments: dict[str, pa.Array]
    owner: np.ndarray  # int32: each fragment's precursor


def check_library_name(path: Path) -> None:
    if path.suffix.lower() not in SUFFIXES:
        raise OspreyError(f"{path}: a library is written as {' or '.join(SUFFIXES)}; end its name with one of them")


def write_library(parts: Iterable[AssayTable], path: str | Path) -> int:
    """Gives the number of precursors written. Decoys among the parts are written too, and marked."""
    path, speller = Path(path), UnimodSpeller()
    check_library_name(path)
    batches = (
        _batch(part, slice(start, start + _BATCH_PRECURSORS), speller)
        for part in parts
        for start in range(0, len(part.charge), _BATCH_PRECURSORS)
    )
    write = _write_parquet if path.suffix.lower() == ".parquet" else _write_text
    with atomic_path(path) as temporary:
        written = write(batches, temporary)
    if speller.unnamed:
        flags = " ".join(f"--mod {mass},{float(mass)}" for mass in sorted(speller.unnamed)[:10])
        log.warning("%s has modifications that Unimod lacks, written as masses. DIA-NN needs: %s", path.name, flags)
    return written


def _batch(part: AssayTable, rows: slice, speller: UnimodSpeller) -> _Batch:
    texts, charge = speller.spell(part.modified_sequence[rows]), pa.array(part.charge[rows])
    proteins = part.proteins[rows]
    precursors = {
        "Precursor.Id": pc.binary_join_element_wise(texts, charge.cast(pa.string()), ""),
        "Modified.Sequence": texts,
        "Stripped.Sequence": part.sequence[rows],
        "Precursor.Charge": charge,
        "Proteotypic": pc.invert(pc.match_substring(proteins, ";")),
        "Decoy": pa.array(part.is_decoy[rows].astype(np.int8)),
        "RT": pa.array(part.rt[rows]),
        "IM": pa.array(np.nan_to_num(part.mobility[rows])),
        "Precursor.Mz": pa.array(part.precursor_mz[rows].round(6)),
        "Protein.Ids": proteins,
        "Protein.Group": proteins,
        "Protein.Names": pa.repeat("", len(charge)),
        "Genes": part.genes[rows],
    }
    is_fragment = (part.fragment_mz[rows] > 0) & (part.fragment_intensity[rows] > 0)
    owner = np.repeat(np.arange(len(charge), dtype=np.int32), is_fragment.sum(axis=1))

    def named(matrix: np.ndarray, names: list[str]) -> pa.Array:
        used, index = np.unique(matrix[rows][is_fragment], return_inverse=True)
        return pa.DictionaryArray.from_arrays(index.astype(np.int32), pa.array(names).take(used))

    fragments = {
        "Product.Mz": pa.array(part.fragment_mz[rows][is_fragment]),
        "Relative.Intensity": pa.array(part.fragment_intensity[rows][is_fragment]),
        "Fragment.Type": named(part.fragment_type, ["", *map(chr, range(1, 128))]),
        "Fragment.Charge": pa.array(part.fragment_charge[rows][is_fragment]),
        "Fragment.Series.Number": pa.array(part.fragment_number[rows][is_fragment]),
        "Fragment.Loss.Type": named(part.fragment_loss, [_LOSS_TYPES.get(name, name) for name in part.loss_names]),
        "Flags": pa.array(_EVERY_FRAGMENT + _FIRST_FRAGMENT * (np.diff(owner, prepend=-1) > 0)),
    }
    return _Batch(precursors, fragments, owner)


def _write_parquet(batches: Iterator[_Batch], path: Path) -> int:
    import pyarrow.parquet

    def column(batch: _Batch, name: str, kind: pa.DataType) -> pa.Array:
        if name in _CONSTANTS:
            return pa.repeat(pa.scalar(_CONSTANTS[name], kind), len(batch.owner))
        if name in batch.fragments:
            return batch.fragments[name].cast(kind)
        values = batch.precursors[name]
        return (values.dictionary_encode() if kind == _TEXT else values.cast(kind)).take(batch.owner)

    schema, written = pa.schema(_PARQUET_COLUMNS), 0
    repeating = [name for name in _PARQUET_COLUMNS if name not in ("Product.Mz", "Relative.Intensity")]
    # Without Arrow's own schema in the file, every reader sees plain text where we hand over dictionaries.
    options = {"use_dictionary": repeating, "write_statistics": False, "store_schema": False}
    with pyarrow.parquet.ParquetWriter(path, schema, **options) as writer:
        for batch in batches:
            writer.write_table(pa.table([column(batch, *field) for field in _PARQUET_COLUMNS.items()], schema=schema))
            written += len(batch.precursors["RT"])
        writer.add_key_value_metadata({"osprey_gpu.library": str(FORMAT_VERSION), "osprey_gpu.version": __version__})
    return written


def _write_text(batches: Iterator[_Batch], path: Path) -> int:
    """A precursor's cells are formatted once, which a CSV writer would do again on each of its rows."""
    written = 0
    with path.open("wb") as file:
        file.write("\t".join([*_TEXT_PRECURSOR_COLUMNS, *_TEXT_FRAGMENT_COLUMNS]).encode() + b"\n")
        for batch in batches:
            cells = [_as_cells(batch.precursors[name]) for name in _TEXT_PRECURSOR_COLUMNS.values()]
            starts = pc.binary_join_element_wise(*cells, "\t").take(batch.owner)
            *cells, last = (batch.fragments[name].cast(pa.string()) for name in _TEXT_FRAGMENT_COLUMNS.values())
            lines = pc.binary_join_element_wise(starts, *cells, pc.binary_join_element_wise(last, "\n", ""), "\t")
            file.write(string_bytes(lines)[1].data)
            written += len(batch.precursors["RT"])
    return written


def _as_cells(values: pa.Array) -> pa.Array:
    """DIA-NN does not understand quoted cells, so what would need quotes becomes a space."""
    if pa.types.is_string(values.type):
        return pc.replace_substring_regex(values, '[\t\r\n"]', " ")
    return values.cast(pa.string())
