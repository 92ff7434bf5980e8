"""Libraries with a row for each fragment, as text or Parquet."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import map_distinct, string_bytes
from osprey_gpu.chemistry.masses import ION_TYPES, OTHER_LOSS
from osprey_gpu.errors import InputError
from osprey_gpu.library.columns import KNOWN_COLUMNS, TEXT_COLUMNS, find_columns, name_format
from osprey_gpu.library.contents import Part, Peaks, Source, Spectra, positive_or_zero
from osprey_gpu.library.plain_tables import parse_runs
from osprey_gpu.text.tables import MISSING, Batch, Types, open_table

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

MAX_CHARGE = 100
MAX_MZ = 100_000
_TEXT_BLOCK_BYTES, _PARQUET_BATCH_ROWS = 1 << 22, 1 << 16
_PEAK_ROLES = ("mz", "intensity", "ion_type", "number", "fragment_charge", "loss", "detecting")
_PRECURSOR_ROLES = ("sequence", "proteins", "genes", "decoy", "charge", "precursor_mz", "rt")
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
    parse = partial(parse_runs, varying={name for role, name in columns.items() if role in _PEAK_ROLES})
    return source, _parts(path, columns, layout.batches(_types(columns), threads, parse, _TEXT_BLOCK_BYTES))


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
        for table in _parquet_batches(file, list(types)):
            cast = {name: _cast(path, name, table[name], kind) for name, kind in types.items()}
            yield Batch(pa.table(cast), row, (row - 1 + table.num_rows) / max(file.metadata.num_rows, 1))
            row += table.num_rows

    source = Source(path, f"{name_format(names)} Parquet", sequence_column=columns["sequence"])
    return source, _parts(path, columns, batches())


def _parquet_batches(file: "ParquetFile", columns: list[str]) -> Iterator[pa.Table]:
    """A row group at a time: asked for all of them, Arrow keeps what it has read."""
    for group in range(file.num_row_groups):
        for batch in file.iter_batches(_PARQUET_BATCH_ROWS, [group], columns):
            yield pa.Table.from_batches([batch])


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
    nothing = Batch(pa.schema(_types(columns)).empty_table(), 0, 1.0)  # so that there is a part to join
    for batch in chain(batches, [nothing]):
        chunks = {role: batch.table[name] for role, name in columns.items()}
        cells = {role: c.chunk(0) if c.num_chunks == 1 else c.combine_chunks() for role, c in chunks.items()}
        rows = _Rows(path, columns, cells, batch.first_row + np.arange(batch.table.num_rows))
        yield _reduce(rows.without_blanks(), batch.share_read)


@dataclass(frozen=True)
class _Rows:
    """Rows of a table, read by role and checked. A column may be run-end or dictionary encoded."""

    path: Path
    names: dict[str, str]
    cells: dict[str, pa.Array]
    row: np.ndarray

    def take(self, rows: np.ndarray, roles: Iterable[str]) -> "_Rows":
        cells = {}
        for role in self.cells.keys() & roles:
            values, ends = self._runs(role)
            places = rows if ends is None else np.searchsorted(ends, rows, "right")
            cells[role] = (
                values if len(values) == len(rows) and (places == np.arange(len(rows))).all() else values.take(places)
            )
        return _Rows(self.path, self.names, cells, self.row[rows])

    def without_blanks(self) -> "_Rows":
        if not self._runs("mz")[0].null_count:
            return self
        has_sequence = self.mapped("sequence", lambda text: bool(text.strip()), bool)
        return self.take(np.flatnonzero(has_sequence | ~np.isnan(self.numbers("mz"))), self.cells)

    def changes(self, role: str) -> np.ndarray:
        """The rows whose cell differs from the one above."""
        values, ends = self._runs(role)
        return (pc.run_end_encode(values).run_ends.to_numpy() if ends is None else ends)[:-1]

    def text(self, role: str) -> pa.Array:
        return pc.utf8_trim_whitespace(self.cells[role]) if role in self.cells else pa.repeat("", len(self.row))

    def numbers(self, role: str, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        if role not in self.cells:
            return convert(np.full(len(self.row), np.nan))
        values, ends = self._runs(role)
        return _expand(convert(values.to_numpy(zero_copy_only=False)), ends)

    def mapped(self, role: str, function: Callable[[str], int], dtype: type) -> np.ndarray:
        if role not in self.cells:
            return np.full(len(self.row), function(""), dtype)
        values, ends = self._runs(role)
        return _expand(map_distinct(values, function, dtype), ends)

    def flags(self, role: str, default: bool) -> np.ndarray:
        values = self.mapped(role, lambda text: _FLAGS.get(text.strip().lower(), 2), np.int8)
        self.require(role, values != 2, "0 or 1")
        return np.where(values < 0, default, values == 1)

    def require(self, role: str, is_valid: np.ndarray, expected: str) -> None:
        if role in self.cells and not is_valid.all():
            index = int(np.argmin(is_valid))
            value = self.cells[role][index].as_py()
            found = "no value" if value in (None, "") else repr(value)[:60]
            cause = f"row {self.row[index]}, column {self.names[role]}: expected {expected}, found {found}"
            raise InputError(self.path, cause)

    def _runs(self, role: str) -> tuple[pa.Array, np.ndarray | None]:
        cells = self.cells[role]
        return (cells.values, cells.run_ends.to_numpy()) if pa.types.is_run_end_encoded(cells.type) else (cells, None)


def _expand(values: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    return values if ends is None or len(ends) == ends[-1] else np.repeat(values, np.diff(ends, prepend=0))


def _reduce(rows: _Rows, share_read: float) -> Part:
    """Keep what belongs to a precursor once for each stretch of rows that repeats it."""
    is_first = np.zeros(len(rows.row), bool)
    is_first[:1] = True
    for role in rows.cells.keys() & _PRECURSOR_ROLES:
        is_first[rows.changes(role)] = True
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(is_first)).astype(np.int32)
    peaks = _peaks(rows)
    first_rows = rows.take(firsts, (*_PRECURSOR_ROLES, "mobility", "cross_section"))
    return Part(_spectra(first_rows, counts, peaks.strengths(counts)), peaks, len(rows.row), share_read)


def _spectra(rows: _Rows, peak_count: np.ndarray, strength: np.ndarray) -> Spectra:
    """A missing charge follows from the m/z, and a missing m/z from the charge."""
    text = rows.text("sequence")
    charge, precursor_mz, rt = (rows.numbers(role) for role in ("charge", "precursor_mz", "rt"))
    rows.require("sequence", np.diff(string_bytes(text)[0]) > 0, "a peptide sequence")
    is_charge = (charge >= 1) & (charge <= MAX_CHARGE) & (charge == np.rint(charge))
    is_mz = (precursor_mz > 0) & (precursor_mz < MAX_MZ)
    rows.require("precursor_mz", is_mz | (np.isnan(precursor_mz) & ~np.isnan(charge)), "an m/z")
    rows.require("charge", is_charge | (np.isnan(charge) & is_mz), f"a charge from 1 to {MAX_CHARGE}")
    rows.require("rt", ~(np.abs(rt) > 1e9), "a retention time")
    return Spectra(
        text,
        rows.text("proteins"),
        rows.text("genes"),
        np.nan_to_num(charge).astype(np.int8),
        precursor_mz,
        rt.astype(np.float32),
        rows.numbers("mobility", positive_or_zero),
        rows.numbers("cross_section", positive_or_zero),
        rows.flags("decoy", False),
        rows.row,
        peak_count,
        strength,
    )


def _peaks(rows: _Rows) -> Peaks:
    ion_type = rows.mapped("ion_type", lambda text: _ION_TYPES.get(text.strip().lower(), 0), np.uint8)
    number, charge = rows.numbers("number", _small_count), rows.numbers("fragment_charge", _small_count)
    loss = rows.mapped("loss", lambda text: 0 if text.strip().lower() in _NO_LOSS else OTHER_LOSS, np.uint8)
    mz, intensity = rows.numbers("mz", _single), rows.numbers("intensity", _single)
    intensity[ion_type == ord("p")] = 0  # Skyline lists the precursor's isotopes among the fragments
    if "detecting" in rows.cells:
        intensity[~rows.flags("detecting", True)] = 0
    rows.require("intensity", np.isfinite(intensity), "an intensity")
    is_mz = (mz > 0) & (mz < MAX_MZ)
    if not is_mz.all():
        is_unused = (intensity <= 0) & (np.abs(mz) < MAX_MZ)  # Prosit gives ions that cannot exist -1 for both
        follows_from_label = np.isnan(mz) & (ion_type > 0) & (number > 0) & (charge > 0) & (loss == 0)
        follows_from_label &= "loss" in rows.cells  # otherwise only the m/z would show a loss
        rows.require("mz", is_mz | is_unused | follows_from_label, "an m/z")
        mz[follows_from_label] = 0
    return Peaks(mz, intensity, ion_type, number, np.maximum(charge, 1), loss)


def _single(values: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):  # infinity is refused later
        return values.astype(np.float32)


def _small_count(values: np.ndarray) -> np.ndarray:
    """Missing values become 0; the ion's m/z then says what it is."""
    return np.where(values > 0, np.minimum(values, 255), 0).astype(np.uint8)
