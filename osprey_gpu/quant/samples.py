"""What is known of each sample: from metadata files first, then from the reports, then from its name."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from osprey_gpu.errors import InputError
from osprey_gpu.quant.batches import assign_batches
from osprey_gpu.quant.columns import SAMPLE_ID, SOURCE, Merged, quoted
from osprey_gpu.quant.database import fetch
from osprey_gpu.quant.merge import is_parquet
from osprey_gpu.quant.settings import Annotations, QuantSettings
from osprey_gpu.quant.tables import unguarded
from osprey_gpu.text_tables import column_key, read_table

log = logging.getLogger(__name__)

SAMPLE_TYPES = {  # by column_key, with Skyline's names for them
    **dict.fromkeys(("experimental", "unknown"), "experimental"),
    **dict.fromkeys(("reference", "standard"), "reference"),
    **dict.fromkeys(("qc", "qualitycontrol"), "qc"),
    **dict.fromkeys(("blank", "solvent", "doubleblank"), "blank"),
}
METADATA_COLUMNS = {
    "sample_id": ("sample_id",),
    "sample": ("sample", "Replicate Name", "Replicate", "File Name", "Sample Name", "run", "sample_id"),
    "sample_type": ("sample_type",),
    "batch": ("batch", "Batch Name"),
}

Row = dict[str, str]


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
    others = dict.fromkeys(name for row in given for name in row if name not in METADATA_COLUMNS)
    annotations = {name: np.array([row.get(name, "") for row in given]) for name in others}
    ids, names = ([sample[key] for sample in found] for key in ("id", "name"))
    return Samples(np.array(ids), np.array(names), np.array(types), np.array(batches), annotations, source)


def read_metadata(path: Path) -> list[Row]:
    """The rows of a metadata file, with the keys of METADATA_COLUMNS for those columns."""
    try:
        known = [name for names in METADATA_COLUMNS.values() for name in names]
        table = pq.read_table(path) if is_parquet(path) else read_table(path, known)
    except pa.ArrowException as error:
        raise InputError(path, f"is not a whole Parquet file: {error}") from None
    by_key = {column_key(name): name for name in table.column_names}
    roles = {}
    for role, names in METADATA_COLUMNS.items():
        if present := [by_key[column_key(name)] for name in names if column_key(name) in by_key]:
            roles[role] = present[0]
    if "sample" not in roles:
        raise InputError(path, "has no column of sample names: call one 'sample', 'Replicate Name' or 'File Name'")
    roles |= {name: name for name in table.column_names if name not in roles.values()}
    rows = [
        {role: "" if row[name] is None else unguarded(str(row[name])) for role, name in roles.items()}
        for row in table.to_pylist()
    ]
    for row in rows:
        if kind := row.get("sample_type"):
            if column_key(kind) not in SAMPLE_TYPES:
                raise InputError(
                    path, f"{row['sample']}: the type {kind!r} is not experimental, reference, qc or blank"
                )
            row["sample_type"] = SAMPLE_TYPES[column_key(kind)]
    return rows


def _match(found: Sequence[Row], metadata: Sequence[Path]) -> list[Row]:
    """Each sample's metadata, from all files; empty if it has none."""
    index: dict[str, list[tuple[Path, Row]]] = defaultdict(list)
    for path in metadata:
        for row in read_metadata(path):
            for key in {row["sample"], row.get("sample_id", ""), Path(row["sample"]).stem} - {""}:
                index[key].append((path, row))
    given = [_joined(sample, index) for sample in found]
    unmatched = [sample["name"] for sample, row in zip(found, given, strict=True) if not row]
    if metadata and unmatched and len(unmatched) == len(found):
        raise InputError(metadata[0], f"names none of the samples in the reports, such as {unmatched[0]!r}")
    if metadata and unmatched:
        log.warning("%d samples are not in the metadata: %s", len(unmatched), ", ".join(unmatched[:10]))
    return given


def _joined(sample: Row, index: dict[str, list[tuple[Path, Row]]]) -> Row:
    rows = index.get(sample["id"]) or index.get(sample["name"]) or index.get(sample.get("file", ""), [])
    # The same name on several plates is told apart by its batch.
    rows = [item for item in rows if item[1]["sample"] == sample["name"]] or rows
    rows = [item for item in rows if item[1].get("batch") in (sample["document"], sample["batch"])] or rows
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
