"""Libraries with a row for each fragment, as text or Parquet."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.library import gpu_tables
from osprey_gpu.library.arrays import map_distinct, starts_run, string_bytes
from osprey_gpu.library.columns import KNOWN_COLUMNS, TEXT_COLUMNS, find_columns, name_format
from osprey_gpu.library.contents import Fragments, Part, Source, Spectra
from osprey_gpu.library.masses import ION_TYPES, OTHER_LOSS
from osprey_gpu.text_tables import MISSING, Batch, Types, open_table

MAX_CHARGE = 100
MAX_MZ = 100_000
_PARQUET_BATCH_ROWS = 1 << 16
_FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "t", "yes", "y", "decoy", "wahr", "vrai"), 1),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "f", "no", "n", "target", "falsch", "faux"), 0),
    **dict.fromkeys((text.lower() for text in MISSING), -1),
}
_NO_LOSS = {"noloss", "no loss", "none", "0", *(text.lower() for text in MISSING)}
_ION_TYPES = {**{letter: ord(letter) for letter in ION_TYPES}, "precursor": ord("p"), "p": ord("p")}


def read_text_library(path: Path, threads: int) -> tuple[Source, Iterator[Part]]:
    layout = open_table(path, KNOWN_COLUMNS)

    def has_values(name: str) -> bool:
        place = layout.columns.index(name)
        return any(row[place] not in MISSING for row in layout.head if place < len(row))

    columns = find_columns(path, layout.columns, has_values)
    source = Source(path, f"{name_format(layout.columns)} table", sequence_column=columns["sequence"])
    return source, _parts(path, columns, gpu_tables.text_batches(layout, _types(columns), threads))


def read_parquet_library(path: Path) -> tuple[Source, Iterator[Part]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    names = file.schema_arrow.names
    head = next(file.iter_batches(300), None)

    def has_values(name: str) -> bool:
        return head is not None and any(cell not in (None, *MISSING) for cell in head[names.index(name)].to_pylist())

    columns = find_columns(path, names, has_values)
    types = _types(columns)

    def batches() -> Iterator[Batch]:
        row = 1
        for table in gpu_tables.parquet_tables(path, file, list(types), _PARQUET_BATCH_ROWS):
            cast = {name: _cast(path, name, table[name], kind) for name, kind in types.items()}
            yield Batch(pa.table(cast), row, (row - 1 + table.num_rows) / max(file.metadata.num_rows, 1))
            row += table.num_rows

    source = Source(path, f"{name_format(names)} Parquet", sequence_column=columns["sequence"])
    return source, _parts(path, columns, batches())


def _types(columns: dict[str, str]) -> Types:
    return {name: pa.string() if role in TEXT_COLUMNS else pa.float64() for role, name in columns.items()}


def _cast(path: Path, name: str, values: pa.ChunkedArray, kind: pa.DataType) -> pa.ChunkedArray:
    try:
        values.validate(full=True)  # the Parquet reader does not check that text is UTF-8
        if pa.types.is_list(values.type) or pa.types.is_large_list(values.type):
            values = pc.binary_join(values.cast(pa.list_(pa.string())), ";")
        values = values.cast(kind)
    except pa.ArrowException as error:
        raise InputError(path, f"column {name}: {error}") from None
    return values.fill_null("") if kind == pa.string() else values


def _parts(path: Path, columns: dict[str, str], batches: Iterator[Batch]) -> Iterator[Part]:
    share = 0.0
    for batch in batches:
        share = batch.share_read
        rows = _Rows(path, columns, batch.table, batch.first_row + np.arange(batch.table.num_rows))
        yield _reduce(rows.without_blanks(), share)
    if not share:
        yield _reduce(_Rows(path, columns, pa.schema(_types(columns)).empty_table(), np.arange(0)), 1.0)


@dataclass(frozen=True)
class _Rows:
    """Rows of a table, read by role and checked."""

    path: Path
    columns: dict[str, str]
    table: pa.Table
    row: np.ndarray

    def take(self, rows: np.ndarray, roles: tuple[str, ...] = ()) -> "_Rows":
        columns = {role: name for role, name in self.columns.items() if role in roles or not roles}
        return _Rows(self.path, columns, self.table.select(list(columns.values())).take(rows), self.row[rows])

    def without_blanks(self) -> "_Rows":
        if not self.table[self.columns["mz"]].null_count:
            return self
        has_sequence = pc.not_equal(pc.utf8_trim_whitespace(self.text("sequence")), "").to_numpy(zero_copy_only=False)
        return self.take(np.flatnonzero(has_sequence | ~np.isnan(self.numbers("mz"))))

    def text(self, role: str) -> pa.Array:
        if role not in self.columns:
            return pa.repeat("", len(self.row))
        column = self.table[self.columns[role]]
        return column.chunk(0) if column.num_chunks == 1 else column.combine_chunks()

    def numbers(self, role: str) -> np.ndarray:
        if role not in self.columns:
            return np.full(len(self.row), np.nan)
        return self.table[self.columns[role]].to_numpy()

    def flags(self, role: str, default: bool) -> np.ndarray:
        values = map_distinct(self.text(role), lambda text: _FLAGS.get(text.strip().lower(), 2), np.int8)
        self.require(role, values != 2, "0 or 1")
        return np.where(values < 0, default, values == 1)

    def require(self, role: str, is_valid: np.ndarray, expected: str) -> None:
        if role in self.columns and not is_valid.all():
            self._refuse(self.columns[role], int(np.argmin(is_valid)), expected)

    def _refuse(self, column: str, index: int, expected: str) -> NoReturn:
        value = self.table[column][index].as_py()
        found = "an empty cell" if value in (None, "") else repr(value)[:60]
        raise InputError(self.path, f"row {self.row[index]}, column {column}: expected {expected}, found {found}")


_PRECURSOR_ROLES = ("sequence", "proteins", "decoy", "charge", "precursor_mz", "rt")


def _reduce(rows: _Rows, share_read: float) -> Part:
    """Keep what belongs to a precursor once for each stretch of rows that repeats it."""
    is_first = np.zeros(len(rows.row), bool)
    is_first[:1] = True
    for role in (role for role in _PRECURSOR_ROLES if role in rows.columns and len(is_first)):
        if role in TEXT_COLUMNS:
            text = rows.text(role)
            is_first[1:] |= pc.not_equal(text[1:], text[:-1]).to_numpy(zero_copy_only=False)
        else:
            is_first |= starts_run(rows.numbers(role).view(np.int64))  # as bits, NaN equals NaN
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(is_first)).astype(np.int32)
    spectra = _spectra(rows.take(firsts, (*_PRECURSOR_ROLES, "genes")), counts)
    return Part(spectra, _fragments(rows), len(rows.row), share_read)


def _spectra(rows: _Rows, peak_count: np.ndarray) -> Spectra:
    text, proteins, genes = (pc.utf8_trim_whitespace(rows.text(role)) for role in ("sequence", "proteins", "genes"))
    charge, precursor_mz, rt = (rows.numbers(role) for role in ("charge", "precursor_mz", "rt"))
    rows.require("sequence", np.diff(string_bytes(text)[0]) > 0, "a peptide sequence")
    is_charge = (charge >= 1) & (charge <= MAX_CHARGE) & (charge == np.rint(charge))
    rows.require("charge", is_charge, f"a charge from 1 to {MAX_CHARGE}")
    rows.require("precursor_mz", (precursor_mz > 0) & (precursor_mz < MAX_MZ), "an m/z")
    rows.require("rt", ~(np.abs(rt) > 1e9), "a retention time")
    charge, is_decoy = np.nan_to_num(charge).astype(np.int8), rows.flags("decoy", False)
    return Spectra(text, proteins, genes, charge, precursor_mz, rt.astype(np.float32), is_decoy, rows.row, peak_count)


def _fragments(rows: _Rows) -> Fragments:
    ion_type = map_distinct(rows.text("ion_type"), lambda text: _ION_TYPES.get(text.strip().lower(), 0), np.uint8)
    is_used = ion_type != ord("p")  # Skyline lists the precursor's isotopes among the fragments
    if "detecting" in rows.columns:
        is_used &= rows.flags("detecting", True)
    mz, intensity = rows.numbers("mz"), np.where(is_used, rows.numbers("intensity"), 0)
    # Prosit gives ions that cannot exist an m/z and an intensity of -1.
    rows.require("intensity", (np.abs(intensity) < 1e30), "an intensity")
    rows.require("mz", (np.abs(mz) < MAX_MZ) & ((mz > 0) | (intensity <= 0)), "an m/z")
    return Fragments(
        mz.astype(np.float32),
        intensity.astype(np.float32),
        ion_type,
        _small_count(rows.numbers("number")),
        np.maximum(_small_count(rows.numbers("fragment_charge")), 1),
        map_distinct(rows.text("loss"), lambda text: 0 if text.strip().lower() in _NO_LOSS else OTHER_LOSS, np.uint8),
    )


def _small_count(values: np.ndarray) -> np.ndarray:
    """Missing values become 0; the ion's m/z then says what it is."""
    return np.fmin(np.fmax(values, 0), 255).astype(np.uint8)
