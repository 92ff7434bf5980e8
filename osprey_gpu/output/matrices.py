"""Matrices of quantities as text: a row for each precursor, peptide, protein or gene, and a column for each sample."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from osprey_gpu.arrays import offsets_of
from osprey_gpu.output.tables import write_table

CELLS_AT_ONCE = 1 << 21
IMPUTED_SHARE = 0.5  # of the row's lowest quantity: what is missing is most often too weak to detect
IMPUTED_COLUMN = "Imputed.In"


def write_matrix(
    about: pa.Table, samples: Sequence[str], log2: np.ndarray, path: Path, fillable: np.ndarray | None = None
) -> None:
    """Linear quantities, without the rows that have none. A missing one is an empty cell.

    If `fillable` marks samples, their gaps are imputed, and a column names the samples in which each row was.
    """
    write_table(_parts(about, samples, log2, fillable), path)


def _parts(
    about: pa.Table, samples: Sequence[str], log2: np.ndarray, fillable: np.ndarray | None
) -> Iterator[pa.Table]:
    step = max(CELLS_AT_ONCE // len(samples), 1)
    for start in range(0, max(len(log2), 1), step):
        values = np.exp2(log2[start : start + step]).astype(np.float32)
        is_measured = ~np.isnan(values).all(axis=1)
        values, labels = values[is_measured], about.slice(start, step).filter(is_measured)
        if fillable is not None:
            is_imputed = np.isnan(values) & fillable
            lowest = np.fmin.reduce(values, axis=1, where=fillable, initial=np.inf, keepdims=True)
            is_imputed &= np.isfinite(lowest)  # what only a blank holds is not filled in
            values = np.where(is_imputed, IMPUTED_SHARE * lowest, values)
            labels = labels.append_column(IMPUTED_COLUMN, _named(is_imputed, samples))
        columns = [pa.array(column, from_pandas=True) for column in np.ascontiguousarray(values.T)]
        yield pa.table([*labels.columns, *columns], [*labels.column_names, *samples])


def _named(marks: np.ndarray, samples: Sequence[str]) -> pa.Array:
    names = pa.array(samples, pa.string()).take(np.nonzero(marks)[1])
    return pc.binary_join(pa.ListArray.from_arrays(offsets_of(marks.sum(axis=1)).astype(np.int32), names), ";")
