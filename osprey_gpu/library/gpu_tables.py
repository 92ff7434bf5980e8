"""Large tables parsed on the GPU by cuDF, where the `rapids` extra is installed. Arrow does it otherwise."""

import io
import tempfile
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import pyarrow as pa

from osprey_gpu.text_tables import MISSING, TextTable, Types, parse_block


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
