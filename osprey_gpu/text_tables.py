"""Users' tables, however they were saved: any delimiter, decimal commas, a title above the header, blank rows.

Arrow parses a block of lines at a time. A block that it refuses is parsed again, cell by cell, which either
mends it or names the row and column at fault.
"""

import csv
import io
import re
from collections import Counter, deque
from collections.abc import Callable, Collection, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from osprey_gpu.errors import InputError
from osprey_gpu.text_files import decode, line_blocks, warn_of_code_page

BLOCK_BYTES = 1 << 21
MISSING = ("", "NA", "N/A", "#N/A", "n/a", "NaN", "nan", "NULL", "null", "None")
_HEAD_BYTES, _HEAD_ROWS, _TITLE_ROWS = 1 << 18, 300, 50
_DELIMITERS = "\t;,|"
_NOT_ALPHANUMERIC = re.compile(r"[\W_]")
_LINE_END = re.compile(rb"\r\n|\r|\n")
_PLAIN_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)(e[+-]?\d+)?|[+-]?inf(inity)?", re.IGNORECASE | re.ASCII)

Types = Mapping[str, pa.DataType]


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

    def batches(
        self,
        types: Types,
        threads: int = 1,
        parse: Callable[["TextTable", bytes, Types], pa.Table] | None = None,
        block_bytes: int = BLOCK_BYTES,
    ) -> Iterator[Batch]:
        """The columns named in `types`, which are text or floating point, in the file's order."""
        row, warned = self.header_row + 1, False
        for block, share, parsed in self._parse_ahead(types, threads, parse or parse_block, block_bytes):
            try:
                table = parsed.result()
            except pa.ArrowInvalid:
                text, is_guess = decode(block)
                if is_guess and not warned:
                    warn_of_code_page(self.path)
                    warned = True
                table = self._parse_by_cell(text, types, row)
            yield Batch(table, row, share)
            row += table.num_rows

    def _parse_ahead(
        self, types: Types, threads: int, parse: Callable[["TextTable", bytes, Types], pa.Table], block_bytes: int
    ) -> Iterator[tuple[bytes, float, Future[pa.Table]]]:
        ahead: deque[tuple[bytes, float, Future[pa.Table]]] = deque()
        skip, workers = self.header_row, max(1, min(threads, 8))
        with ThreadPoolExecutor(workers) as pool:
            for block, share in line_blocks(self.path, block_bytes):
                while skip and block:
                    end = _LINE_END.search(block)
                    block, skip = block[end.end() :] if end else b"", skip - 1
                if block:
                    ahead.append((block, share, pool.submit(parse, self, block, types)))
                if len(ahead) >= workers + (threads > 1):
                    yield ahead.popleft()
            yield from ahead

    def _parse_by_cell(self, text: str, types: Types, first_row: int) -> pa.Table:
        places = {name: self.columns.index(name) for name in types}
        is_text = {name: not pa.types.is_floating(kind) for name, kind in types.items()}
        values: dict[str, list] = {name: [] for name in types}
        row = first_row
        try:
            for cells in csv.reader(io.StringIO(text, newline=""), delimiter=self.delimiter, skipinitialspace=True):
                cells = self._fit(cells, row)
                for name, place in places.items():
                    values[name].append(cells[place] if is_text[name] else self._number(cells[place], row, name))
                row += 1
        except csv.Error as error:
            raise InputError(self.path, f"row {row}: {error}; is a quote left open?") from None
        return pa.table({name: pa.array(values[name], kind) for name, kind in types.items()})

    def _fit(self, cells: list[str], row: int) -> list[str]:
        """A row at the header's width. Comments and repeats of the header become blank."""
        width = len(self.columns)
        if any(cell.strip() for cell in cells[width:]):
            raise InputError(self.path, f"row {row} has {len(cells)} cells, but the header has {width}")
        is_comment = bool(cells) and cells[0].startswith("#") and not any(cells[1:])
        if is_comment or tuple(cell.strip(" \ufeff") for cell in cells[:3]) == self.columns[:3] or cells == ["\x1a"]:
            cells = []
        return cells + [""] * (width - len(cells))

    def _number(self, cell: str, row: int, column: str) -> float | None:
        try:
            return parse_number(cell, self.decimal)
        except ValueError as error:
            raise InputError(self.path, f"row {row}, column {column}: {error}") from None


