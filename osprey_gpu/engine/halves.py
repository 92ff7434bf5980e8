"""Features are kept as float16, which halves their memory and their files, and used as float32."""

import numpy as np

from osprey_gpu import compiled


def narrow(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows of a finite float32 matrix, as float16."""
    return _convert("narrow_rows", matrix, rows, np.float32, np.float16)


def widen(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows of a finite float16 matrix, as float32."""
    return _convert("widen_rows", matrix, rows, np.float16, np.float32)


def _convert(function: str, matrix: np.ndarray, rows: np.ndarray, source: type, target: type) -> np.ndarray:
    native, rows = compiled.library(), np.ascontiguousarray(rows, np.int64)
    in_range = len(rows) and rows.min() >= 0 and rows.max() < len(matrix)
    if native is None or matrix.dtype != source or matrix.strides[1] != matrix.itemsize or not in_range:
        return matrix[rows].astype(target)
    converted: np.ndarray = np.empty((len(rows), matrix.shape[1]), target)
    stride = matrix.strides[0] // matrix.itemsize
    compiled.call(getattr(native, function), matrix, stride, rows, len(rows), matrix.shape[1], converted)
    return converted
