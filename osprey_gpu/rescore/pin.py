"""Percolator's input, however it was saved. Its rows are ragged: the proteins take the rest of a line."""

import logging
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.errors import InputError
from osprey_gpu.rescore.merged_runs import runs_within
from osprey_gpu.rescore.psms import Psms, key_codes
from osprey_gpu.text.cells import MISSING, column_key, parse_number
from osprey_gpu.text.tables import Batch, TextTable, open_table

log = logging.getLogger(__name__)

BLOCK_BYTES = 4 << 20
_FILE_COLUMNS = ("filename", "spectrafile")
_TEXT_COLUMNS = ("specid", "peptide", "proteins", "scannr", *_FILE_COLUMNS)
_KNOWN_COLUMNS = (*_TEXT_COLUMNS, "label", "expmass", "calcmass")
_TIME_COLUMNS = ("rt", "retentiontime")  # as Percolator spells them: `retention_time` is some engines' feature
_DIRECTION_ROW = "defaultdirection"


@dataclass(frozen=True)
class _Pin:
    layout: TextTable
    names: dict[str, str]  # the file's name of each of _KNOWN_COLUMNS that it has
    features: tuple[str, ...]

    @property
    def types(self) -> dict[str, pa.DataType]:
        known = {name: pa.string() if key in _TEXT_COLUMNS else pa.float64() for key, name in self.names.items()}
        return known | dict.fromkeys(self.features, pa.float64())


def read_pin(path: Path) -> Psms:
    pin = _open(path)
    tables, features = [], []
    for batch in pin.layout.batches(pin.types, block_bytes=BLOCK_BYTES):
        known, values = _checked_rows(pin, batch)
        tables.append(known)
        features.append(values)
    if not sum(map(len, tables)):
        raise InputError(path, "has a header but no PSMs")
    table = pa.concat_tables(tables)
    is_decoy = table["label"].to_numpy() < 0
    spectrum = _spectra(path, table, is_decoy)
    precursor = key_codes(pa.array(spectrum), table["expmass"]) if "expmass" in pin.names else spectrum
    proteins = table["proteins"] if "proteins" in pin.names else pa.repeat("", len(table))
    text = pa.table({"id": table["specid"], "peptide": table["peptide"], "proteins": proteins})
    return Psms(path, text, is_decoy, spectrum, precursor, np.concatenate(features), pin.features, _direction(pin))


def _open(path: Path) -> _Pin:
    layout = open_table(path, _KNOWN_COLUMNS)
    columns = list(layout.columns)
    while len(columns) > 1 and _is_unnamed(columns[-1]):  # a spreadsheet pads the header to the longest row
        columns.pop()
    if column_key(columns[-1]) == "peptide" and "proteins" not in map(column_key, columns):
        columns.append("Proteins")
    names = {column_key(name): name for name in reversed(columns) if column_key(name) in _KNOWN_COLUMNS}
    if missing := [name for name in ("Label", "Peptide") if name.lower() not in names]:
        raise InputError(path, f"is not a PIN file: its header has no {' or '.join(missing)} column")
    names.setdefault("specid", columns[0])
    if columns.index(names["peptide"]) == len(columns) - 2 and columns[-1] not in names.values():
        names.setdefault("proteins", columns[-1])
    features = _features(path, columns, names)
    names.pop("calcmass", None)
    is_open_ended = columns[-1] == names.get("proteins")
    layout = replace(layout, columns=tuple(columns), is_open_ended=is_open_ended, notes=(_DIRECTION_ROW,))
    return _Pin(layout, names, features)


def _features(path: Path, columns: list[str], names: dict[str, str]) -> tuple[str, ...]:
    """The columns before Peptide that mean nothing else."""
    others = [
        name
        for name in columns
        if name not in names.values() and name.lower() not in _TIME_COLUMNS and not _is_unnamed(name)
    ]
    before_peptide = set(columns[: columns.index(names["peptide"])])
    features = tuple(name for name in others if name in before_peptide)
    if not features:
        raise InputError(path, "has no feature columns before Peptide")
    for name in features:
        if (first := name.rpartition(" (column ")[0]) in before_peptide:
            raise InputError(path, f"has more than one column named {first}")
    if unused := [name for name in others if name not in before_peptide]:
        log.warning("%s: features stand before Peptide, so these are not used: %s", path, ", ".join(unused))
    return features


def _is_unnamed(column: str) -> bool:
    return column.startswith("(column ")


def _checked_rows(pin: _Pin, batch: Batch) -> tuple[pa.Table, np.ndarray]:
    """The known columns and the features, without the blank rows."""
    known = {key: batch.table[name] for key, name in pin.names.items()}
    known |= {key: pc.utf8_trim_whitespace(known[key].cast(pa.string())) for key in _TEXT_COLUMNS if key in known}
    features = np.column_stack([batch.table[name].to_numpy() for name in pin.features])
    label = known["label"].to_numpy()
    has_peptide = np.asarray(pc.not_equal(known["peptide"], ""))
    is_filled = has_peptide | ~np.isnan(label) | ~np.isnan(features).all(axis=1)

    def require(name: str, is_valid: np.ndarray, expected: str) -> None:
        for row in np.flatnonzero(is_filled & ~is_valid)[:1]:
            value = batch.table[name][row].as_py()
            found = "no value" if value in (None, "") else repr(value)[:60]
            cause = f"row {batch.first_row + row}, column {name}: expected {expected}, found {found}"
            raise InputError(pin.layout.path, cause)

    require(pin.names["label"], np.abs(label) == 1, "1 (target) or -1 (decoy)")
    if "scannr" in known:
        require(pin.names["scannr"], ~np.asarray(pc.is_in(known["scannr"], pa.array(MISSING))), "a scan number")
    if "expmass" in known:
        require(pin.names["expmass"], np.isfinite(known["expmass"].to_numpy()), "a mass")
    for name, is_finite in zip(pin.features, np.isfinite(features).T, strict=True):
        require(name, is_finite, "a finite number")
    require(pin.names["peptide"], has_peptide, "a peptide")
    return pa.table(known).filter(is_filled), features[is_filled]


def _spectra(path: Path, table: pa.Table, is_decoy: np.ndarray) -> np.ndarray:
    """A code for each PSM's spectrum."""
    files = [table[key] for key in _FILE_COLUMNS if key in table.column_names]
    if "scannr" not in table.column_names:
        return key_codes(*files, pa.array(np.arange(len(table))))
    # Two runs seldom have one precursor mass at one scan number, so the mass keeps their PSMs from competing.
    has_masses = "expmass" in table.column_names and pc.count_distinct(table["expmass"]).as_py() > 1
    if not files and not has_masses:
        files = runs_within(path, table["specid"], table["scannr"], is_decoy)
    return key_codes(*files, table["scannr"])


def _direction(pin: _Pin) -> np.ndarray | None:
    """The row under the header may suggest weights. It may stop early, and holds '-' where there is none."""
    layout = pin.layout
    if not layout.head or column_key(layout.head[0][0]) != _DIRECTION_ROW:
        return None
    cells = dict(zip(layout.columns, layout.head[0], strict=False))
    weights = np.zeros(len(pin.features))
    for index, name in enumerate(pin.features):
        with suppress(ValueError):
            weights[index] = parse_number(cells.get(name, ""), layout.decimal) or 0.0
    return np.where(np.isfinite(weights), weights, 0.0)
