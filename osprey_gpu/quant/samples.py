"""What is known of each sample: from metadata files first, then from the reports, then from its name."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from osprey_gpu.errors import InputError
from osprey_gpu.quant.batches import assign_batches
from osprey_gpu.quant.columns import SAMPLE_ID, SOURCE, Merged, quoted
from osprey_gpu.quant.database import fetch
from osprey_gpu.quant.settings import Annotations, QuantSettings
from osprey_gpu.results.sample_sheet import FILE_COLUMNS, MAIN_COLUMNS, SAMPLE_TYPES, Row, cell, read_sheet, run_name
from osprey_gpu.text.cells import column_key

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Samples:
    """In the order of the matrices' columns. The arrays hold text."""

    ids: np.ndarray  # name__@__report, which names the sample's column in the outputs
    names: np.ndarray
    types: np.ndarray  # experimental, reference, qc or blank
    batches: np.ndarray
    annotations: dict[str, np.ndarray] = field(default_factory=dict)  # the metadata's other columns
    batch_source: str = ""

    def __len__(self) -> int:
        return len(self.ids)

    def take(self, chosen: np.ndarray) -> "Samples":
        annotations = {name: values[chosen] for name, values in self.annotations.items()}
        arrays = (values[chosen] for values in (self.ids, self.names, self.types, self.batches))
        return replace(Samples(*arrays), annotations=annotations, batch_source=self.batch_source)

    def table(self) -> pa.Table:
        main = {"sample_id": self.ids, "sample": self.names, "sample_type": self.types, "batch": self.batches}
        return pa.table({name: values.tolist() for name, values in (main | self.annotations).items()})


def find_samples(database: Any, merged: Merged, metadata: Sequence[Path], settings: QuantSettings) -> Samples:
    parts = ", ".join(f"{merged.sql(part)} AS {part}" for part in ("file", "acquired", "sample_type"))
    found = fetch(
        database,
        f"""SELECT DISTINCT {quoted(SAMPLE_ID)} AS id, {merged.sql("sample")} AS name, {quoted(SOURCE)} AS document,
            coalesce({merged.sql("batch")}, {quoted(SOURCE)}) AS batch, {parts}
            FROM source WHERE id IS NOT NULL ORDER BY ALL""",
    )
    first: dict[str, Row] = {}
    for row in found.to_pylist():
        first.setdefault(row["id"], {key: value or "" for key, value in row.items()})
    return describe_samples(list(first.values()), metadata, settings)


def describe_samples(found: Sequence[Row], metadata: Sequence[Path], settings: QuantSettings) -> Samples:
    """`found` has each sample's id, name, document and batch, and perhaps its file, acquired time and sample_type."""
    given = _match(found, metadata)
    types = [
        row.get("sample_type") or _inferred_type(sample, settings.sample_annotations)
        for sample, row in zip(found, given, strict=True)
    ]
    batches, source = assign_batches(
        [row.get("batch", "") for row in given],
        [sample["batch"] for sample in found],
        [sample.get("acquired", "") for sample in found],
        settings.batch_estimation,
    )
    others = dict.fromkeys(name for row in given for name in row if name not in ("sample", *MAIN_COLUMNS))
    annotations = {name: np.array([row.get(name, "") for row in given]) for name in others}
    ids, names = ([sample[key] for sample in found] for key in ("id", "name"))
    return Samples(np.array(ids), np.array(names), np.array(types), np.array(batches), annotations, source)


def _match(found: Sequence[Row], metadata: Sequence[Path]) -> list[Row]:
    """Each sample's metadata, from all files; empty if it has none."""
    sheets = [_Sheet(path) for path in metadata]
    given = [_joined(sample, sheets) for sample in found]
    unmatched = [sample["name"] for sample, row in zip(found, given, strict=True) if not row]
    if metadata and unmatched and len(unmatched) == len(found):
        raise InputError(metadata[0], f"names none of the samples in the reports, such as {unmatched[0]!r}")
    if metadata and unmatched:
        log.warning("%d samples are not in the metadata: %s", len(unmatched), ", ".join(unmatched[:10]))
    return given


class _Sheet:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.by_name: dict[str, list[Row]] = defaultdict(list)
        self.by_file: dict[str, list[Row]] = defaultdict(list)
        for row in read_sheet(path):
            for key in {row["sample"], row.get("sample_id", ""), Path(row["sample"]).stem} - {""}:
                self.by_name[key].append(row)
            if file := run_name(cell(row, FILE_COLUMNS) or row["sample"]):
                self.by_file[file].append(row)

    def rows(self, sample: Row) -> list[Row]:
        """By its id, else by its name or file. Of a sample in fractions, the first file speaks for all."""
        of_file = self.by_file.get(run_name(sample.get("file") or sample["name"]), [])
        rows = self.by_name.get(sample["id"]) or self.by_name.get(sample["name"]) or of_file
        rows = [row for row in rows if row["sample"] == sample["name"]] or rows
        rows = [row for row in rows if row in of_file] or rows
        # The same name on several plates is told apart by its batch.
        return [row for row in rows if row.get("batch") in (sample["document"], sample["batch"])] or rows


def _joined(sample: Row, sheets: Sequence[_Sheet]) -> Row:
    rows = [(sheet.path, row) for sheet in sheets for row in sheet.rows(sample)]
    joined: Row = {}
    for path, row in rows:
        for name, value in row.items():
            if value and joined.setdefault(name, value) != value and name not in ("sample", "sample_id"):
                cause = f"{sample['name']} has two values of {name}, {joined[name]!r} and {value!r}"
                raise InputError(path, f"{cause}; tell samples of one name apart by a sample_id such as {sample['id']}")
    return joined


def _inferred_type(sample: Row, patterns: Annotations) -> str:
    reported = SAMPLE_TYPES.get(column_key(sample.get("sample_type", "")))
    if reported and column_key(sample["sample_type"]) != "unknown":  # Skyline's default says nothing
        return reported
    for kind, marks in (("reference", patterns.reference_pattern), ("qc", patterns.qc_pattern)):
        if any(mark in sample["name"] for mark in marks):
            return kind
    return "experimental"
