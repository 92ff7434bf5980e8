"""Libraries with a row for each fragment, as text or Parquet."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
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
from osprey_gpu.text.tables import MISSING, CellError, Types, open_table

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
    batches = layout.map_batches(partial(_reduce, columns), _types(columns), threads, parse, _TEXT_BLOCK_BYTES)
    return source, _parts(columns, batches)


def read_parquet_library(path: Path) -> tuple[Source, Iterator[Part]]:
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(path)
    names = file.schema_arrow.names
    head = next(file.iter_batches(300), None)

    def has_values(name: str) -> bool:
        return head is not None and any(cell not in (None, *MISSING) for cell in head[names.index(name)].to_pylist())

    columns = find_columns(path, names, has_values)
    types = _types(columns)

    def batches() -> Iterator[tuple[Part, int, float]]:
        row = 1
        for table in _parquet_batches(file, list(types)):
            cast = {name: _cast(path, name, table[name], kind) for name, kind in types.items()}
            try:
                part = _reduce(columns, pa.table(cast))
            except CellError as error:
                raise error.in_file(path, row) from None
            yield part, row, (row - 1 + table.num_rows) / max(file.metadata.num_rows, 1)
            row += table.num_rows

    source = Source(path, f"{name_format(names)} Parquet", sequence_column=columns["sequence"])
    return source, _parts(columns, batches())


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


def _parts(columns: dict[str, str], batches: Iterator[tuple[Part, int, float]]) -> Iterator[Part]:
    """Each batch's part in its place in the file, given its first row and the share read."""
    for part, first_row, share_read in batches:
        part.spectra.row += first_row
        yield replace(part, share_read=share_read)
    yield _reduce(columns, pa.schema(_types(columns)).empty_table())  # so that there is a part to join


@dataclass(frozen=True)
class _Rows:
    """Rows of a table, read by role and checked."""

    names: dict[str, str]
    cells: dict[str, pa.Array]  # one for each row, or for each run of equal ones; may be dictionary encoded
    run_ends: dict[str, np.ndarray]  # of the roles whose cells are runs
    row: np.ndarray  # in the batch

    @classmethod
    def of_table(cls, names: dict[str, str], table: pa.Table) -> "_Rows":
        cells, run_ends = {}, {}
        for role, name in names.items():
            chunks = table[name]
            column = chunks.chunk(0) if chunks.num_chunks == 1 else chunks.combine_chunks()
            if isinstance(column, pa.RunEndEncodedArray):
                cells[role], run_ends[role] = column.values, column.run_ends.to_numpy()
            else:
                cells[role] = column
        return cls(names, cells, run_ends, np.arange(table.num_rows))

    def take(self, rows: np.ndarray, roles: Iterable[str]) -> "_Rows":
        cells = {role: self._cells_at(role, rows) for role in self.cells.keys() & roles}
        return _Rows(self.names, cells, {}, self.row[rows])

    def without_blanks(self) -> "_Rows":
        if not self.cells["mz"].null_count:
            return self
        has_sequence = self.mapped("sequence", lambda text: bool(text.strip()), bool)
        return self.take(np.flatnonzero(has_sequence | ~np.isnan(self.numbers("mz"))), self.cells)

    def changes(self, role: str) -> np.ndarray:
        """The rows whose cell differs from the one above."""
        ends = self.run_ends.get(role)
        return (pc.run_end_encode(self.cells[role]).run_ends.to_numpy() if ends is None else ends)[:-1]

    def text(self, role: str) -> pa.Array:
        return pc.utf8_trim_whitespace(self.cells[role]) if role in self.cells else pa.repeat("", len(self.row))

    def numbers(self, role: str, convert: Callable[[np.ndarray], np.ndarray] = np.asarray) -> np.ndarray:
        if role not in self.cells:
            return convert(np.full(len(self.row), np.nan))
        return _expand(convert(self.cells[role].to_numpy(zero_copy_only=False)), self.run_ends.get(role))

    def mapped(self, role: str, function: Callable[[str], int], dtype: type) -> np.ndarray:
        if role not in self.cells:
            return np.full(len(self.row), function(""), dtype)
        return _expand(map_distinct(self.cells[role], function, dtype), self.run_ends.get(role))

    def flags(self, role: str, default: bool) -> np.ndarray:
        values = self.mapped(role, lambda text: _FLAGS.get(text.strip().lower(), 2), np.int8)
        self.require(role, values != 2, "0 or 1")
        return np.where(values < 0, default, values == 1)

    def require(self, role: str, is_valid: np.ndarray, expected: str) -> None:
        if role in self.cells and not is_valid.all():
            index = int(np.argmin(is_valid))
            value = self._cells_at(role, np.array([index]))[0].as_py()
            found = "no value" if value in (None, "") else repr(value)[:60]
            raise CellError(int(self.row[index]), self.names[role], f"expected {expected}, found {found}")

    def _cells_at(self, role: str, rows: np.ndarray) -> pa.Array:
        cells, ends = self.cells[role], self.run_ends.get(role)
        if ends is None:
            return cells.take(rows)
        if len(rows) == len(ends) and rows[0] == 0 and (rows[1:] == ends[:-1]).all():  # the first of each run
            return cells
        return cells.take(np.searchsorted(ends, rows, "right"))


def _expand(values: np.ndarray, ends: np.ndarray | None) -> np.ndarray:
    return values if ends is None or len(ends) == ends[-1] else np.repeat(values, np.diff(ends, prepend=0))


def _reduce(columns: dict[str, str], table: pa.Table) -> Part:
    """Keep what belongs to a precursor once for each stretch of rows that repeats it. The table stands for the file."""
    rows = _Rows.of_table(columns, table).without_blanks()
    is_first = np.zeros(len(rows.row), bool)
    is_first[:1] = True
    for role in rows.cells.keys() & _PRECURSOR_ROLES:
        is_first[rows.changes(role)] = True
    firsts = np.flatnonzero(is_first)
    counts = np.diff(firsts, append=len(is_first)).astype(np.int32)
    peaks = _peaks(rows)
    first_rows = rows.take(firsts, (*_PRECURSOR_ROLES, "mobility", "cross_section"))
    return Part(_spectra(first_rows, counts, peaks.strengths(counts)), peaks, len(rows.row), share_read=1.0)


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
    return np.fmin(np.fmax(values, 0), 255).astype(np.uint8)
