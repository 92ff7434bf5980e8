"""Large tables parsed on the GPU by cuDF, where the `rapids` extra is installed. Arrow does it otherwise."""

import io
import logging
import tempfile
from collections.abc import Iterator
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import pyarrow as pa

from osprey_gpu.library.plain_tables import parse_runs
from osprey_gpu.text_tables import MISSING, Batch, TextTable, Types, parse_block

if TYPE_CHECKING:
    from pyarrow.parquet import ParquetFile

log = logging.getLogger(__name__)

MIN_FILE_BYTES = 1 << 28  # Arrow has read a smaller file by the time that cuDF is imported
_BLOCK_BYTES, _HOST_BLOCK_BYTES = 1 << 27, 1 << 22


def is_installed() -> bool:
    return find_spec("cudf") is not None


def compare_with_arrow() -> str | None:
    """None if cuDF reads a small text table and a small Parquet file as Arrow does; otherwise what is wrong."""
    import pyarrow.parquet

    if not is_installed():
        return "cuDF is not installed; it comes with the `rapids` extra"
    layout = TextTable(Path(), ("Peptide", "Unused", "Mz", "Protein"), "\t", ".", 1, ())
    types = {"Protein": pa.string(), "Peptide": pa.string(), "Mz": pa.float64()}
    block = b'PEPC(UniMod:4)K\tx\t500.25\t"P1;P2"\r\nPEPTIDER\t\t1.25e2\t\r\nAK\ty\t-0.5\t007\n'
    expected = parse_block(layout, block, types)
    try:
        text = _read_csv(layout, block, types)
        with tempfile.TemporaryDirectory() as folder:
            pyarrow.parquet.write_table(expected, path := Path(folder) / "sample.parquet")
            parquet = _read_row_group(path, list(types), 0).cast(expected.schema)
    except Exception as error:  # the CUDA stack raises errors of many kinds
        return f"cuDF failed: {error}"
    for name, table in (("text", text), ("Parquet", parquet)):
        if not table.equals(expected):
            return f"cuDF reads {name} as {table.to_pydict()}, but Arrow as {expected.to_pydict()}"
    return None


def text_batches(layout: TextTable, types: Types, threads: int) -> Iterator[Batch]:
    if not _use_gpu(layout.path):
        return layout.batches(types, threads, parse_runs, _HOST_BLOCK_BYTES)
    is_working = True

    def parse(layout: TextTable, block: bytes, types: Types) -> pa.Table:
        nonlocal is_working
        try:
            table = _read_csv(layout, block, types) if is_working else None
        except Exception as error:
            table, is_working = None, False
            log.warning("cuDF failed on %s, so Arrow reads the rest: %s", layout.path, error)
        # cuDF makes a null of a cell that is no number; Arrow tells such cells from empty ones.
        if table is None or any(column.null_count for column in table.columns):
            return parse_block(layout, block, types)
        table.validate(full=True)  # of UTF-8
        return table

    return layout.batches(types, 1, parse, _BLOCK_BYTES)


def parquet_tables(path: Path, file: "ParquetFile", columns: list[str], batch_rows: int) -> Iterator[pa.Table]:
    on_gpu = _use_gpu(path)
    for group in range(file.num_row_groups):
        if on_gpu:
            try:
                table = _read_row_group(path, columns, group)
            except Exception as error:
                on_gpu = False
                log.warning("cuDF failed on %s, so Arrow reads the rest: %s", path, error)
        batches = table.to_batches(batch_rows) if on_gpu else file.iter_batches(batch_rows, [group], columns)
        yield from (pa.Table.from_batches([batch]) for batch in batches)


def _use_gpu(path: Path) -> bool:
    if path.stat().st_size < MIN_FILE_BYTES or not is_installed():
        return False
    if problem := compare_with_arrow():
        log.warning("Arrow reads %s on the CPU: %s", path.name, problem)
        return False
    log.info("cuDF reads %s on the GPU", path.name)
    return True


def _read_csv(layout: TextTable, block: bytes, types: Types) -> pa.Table:
    frame = import_module("cudf").read_csv(
        io.BytesIO(block),
        sep=layout.delimiter,
        decimal=layout.decimal,
        header=None,
        names=layout.columns,
        usecols=list(types),
        dtype={name: "str" if kind == pa.string() else "float64" for name, kind in types.items()},
        na_values=list(MISSING),
        keep_default_na=False,
        skip_blank_lines=False,
        compression=None,
    )
    table = frame.to_arrow(preserve_index=False)
    columns = {name: table[name].cast(kind) for name, kind in types.items()}
    return pa.table(
        {name: cells.fill_null("") if cells.type == pa.string() else cells for name, cells in columns.items()}
    )


def _read_row_group(path: Path, columns: list[str], group: int) -> pa.Table:
    frame = import_module("cudf").read_parquet(
        str(path), columns=columns, row_groups=[group], use_pandas_metadata=False
    )
    return frame.to_arrow(preserve_index=False).select(columns)
