"""Streams of Arrow tables as Parquet, TSV or CSV files."""

from collections.abc import Collection, Iterable, Sequence
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.files import atomic_path
from osprey_gpu.version import __version__

FORMAT_VERSION = 1
ROWS_AT_ONCE = 8000  # as text, which then stays in the processor's cache
SAMPLED_ROWS = 1000  # of a column, to see whether its values repeat
MAX_DISTINCT_SHARE = 0.25  # of those; with more, finding the repeats costs what it saves

# Where a spreadsheet starts a formula. In many countries it also starts a new cell at a semicolon.
_FORMULA = r"(^|;)(\s*[=+@-])"


def coded(indices: np.ndarray, names: pa.Array | Sequence[str]) -> pa.Array:
    """`names[indices]` without a copy of the text for every row."""
    return pa.DictionaryArray.from_arrays(indices.astype(np.int32), pa.array(names, pa.string()))


def repeated(text: str, rows: int) -> pa.Array:
    return coded(np.zeros(rows, np.int32), [text])


def write_table(tables: Iterable[pa.Table], path: Path) -> None:
    """Write one or more tables of one schema as Parquet, CSV or (for any other extension) TSV."""
    if path.suffix.lower() == ".parquet":
        write_parquet(tables, path)
    else:
        write_text(tables, path, "," if path.suffix.lower() == ".csv" else "\t")


def write_parquet(tables: Iterable[pa.Table], path: Path) -> None:
    import pyarrow.parquet as pq

    rest = iter(tables)
    first = next(rest)
    # Without the Arrow schema, readers see plain text where we hold dictionaries.
    options = {
        "store_schema": False,
        "compression": "zstd",
        "use_dictionary": [field.name for field in first.schema if not pa.types.is_floating(field.type)],
    }
    with atomic_path(path) as temporary, pq.ParquetWriter(temporary, first.schema, **options) as writer:
        writer.add_key_value_metadata({"osprey_gpu.version": __version__, "osprey_gpu.format": str(FORMAT_VERSION)})
        for table in chain([first], rest):
            if len(table):
                writer.write_table(table)


def write_text(tables: Iterable[pa.Table], path: Path, delimiter: str = "\t", verbatim: Collection[str] = ()) -> None:
    """UTF-8 with a header line. Arrow's own writer either quotes all text or refuses any that needs quotes.

    Text that a spreadsheet would run as a formula gets a leading apostrophe, except in the `verbatim` columns.
    """
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        for number, table in enumerate(tables):
            if number == 0:
                header = _cells(pa.array(table.column_names), delimiter)  # quantities have samples' names here
                file.write(f"{delimiter.join(header.to_pylist())}\n".encode())
            for batch in table.to_batches(ROWS_AT_ONCE):
                if len(batch):
                    cells = [
                        column if name in verbatim else _cells(column, delimiter)
                        for name, column in zip(batch.schema.names, batch.columns, strict=True)
                    ]
                    lines = pc.binary_join_element_wise(*cells, delimiter, null_handling="replace")
                    file.write(_joined(lines, "\n").as_buffer())
                    file.write(b"\n")


def _joined(texts: pa.Array, separator: str) -> pa.Scalar:
    return pc.binary_join(pa.ListArray.from_arrays([0, len(texts)], texts), separator)[0]


def _repeats(column: pa.Array) -> bool:
    sample = column[:SAMPLED_ROWS]
    return len(sample.unique()) < MAX_DISTINCT_SHARE * len(sample)


def _cells(column: pa.Array, delimiter: str) -> pa.Array:
    if pa.types.is_floating(column.type) and _repeats(column):  # as q-values do; spelling a float is slow
        column = column.dictionary_encode()
    if pa.types.is_dictionary(column.type):
        return _cells(column.dictionary, delimiter).take(column.indices)
    text = column.cast(pa.string())
    if not (pa.types.is_string(column.type) or pa.types.is_large_string(column.type)):
        return text
    # One search of all cells together is faster than a search of each, and most columns need nothing more.
    if not pc.match_substring_regex(_joined(text.drop_null(), ";"), f'{_FORMULA}|["\t\r\n{delimiter}]').as_py():
        return text
    text = pc.replace_substring_regex(pc.replace_substring_regex(text, "[\t\r\n]", " "), _FORMULA, r"\1'\2")
    quoted = pc.binary_join_element_wise('"', pc.replace_substring(text, '"', '""'), '"', "")
    return pc.if_else(pc.match_substring_regex(text, f'["{delimiter}]'), quoted, text)
