"""Users' tables, however they were saved: any delimiter, decimal commas, a title above the header, blank rows.

Arrow parses a block of lines at a time. A block that it refuses is parsed again, cell by cell, which either
mends it or names the row and column at fault.
"""

import csv
import io
import logging
from collections import deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import TypeVar

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from osprey_gpu.errors import InputError
from osprey_gpu.text.cells import MISSING, column_key, decimal_mark, parse_number
from osprey_gpu.text.files import LINE_END, decode, line_blocks, warn_of_code_page
from osprey_gpu.text.header import find_header

log = logging.getLogger(__name__)

BLOCK_BYTES = 1 << 21
MAX_ABSENT_CELLS = 10_000_000  # in a block: those of blank and short rows take memory, but no room in the file

T = TypeVar("T")
Types = Mapping[str, pa.DataType]
Parse = Callable[["TextTable", bytes, Types], pa.Table]


class CellError(ValueError):
    """A fault in one batch of a table, whose rows are counted from 0."""

    def __init__(self, row: int, column: str, cause: str) -> None:
        super().__init__(cause)
        self.row, self.column, self.cause = row, column, cause

    def in_file(self, path: Path, first_row: int) -> InputError:
        return InputError(path, f"row {first_row + self.row}, column {self.column}: {self.cause}")


@dataclass(frozen=True)
class Batch:
    table: pa.Table  # a row for each row of the file, blank ones too; text is not trimmed
    first_row: int  # as a spreadsheet numbers it
    share_read: float  # of the file, with this batch


@dataclass(frozen=True)
class TextTable:
    """The layout of a delimited file."""

    path: Path
    columns: tuple[str, ...]  # trimmed and distinct: a repeated or empty name gets its column's number
    delimiter: str
    decimal: str
    header_row: int  # from 1
    head: tuple[tuple[str, ...], ...]  # the first rows under the header
    is_open_ended: bool = False  # cells past the last column belong to it, and are joined by ';'
    notes: tuple[str, ...] = ()  # a row whose first cell has one of these as its `column_key` counts as blank

    def batches(self, types: Types, threads: int = 1, block_bytes: int = BLOCK_BYTES) -> Iterator[Batch]:
        """The columns named in `types`, which are text or floating point, in the file's order."""
        for table, first_row, share in self.map_batches(lambda table: table, types, threads, parse_block, block_bytes):
            yield Batch(table, first_row, share)

    def map_batches(
        self, convert: Callable[[pa.Table], T], types: Types, threads: int, parse: Parse, block_bytes: int
    ) -> Iterator[tuple[T, int, float]]:
        """What `convert` makes of each batch's table, with the batch's first row and the share of the file read.

        It runs in the thread that parsed the batch, before the rows above are counted, and may raise CellError.
        """

        def of_block(block: bytes) -> tuple[T, int]:
            table = parse(self, block, types)
            return convert(table), table.num_rows

        row, warned = self.header_row + 1, False
        for block, share, future in self._work_ahead(of_block, threads, block_bytes):
            try:
                if isinstance(future.exception(), pa.ArrowInvalid):
                    text, is_guess = decode(block)
                    if is_guess and not warned:
                        warn_of_code_page(self.path)
                        warned = True
                    table = self._parse_by_cell(text, types, row)
                    converted, rows = convert(table), table.num_rows
                else:
                    converted, rows = future.result()
            except CellError as error:
                raise error.in_file(self.path, row) from None
            yield converted, row, share
            row += rows

    def _work_ahead(
        self, of_block: Callable[[bytes], T], threads: int, block_bytes: int
    ) -> Iterator[tuple[bytes, float, Future[T]]]:
        ahead: deque[tuple[bytes, float, Future[T]]] = deque()
        skip, workers = self.header_row, max(1, min(threads, 8))
        with ThreadPoolExecutor(workers) as pool:
            for block, share in line_blocks(self.path, block_bytes):
                while skip and block:
                    end = LINE_END.search(block)
                    block, skip = block[end.end() :] if end else b"", skip - 1
                if block:
                    ahead.append((block, share, pool.submit(of_block, block)))
                if len(ahead) >= workers + (threads > 1):
                    yield ahead.popleft()
            yield from ahead

    def _parse_by_cell(self, text: str, types: Types, first_row: int) -> pa.Table:
        places = {name: self.columns.index(name) for name in types}
        is_text = {name: not pa.types.is_floating(kind) for name, kind in types.items()}
        values: dict[str, list] = {name: [] for name in types}
        row, cells_in_row = first_row, 0
        try:
            for cells in csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter, skipinitialspace=True):
                cells, cells_in_row = self._fit(cells, row), len(cells)
                for name, place in places.items():
                    values[name].append(cells[place] if is_text[name] else self._number(cells[place], row, name))
                row += 1
        except csv.Error as error:
            raise InputError(self.path, f"row {row}: {error}; is a quote left open?") from None
        if 1 < cells_in_row < len(self.columns) - self.is_open_ended and not text.endswith(("\n", "\r")):
            log.warning("%s ends in the middle of row %d; is the file cut short?", self.path, row - 1)
        return pa.table({name: pa.array(values[name], kind) for name, kind in types.items()})

    def _fit(self, cells: list[str], row: int) -> list[str]:
        """A row at the header's width. Comments, notes and repeats of the header become blank."""
        width = len(self.columns)
        if any(line.count(self.delimiter) >= max(width - 1, 1) for line in _later_lines(cells)):
            raise InputError(self.path, f"row {row}: a quote is left open, and takes in the rows below")
        is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
        is_note = bool(cells) and column_key(cells[0]) in self.notes
        if is_comment or is_note or self._repeats_header(cells, row) or cells == ["\x1a"]:
            cells = []
        if self.is_open_ended and len(cells) > width:
            cells = [*cells[: width - 1], ";".join(cell.strip() for cell in cells[width - 1 :] if cell.strip())]
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(self.path, f"row {row} has {len(cells)} cells, but the header has {width}")
        return cells + [""] * (width - len(cells))

    def _repeats_header(self, cells: list[str], row: int) -> bool:
        """As where files were joined end to end. Their columns have to be the same."""
        if tuple(cell.strip(' "\ufeff') for cell in cells[:3]) != self.columns[:3]:
            return False
        for cell, name in zip(cells[3:], self.columns[3:], strict=False):
            if "(column " not in name and column_key(cell) != column_key(name):
                raise InputError(self.path, f"row {row} is another header, with {cell[:60]!r} in place of {name!r}")
        return True

    def _number(self, cell: str, row: int, column: str) -> float | None:
        try:
            return parse_number(cell, self.decimal)
        except ValueError as error:
            raise InputError(self.path, f"row {row}, column {column}: {error}") from None


