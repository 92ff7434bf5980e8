"""Finding the delimiter and the header of a user's table, which may stand under a title."""

import csv
from collections import Counter
from collections.abc import Collection, Mapping
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from osprey_gpu.errors import InputError
from osprey_gpu.text.cells import column_key
from osprey_gpu.text.files import LINE_END, decode, line_blocks

MAX_COLUMNS = 100_000
MAX_TITLE_ROWS = 50
_HEAD_BYTES, _HEAD_ROWS = 1 << 18, 300
_DELIMITERS = "\t;,|"


class Header(NamedTuple):
    columns: tuple[str, ...]  # trimmed and distinct: a repeated or empty name gets its column's number
    delimiter: str
    row: int  # from 1
    head: tuple[tuple[str, ...], ...]  # the first rows under it that are not blank


def find_header(path: Path, known: Collection[str]) -> Header:
    """The header is the row that has the most of the `known` column names, if any has some."""
    start, _ = next(line_blocks(path, _HEAD_BYTES), (b"", 1.0))
    lines = [decode(line)[0] for line in LINE_END.split(start, _HEAD_ROWS)[:_HEAD_ROWS]]
    if not any(line.strip() for line in lines):
        raise InputError(path, "is empty")
    if any(line.count(mark) >= MAX_COLUMNS for line in lines for mark in _DELIMITERS):
        raise InputError(path, f"has more than the limit of {MAX_COLUMNS:,} columns")
    present = [mark for mark in _DELIMITERS if mark == "\t" or mark.encode() in start]
    splits = {mark: [_split(line, mark) for line in lines[: 2 * MAX_TITLE_ROWS]] for mark in present}
    delimiter, index = _likeliest(splits, {column_key(name) for name in known})
    if not any(splits[delimiter][index]):
        raise InputError(path, f"has no header in its first {MAX_TITLE_ROWS} rows")
    columns: dict[str, None] = {}
    for number, name in enumerate(splits[delimiter][index], 1):
        columns[name if name and name not in columns else f"{name} (column {number})".strip()] = None
    head = [tuple(cells) for line in lines[index + 1 :] if any(cells := _split(line, delimiter))]
    return Header(tuple(columns), delimiter, index + 1, tuple(head))


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return []


def _likeliest(splits: Mapping[str, list[list[str]]], known: set[str]) -> tuple[str, int]:
    """The delimiter and the header's index. Without known names: the first full row as wide as most rows."""
    best, best_score = ("\t", 0), (-1, 0.0)
    for delimiter, rows in splits.items():
        filled = [(index, cells) for index, cells in enumerate(rows) if any(cells)]
        widths = Counter(len(cells) for _, cells in filled)
        for index, cells in islice(filled, MAX_TITLE_ROWS):
            names = len(known.intersection(map(column_key, cells))) if known else 0
            is_full = len(cells) > 1 and sum(map(bool, cells)) > len(cells) / 2
            score = (names, widths[len(cells)] / len(filled) if is_full else 0.0)
            # Among rows that name equally many known columns, or fit equally well, the first stays.
            if score > best_score and not (names and names == best_score[0]):
                best, best_score = (delimiter, index), score
    return best
