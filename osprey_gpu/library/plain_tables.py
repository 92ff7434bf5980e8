"""The fast path for text libraries: blocks without quotes or oddities become encoded Arrow columns.

A library repeats a precursor's cells on each of its rows. They are parsed once here, and on every row by Arrow.
"""

import ctypes
from collections.abc import Collection

import numpy as np
import pyarrow as pa

from osprey_gpu import compiled
from osprey_gpu.arrays import as_strings, offsets_of
from osprey_gpu.text.tables import TextTable, Types, parse_block

_UNUSED, _TEXT, _NUMBER, _EACH_LABEL, _EACH_NUMBER = range(5)  # as in kernels/host/table_cells.cpp
_MIN_CELL_BYTES = 3  # on average, with its delimiter; a denser block goes to Arrow


def parse_runs(layout: TextTable, block: bytes, types: Types, varying: Collection[str] = ()) -> pa.Table:
    """The values of `parse_block`, which takes over for any other block, and when nothing was compiled.

    Columns come run-end encoded; but of those that are `varying`, text is dictionary encoded and numbers are plain.
    """
    native = compiled.library()
    if native is None:
        return parse_block(layout, block, types)
    names = [name for name in layout.columns if name in types]
    kind_of = {name: _TEXT if kind == pa.string() else _NUMBER for name, kind in types.items()}
    kind_of |= {name: _EACH_LABEL if kind_of[name] == _TEXT else _EACH_NUMBER for name in varying}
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
        kind = kind_of[name]
        is_text = kind in (_TEXT, _EACH_LABEL)
        cells = _texts(native, block, value[:count].view(np.int32)) if is_text else _numbers(value[:count])
        if kind == _EACH_NUMBER:
            columns[name] = cells
        elif kind == _EACH_LABEL:
            columns[name] = pa.DictionaryArray.from_arrays(start[:rows], cells, safe=False)
        else:
            columns[name] = pa.RunEndEncodedArray.from_arrays(np.append(start[1:count], np.int32(rows)), cells)
    return pa.table({name: columns[name] for name in types})


def _numbers(values: np.ndarray) -> pa.Array:
    """NaN becomes null. Arrow's own search for it is slow, and there is seldom one."""
    return pa.array(values, from_pandas=bool(np.isnan(values).any()))


def _texts(native: ctypes.CDLL, block: bytes, spans: np.ndarray) -> pa.Array:
    """`spans`: where each cell begins and ends in the block, in turn."""
    offsets = offsets_of(spans[1::2] - spans[::2])
    joined = np.empty(offsets[-1], np.uint8)
    compiled.call(native.join_cells, len(offsets) - 1, spans, np.frombuffer(block, np.uint8), offsets, joined)
    cells = as_strings(offsets, joined)
    if joined.max(initial=0) > 127:
        cells.validate(full=True)  # of UTF-8
    return cells
