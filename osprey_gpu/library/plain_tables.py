"""The fast path for text libraries: blocks without quotes or oddities become run-end encoded Arrow columns."""

import ctypes

import numpy as np
import pyarrow as pa

from osprey_gpu import compiled
from osprey_gpu.arrays import as_strings
from osprey_gpu.text_tables import TextTable, Types, parse_block

_UNUSED, _TEXT, _NUMBER = range(3)
_MIN_CELL_BYTES = 3  # on average, with its delimiter; a denser block goes to Arrow


def parse_runs(layout: TextTable, block: bytes, types: Types) -> pa.Table:
    """The values of `parse_block`, which takes over for any other block, and when nothing was compiled."""
    native = compiled.library()
    if native is None:
        return parse_block(layout, block, types)
    names = [name for name in layout.columns if name in types]
    kind_of = {name: _TEXT if kind == pa.string() else _NUMBER for name, kind in types.items()}
    kinds = np.array([kind_of.get(name, _UNUSED) for name in layout.columns], np.int32)
    capacity = len(block) // (_MIN_CELL_BYTES * len(kinds)) + 1
    starts, values = np.empty((len(names), capacity + 1), np.int32), np.empty((len(names), capacity + 1))
    runs = np.empty(len(names), np.int32)
    rows = native.table_cell_runs(
        block,
        len(block),
        ctypes.c_char(layout.delimiter.encode()),
        ctypes.c_char(layout.decimal.encode()),
        kinds.ctypes,
        len(kinds),
        capacity + 1,
        starts.ctypes,
        values.ctypes,
        runs.ctypes,
    )
    if rows < 0:
        return parse_block(layout, block, types)
    columns = {}
    for name, start, value, count in zip(names, starts, values, runs, strict=True):
        cells = _texts(block, value[:count]) if kind_of[name] == _TEXT else pa.array(value[:count], from_pandas=True)
        columns[name] = pa.RunEndEncodedArray.from_arrays(np.append(start[1:count], np.int32(rows)), cells)
    return pa.table({name: columns[name] for name in types})


def _texts(block: bytes, spans: np.ndarray) -> pa.Array:
    """Begins and ends in turn are the offsets of the cells and of the gaps between them."""
    cells = as_strings(spans.view(np.int32), np.frombuffer(block, np.uint8)).take(np.arange(0, 2 * len(spans), 2))
    if cells.buffers()[2] and np.frombuffer(cells.buffers()[2], np.uint8).max() > 127:
        cells.validate(full=True)  # of UTF-8
    return cells
