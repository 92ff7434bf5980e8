"""Matrices as wide or long tables, written a slice at a time and read back."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.csv
import pyarrow.parquet as pq

from osprey_gpu.errors import InputError
from osprey_gpu.quant.blocks import row_slices
from osprey_gpu.results.sample_sheet import unguarded

WIDE_CELLS, LONG_CELLS = 1 << 22, 1 << 18  # in a row group


@dataclass(frozen=True)
class Quantities:
    """Peptides or proteins in samples."""

    about: pa.Table  # a row for each; the first column names it
    samples: np.ndarray  # their ids
    log2: np.ndarray


def wide(
    about: pa.Table, samples: np.ndarray, values: np.ndarray, rows: np.ndarray | None = None
) -> Iterator[pa.Table]:
    """`about`, then a column for each sample. `rows` picks the row of `values` for each row of `about`."""
    for part in row_slices(len(about), len(samples), WIDE_CELLS):
        cells = np.ascontiguousarray(values[part if rows is None else rows[part]].T)
        arrays = [*about[part].columns, *(pa.array(column, mask=np.isnan(column)) for column in cells)]
        yield pa.table(arrays, [*about.column_names, *samples.tolist()])


def long(
    about: pa.Table, samples: Mapping[str, np.ndarray], values: Mapping[str, np.ndarray], rows: np.ndarray | None = None
) -> Iterator[pa.Table]:
    """A row for each row of `about` in each sample, with the sample's labels and its cell of each matrix."""
    width = len(next(iter(samples.values())))
    labels = {name: pa.array(text.tolist()).dictionary_encode() for name, text in samples.items()}
    for part in row_slices(len(about), width, LONG_CELLS):
        row, sample = np.divmod(np.arange((part.stop - part.start) * width), width)
        table = {}
        for name in about.column_names:
            column = about[name][part].combine_chunks()
            table[name] = (column.dictionary_encode() if column.type == pa.string() else column).take(row)
        table |= {name: label.take(sample) for name, label in labels.items()}
        for name, matrix in values.items():
            cells = matrix[part if rows is None else rows[part]].ravel()
            table[name] = pa.array(cells, mask=np.isnan(cells))
        yield pa.table(table)


def read_quantities(path: Path, is_linear: bool) -> Quantities:
    """A wide table of ours or of skyline-prism's."""
    try:
        if path.suffix == ".parquet":
            table = pq.ParquetFile(path).read()
        else:
            layout = pyarrow.csv.ParseOptions(delimiter="," if path.suffix == ".csv" else "\t")
            table = pyarrow.csv.read_csv(path, parse_options=layout)
        last = [
            i for i, name in enumerate(table.column_names) if name in ("n_transitions", "mean_rt", "low_confidence")
        ]
        if not last or last[-1] + 1 == table.num_columns:
            raise InputError(path, "is not a table of peptide or protein quantities")
        first = last[-1] + 1
        values = np.column_stack([column.cast(pa.float64()).to_numpy() for column in table.columns[first:]])
    except (pa.ArrowException, OSError) as error:
        raise InputError(path, f"cannot be read: {error if path.exists() else 'there is no such file'}") from None
    samples = np.array([unguarded(name) for name in table.column_names[first:]])
    log2 = np.log2(np.where(values > 0, values, np.nan)) if is_linear else values
    return Quantities(table.select(range(first)), samples, log2)