def parse_block(layout: TextTable, block: bytes, types: Types) -> pa.Table:
    """Whole lines of a table, parsed strictly."""
    lines = 1 + (block.count(b"\n", 0, -1) or block.count(b"\r", 0, -1))
    if lines * len(layout.columns) > len(block) + MAX_ABSENT_CELLS:
        raise InputError(layout.path, f"has blank or short rows that lack over {MAX_ABSENT_CELLS:,} cells: remove them")
    if layout.is_open_ended:
        block = _closed_rows(layout, block)
    quoted = b'"' in block
    if quoted and f'{layout.delimiter} "'.encode() in block:
        raise pa.ArrowInvalid("Arrow takes a quote after a space for text")
    table = pyarrow.csv.read_csv(
        pa.BufferReader(block),
        pyarrow.csv.ReadOptions(column_names=layout.columns, use_threads=False, block_size=len(block) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter, quote_char=quoted and '"', newlines_in_values=quoted, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict(types), include_columns=list(types), null_values=MISSING, decimal_point=layout.decimal
        ),
    )
    if quoted and table.num_rows < lines:
        raise pa.ArrowInvalid("a cell holds a line break, or a quote is left open")
    return table


def _closed_rows(layout: TextTable, block: bytes) -> bytes:
    """The lines of an open-ended table, with the rest of each made one quoted cell and with its notes blank."""
    width, delimiter = len(layout.columns), layout.delimiter
    lines = pa.array(block.splitlines(), pa.binary()).cast(pa.string())
    is_blank = pc.equal(lines, "")
    for note in layout.notes:
        is_blank = pc.or_(is_blank, pc.match_substring_regex(lines, f'^[" ]*{note}[" ]*[\\t,;|]', ignore_case=True))
    lines = pc.if_else(is_blank, delimiter * (width - 2), lines)
    # The added delimiter gives a row that lacks only its last cell that cell.
    cells = pc.split_pattern(pc.binary_join_element_wise(lines, "", delimiter), delimiter, max_splits=width - 1)
    rest = pc.utf8_trim(pc.list_element(cells, width - 1), f'{delimiter} "')
    rest = pc.replace_substring_regex(rest, f'[" ]*[{delimiter}][{delimiter}" ]*', ";")
    if pc.any(pc.match_substring(rest, '"')).as_py() or (delimiter != "\t" and b'"' in block):
        raise pa.ArrowInvalid("a delimiter may be quoted")
    start = pc.binary_join(pc.list_slice(cells, 0, width - 1), delimiter)
    rows = pc.binary_join_element_wise(start, f'{delimiter}"', rest, '"\n', "")
    return b"".join(rows.cast(pa.binary()).to_pylist())


def _later_lines(cells: list[str]) -> Iterator[str]:
    return (line for cell in cells if "\n" in cell for line in cell.split("\n")[1:])


def open_table(path: str | Path, known: Collection[str] = ()) -> TextTable:
    """Find a table's layout. The header is the row that has the most of the `known` column names, if any has some."""
    path = Path(path)
    columns, delimiter, header_row, head = find_header(path, known)
    return TextTable(path, columns, delimiter, decimal_mark(head), header_row, head)


def read_table(path: str | Path, known: Collection[str] = (), numbers: Collection[str] = ()) -> pa.Table:
    """A whole table without its blank rows: trimmed text, but float64 for the columns named in `numbers`."""
    layout = open_table(path, (*known, *numbers))
    numeric = {column_key(name) for name in numbers}
    types = {name: pa.float64() if column_key(name) in numeric else pa.string() for name in layout.columns}
    empty = pa.schema(types).empty_table()
    table = pa.concat_tables([empty, *(batch.table for batch in layout.batches(types))])
    columns, filled = {}, pa.scalar(False)
    for name, kind in types.items():
        is_text = kind == pa.string()
        columns[name] = pc.utf8_trim_whitespace(table[name]) if is_text else _nan_as_null(table[name])
        filled = pc.or_(filled, pc.not_equal(columns[name], "") if is_text else pc.is_valid(columns[name]))
    repeats = [pc.equal(columns[name], name) for name in layout.columns[:3] if types[name] == pa.string()]
    if len(repeats) > 1:  # the header again, which Arrow does not notice among text
        filled = pc.and_not(filled, reduce(pc.and_, repeats))
    return pa.table(columns).filter(filled)


def _nan_as_null(numbers: pa.ChunkedArray) -> pa.ChunkedArray:
    return pc.if_else(pc.is_nan(numbers), None, numbers)