def parse_block(layout: TextTable, block: bytes, types: Types) -> pa.Table:
    """Whole lines of a table, parsed strictly."""
    quoted = b'"' in block
    return pyarrow.csv.read_csv(
        pa.BufferReader(block),
        pyarrow.csv.ReadOptions(column_names=layout.columns, use_threads=False, block_size=len(block) + 1),
        pyarrow.csv.ParseOptions(
            delimiter=layout.delimiter, quote_char=quoted and '"', newlines_in_values=quoted, ignore_empty_lines=False
        ),
        pyarrow.csv.ConvertOptions(
            column_types=dict(types), include_columns=list(types), null_values=MISSING, decimal_point=layout.decimal
        ),
    )


def column_key(name: str) -> str:
    """A column's name without letter case, spaces and punctuation: `Precursor.Mz` and `precursor m/z` are one."""
    return _NOT_ALPHANUMERIC.sub("", name.casefold())


def open_table(path: str | Path, known: Collection[str] = ()) -> TextTable:
    """Find a table's layout. The header is the row that has the most of the `known` column names, if any has some."""
    path = Path(path)
    head, _ = next(line_blocks(path, _HEAD_BYTES), (b"", 1.0))
    lines = [decode(line)[0] for line in _LINE_END.split(head, _HEAD_ROWS)[:_HEAD_ROWS]]
    if not any(line.strip() for line in lines):
        raise InputError(path, "is empty")
    present = [mark for mark in _DELIMITERS if mark == "\t" or mark.encode() in head]
    splits = {mark: [_split(line, mark) for line in lines[: 2 * _TITLE_ROWS]] for mark in present}
    delimiter, header = _find_header(splits, {column_key(name) for name in known})
    rows = [tuple(cells) for line in lines[header + 1 :] if any(cells := _split(line, delimiter))]
    columns: list[str] = []
    for number, name in enumerate(splits[delimiter][header], 1):
        columns.append(name if name and name not in columns else f"{name} (column {number})".strip())
    return TextTable(path, tuple(columns), delimiter, _decimal_mark(rows), header + 1, tuple(rows))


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
        columns[name] = pc.utf8_trim_whitespace(table[name]) if is_text else table[name]
        filled = pc.or_(filled, pc.not_equal(columns[name], "") if is_text else pc.is_valid(columns[name]))
    return pa.table(columns).filter(filled)


def parse_number(cell: str, decimal: str = ".") -> float | None:
    """A number as a person or a spreadsheet writes it, None for a missing one, or ValueError."""
    text = cell.strip().replace("\u2212", "-")
    if text in MISSING:
        return None
    grouping = "[ '\u2019\u00a0\u202f" + ("." if decimal == "," else ",") + "]"
    grouped = re.fullmatch(rf"[+-]?[1-9]\d{{0,2}}({grouping}\d{{3}})+({re.escape(decimal)}\d*)?", text)
    if grouped:
        text = re.sub(grouping, "", text)
    elif decimal == ",":
        text = text if "," in text else text.replace(".", ",")
    text = text.replace(decimal, ".")
    if not _PLAIN_NUMBER.fullmatch(text):
        hint = f" (the table's decimal mark is '{decimal}')" if re.fullmatch(r"[-+\d.,]*\d", text) else ""
        raise ValueError(f"{cell[:60]!r} is not a number{hint}")
    return float(text)


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _find_header(splits: Mapping[str, list[list[str]]], known: set[str]) -> tuple[str, int]:
    """The delimiter and the header's index. Without known names: the first full row as wide as most rows."""
    best, best_score = ("\t", 0), (-1, 0.0)
    for delimiter, rows in splits.items():
        filled = [(index, cells) for index, cells in enumerate(rows) if any(cells)]
        widths = Counter(len(cells) for _, cells in filled)
        for index, cells in islice(filled, _TITLE_ROWS):
            names = len(known.intersection(map(column_key, cells))) if known else 0
            is_full = len(cells) > 1 and sum(map(bool, cells)) > len(cells) / 2
            score = (names, widths[len(cells)] / len(filled) if is_full else 0.0)
            # Among rows that name equally many known columns, or fit equally well, the first stays.
            if score > best_score and not (names and names == best_score[0]):
                best, best_score = (delimiter, index), score
    return best


def _decimal_mark(rows: list[tuple[str, ...]]) -> str:
    """By the cells that leave no doubt: the mark in 1,234 may group thousands."""
    marks: Counter[str] = Counter()
    doubtful: Counter[str] = Counter()
    for cells in rows[:100]:
        for cell in cells:
            if match := re.fullmatch(r"[+-]?([\d., ']*\d)([.,])(\d+)([eE][+-]?\d+)?", cell[:40]):
                whole, mark, fraction, _ = match.groups()
                if mark not in whole:
                    may_group = len(fraction) == 3 and len(whole) <= 3 and whole[0] != "0"
                    (doubtful if may_group else marks)[mark] += 1
    marks = marks or doubtful
    return "," if marks[","] > marks["."] else "."
