"""Reports of any format and spelling, streamed into one Parquet file with standard column names."""

import json
import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.quant import columns
from osprey_gpu.quant.columns import BATCH, SAMPLE_ID, SAMPLE_ID_SEPARATOR, SOURCE, Merged
from osprey_gpu.quant.database import BATCH_ROWS, EMPTY_SAMPLES_KEY, empty_samples
from osprey_gpu.quant.replicates import Replicates, listed
from osprey_gpu.quant.settings import Data
from osprey_gpu.text.cells import SPREADSHEET_ERRORS, parse_flag, parse_number
from osprey_gpu.text.tables import TextTable, open_table

log = logging.getLogger(__name__)

FORMAT_VERSION = 2
SOURCES_KEY = b"osprey_gpu.quant.sources"
TEXT = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class _Report:
    path: Path
    layout: TextTable | None  # None for Parquet
    names: dict[str, str]  # the file's name of each column, by its standard name
    types: dict[str, pa.DataType]  # by standard name


def merge_reports(paths: Sequence[Path], output: Path, settings: Data, reuse: bool = False) -> Merged:
    """With `reuse`, an `output` that was made from the same, unchanged files is kept."""
    if not paths:
        raise OspreyError("no reports were given")
    if repeated := [path for path, count in Counter(path.resolve() for path in paths).items() if count > 1]:
        raise InputError(repeated[0], "is given twice")
    reports = [_open(path) for path in paths]
    parts = columns.assign_parts({report.path: list(report.names) for report in reports}, settings)
    files = [(str(path.resolve()), path.stat().st_size, path.stat().st_mtime_ns) for path in paths]
    fingerprint = json.dumps({"version": FORMAT_VERSION, "files": files, "columns": parts}).encode()
    if reuse and _stored_fingerprint(output) == fingerprint:
        log.info("Reused %s: the reports have not changed", output.name)
    else:
        _write(reports, output, parts, fingerprint)
    if empty := empty_samples(output):
        log.warning("These replicates have no area at all, and are left out: %s", listed(set(empty)))
    return Merged(output, parts)


def _write(reports: Sequence[_Report], output: Path, parts: Mapping[str, str], fingerprint: bytes) -> None:
    schema, paths = _schema(reports, parts), [report.path for report in reports]
    rows, seen, measured = 0, set(), set()
    # Without Arrow's own copy of the schema, other readers see plain text and not dictionaries.
    options = {"store_schema": False, "use_dictionary": [f.name for f in schema if f.type != pa.float64()]}
    with atomic_path(output) as temporary, pq.ParquetWriter(temporary, schema, **options) as writer:
        for report, name in zip(reports, _document_names(paths), strict=True):
            before, found = rows, Replicates(report.path, parts["sample"])
            for table in _read(report, schema):
                writer.write_table(_standardized(table, report, name, schema, parts, found))
                rows += len(table)
            if rows == before:
                raise InputError(report.path, "has no rows")
            found.check()
            seen |= found.seen
            measured |= found.measured
        writer.add_key_value_metadata(
            {SOURCES_KEY: fingerprint, EMPTY_SAMPLES_KEY: json.dumps(sorted(seen - measured))}
        )
    log.info("Merged %s rows from %s", f"{rows:,}", ", ".join(path.name for path in paths))


