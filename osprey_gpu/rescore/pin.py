"""Percolator's tab-separated input, plain or gzipped, parsed a block of lines at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.rescore.psms import Psms, key_codes
from osprey_gpu.text_files import decode, line_blocks, warn_of_code_page

BLOCK_BYTES = 4 << 20
KEY_COLUMNS = ("filename", "spectrafile", "scannr", "expmass")
NOT_FEATURES = (*KEY_COLUMNS, "label", "calcmass", "rt", "retentiontime")


@dataclass(frozen=True)
class _Layout:
    names: list[str]  # up to Proteins, which takes the rest of a line
    position: dict[str, int]  # by lower-case name
    features: list[int]

    @classmethod
    def of(cls, header: str) -> "_Layout":
        names = [name.strip() for name in header.rstrip().split("\t")]
        position = {name.lower(): index for index, name in enumerate(names)}
        if missing := [name for name in ("Label", "Peptide") if name.lower() not in position]:
            raise ValueError(f"is not a PIN file: its first line has no tab-separated {' or '.join(missing)} column")
        features = [index for index in range(1, position["peptide"]) if names[index].lower() not in NOT_FEATURES]
        if not features:
            raise ValueError("has no feature columns before Peptide")
        if repeated := [names[index] for index in features if names.count(names[index]) > 1]:
            raise ValueError(f"has more than one column named {repeated[0]}")
        proteins = max(position.get("proteins", 0), position["peptide"] + 1)
        return cls([*names[:proteins], "Proteins"], position, features)


class _Block:
    """Lines split into cells."""

    def __init__(self, lines: list[str], first_line: int, layout: _Layout) -> None:
        self.layout = layout
        text = pc.utf8_rtrim(pa.array(lines, pa.string()), "\t ")
        filled = np.asarray(pc.not_equal(text, ""))
        self.line_numbers = first_line + np.flatnonzero(filled)
        # The added tab gives a row without proteins its last cell.
        rows = pc.binary_join_element_wise(text.filter(filled), "", "\t")
        self.rows = pc.split_pattern(rows, "\t", max_splits=len(layout.names) - 1)
        cells = np.asarray(pc.list_value_length(self.rows))
        for row in np.flatnonzero(cells < len(layout.names))[:1]:
            raise ValueError(f"line {self.line_numbers[row]} has {cells[row] - 1} of {len(layout.names)} columns")

    def text(self, column: int) -> pa.Array:
        return pc.utf8_trim_whitespace(pc.list_element(self.rows, column))

    def numbers(self, column: int) -> np.ndarray:
        cells = self.text(column)
        try:
            values = cells.cast(pa.float64()).to_numpy()
        except pa.ArrowInvalid:
            values = np.array([_number(cell) for cell in cells.to_pylist()])
        self._require(np.isfinite(values), column, "a finite number")
        return values

    def table(self) -> pa.Table:
        position = self.layout.position
        label = self.numbers(position["label"])
        self._require(np.abs(label) == 1, position["label"], "1 (target) or -1 (decoy)")
        return pa.table(
            {
                "id": self.text(0),
                "peptide": self.text(position["peptide"]),
                "proteins": pc.replace_substring(self.text(len(self.layout.names) - 1), "\t", ";"),
                "is_decoy": label < 0,
            }
            | {
                name: self.numbers(position[name]) if name == "expmass" else self.text(position[name])
                for name in KEY_COLUMNS
                if name in position
            }
        )

    def _require(self, valid: np.ndarray, column: int, expected: str) -> None:
        for row in np.flatnonzero(~valid)[:1]:
            found = self.text(column)[row].as_py()[:40]
            raise ValueError(f"line {self.line_numbers[row]}: {self.layout.names[column]} is {found!r}, not {expected}")


def read_pin(path: Path) -> Psms:
    try:
        return _parse(path)
    except ValueError as error:
        raise InputError(path, str(error)) from error


def _parse(path: Path) -> Psms:
    layout, direction, tables, features = None, None, [], []
    for first_line, lines in _lines(path):
        if layout is None:
            layout, lines[0] = _Layout.of(lines[0]), ""
            if lines[1:] and lines[1].lower().startswith("defaultdirection"):
                direction, lines[1] = _default_direction(lines[1], layout), ""
        block = _Block(lines, first_line, layout)
        tables.append(block.table())
        features.append(np.column_stack([block.numbers(column) for column in layout.features]))
    if layout is None:
        raise ValueError("is empty")
    table = pa.concat_tables(tables)
    if len(table) == 0:
        raise ValueError("has a header but no PSMs")
    files = [table[name] for name in ("filename", "spectrafile") if name in table.column_names]
    spectrum = key_codes(*files, table["scannr"] if "scannr" in table.column_names else pa.array(np.arange(len(table))))
    precursor = key_codes(pa.array(spectrum), table["expmass"]) if "expmass" in table.column_names else spectrum
    names = tuple(layout.names[column] for column in layout.features)
    text, is_decoy = table.select(["id", "peptide", "proteins"]), np.asarray(table["is_decoy"])
    return Psms(path, text, is_decoy, spectrum, precursor, np.concatenate(features), names, direction)


def _lines(path: Path) -> Iterator[tuple[int, list[str]]]:
    """Blocks of lines, each with the number of its first."""
    first_line, warned = 1, False
    for block, _ in line_blocks(path, BLOCK_BYTES):
        text, is_guess = decode(block)
        if is_guess and not warned:
            warn_of_code_page(path)
            warned = True
        lines = text.replace("\r\n", "\n").replace("\r", "\n").removesuffix("\n").split("\n")
        yield first_line, lines
        first_line += len(lines)


def _default_direction(line: str, layout: _Layout) -> np.ndarray:
    """The row may stop early, and holds '-' where there is no weight."""
    cells = line.split("\t")
    weights = np.array([_number(cells[column]) if column < len(cells) else 0.0 for column in layout.features])
    return np.where(np.isfinite(weights), weights, 0.0)


def _number(text: str) -> float:
    try:
        return float(text)
    except ValueError:
        return np.nan