def is_parquet(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(4) == b"PAR1" or path.suffix.lower() == ".parquet"
    except OSError as error:
        raise InputError(path, f"cannot be read: {error.strerror}") from None


def _open(path: Path) -> _Report:
    layout = None if is_parquet(path) else open_table(path, columns.KNOWN)
    try:
        schema = pa.schema(dict.fromkeys(layout.columns, TEXT)) if layout else pq.read_schema(path)
    except (pa.ArrowException, OSError) as error:
        raise InputError(path, f"is not a whole Parquet file: {error}") from None
    names = {columns.standard_name(name): name for name in schema.names}
    if SOURCE not in names:  # then this is no merged report, and its Sample Id is the instrument's
        names.pop(SAMPLE_ID, None)
    return _Report(path, layout, names, {ours: schema.field(theirs).type for ours, theirs in names.items()})


def _stored_fingerprint(path: Path) -> bytes | None:
    try:
        return (pq.read_metadata(path).metadata or {}).get(SOURCES_KEY)
    except (pa.ArrowException, OSError):
        return None


def _document_names(paths: Sequence[Path]) -> list[str]:
    """Each file's stem, which names its batch; with its folder, or else its number, where stems are the same."""
    stems = [Path(path.name.removesuffix(".gz")).stem for path in paths]
    within = [f"{path.resolve().parent.name}_{stem}" for path, stem in zip(paths, stems, strict=True)]
    return [
        stem if stems.count(stem) == 1 else longer if within.count(longer) == 1 else f"{stem}_{number}"
        for number, (stem, longer) in enumerate(zip(stems, within, strict=True), 1)
    ]


def _schema(reports: Sequence[_Report], parts: Mapping[str, str]) -> pa.Schema:
    """Every column of every report. One that is not known keeps its type if that is a number in all of them."""
    fixed = dict.fromkeys(columns.OTHER_NUMBERS, pa.float64()) | dict.fromkeys(columns.FLAGS, pa.bool_())
    for part, name in parts.items():
        fixed[name] = pa.float64() if part in columns.NUMERIC_PARTS else TEXT
        if part in columns.INTEGER_PARTS:
            fixed[name] = pa.int64()
    types = {}
    for name in dict.fromkeys(name for report in reports for name in report.names):
        kind, *others = {report.types[name] for report in reports if name in report.types}
        types[name] = fixed.get(name, kind if not others and (pa.types.is_primitive(kind) or kind.num_fields) else TEXT)
    return pa.schema(types | dict.fromkeys((BATCH, SOURCE, SAMPLE_ID), TEXT))


def _read(report: _Report, schema: pa.Schema) -> Iterator[pa.Table]:
    if report.layout:
        numeric = {name: schema.field(name).type in (pa.float64(), pa.int64()) for name in report.names}
        types = {own: pa.float64() if numeric[name] else pa.string() for name, own in report.names.items()}
        yield from (batch.table for batch in report.layout.batches(types, threads=2, block_bytes=1 << 24))
        return
    texts = [report.names[name] for name, kind in report.types.items() if kind in (pa.string(), pa.large_string())]
    try:
        with pq.ParquetFile(report.path, read_dictionary=texts) as file:
            yield from (pa.table(batch) for batch in file.iter_batches(BATCH_ROWS))
    except (pa.ArrowException, OSError) as error:
        raise InputError(report.path, f"is damaged: {error}") from None


def _standardized(
    table: pa.Table, report: _Report, document: str, schema: pa.Schema, parts: Mapping[str, str], found: Replicates
) -> pa.Table:
    values = {}
    for name, own in report.names.items():
        try:
            values[name] = _converted(table[own].combine_chunks(), schema.field(name).type)
        except (pa.ArrowException, ValueError) as error:
            raise InputError(report.path, f"column {own}: {error}") from None
    if (ion := parts.get("ion")) in values:  # later steps know the precursor's isotopes by Skyline's spelling
        words = pc.replace_substring_regex(values[ion].dictionary, "(?i)^precursor", "precursor")
        values[ion] = pa.DictionaryArray.from_arrays(values[ion].indices, words)
    for name in (BATCH, SOURCE):
        values.setdefault(name, pa.DictionaryArray.from_arrays(np.zeros(len(table), np.int32), [document]))
    if SAMPLE_ID not in values:
        samples = values[parts["sample"]] = found.names(values[parts["sample"]], values.get(parts.get("file", "")))
        ids = pc.binary_join_element_wise(samples.dictionary, document, SAMPLE_ID_SEPARATOR)
        values[SAMPLE_ID] = pa.DictionaryArray.from_arrays(samples.indices, ids)
    found.count(values[SAMPLE_ID], values[parts["peptide"]], values[parts["area"]])
    arrays = [values[item.name] if item.name in values else pa.nulls(len(table), item.type) for item in schema]
    return pa.table(arrays, schema=schema)


def _converted(values: pa.Array, kind: pa.DataType) -> pa.Array:
    is_text = pa.types.is_dictionary(values.type) or values.type in (pa.string(), pa.large_string())
    if kind != TEXT and not is_text:
        return values.cast(kind)
    coded = values.dictionary_encode()
    words = pc.utf8_trim_whitespace(coded.dictionary.cast(pa.string()))
    if kind != TEXT:
        parse = parse_flag if kind == pa.bool_() else parse_number
        return pa.array(map(parse, words.to_pylist())).take(coded.indices).cast(kind)
    absent = pc.is_in(words, pa.array(["", *SPREADSHEET_ERRORS]))
    indices = coded.indices.cast(pa.int32())
    if pc.any(absent).as_py():
        indices = pc.if_else(absent.take(indices), None, indices)
    return pa.DictionaryArray.from_arrays(indices, words)
