"""Features are kept as float16, which halves their memory and their files, and used as float32."""

import numpy as np

from osprey_gpu import compiled


def widen(matrix: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Some rows of a finite float16 matrix, as float32."""
    native, rows = compiled.library(), np.ascontiguousarray(rows, np.int64)
    in_range = len(rows) and rows.min() >= 0 and rows.max() < len(matrix)
    if native is None or matrix.dtype != np.float16 or matrix.strides[1] != matrix.itemsize or not in_range:
        return matrix[rows].astype(np.float32)
    widened = np.empty((len(rows), matrix.shape[1]), np.float32)
    stride = matrix.strides[0] // matrix.itemsize
    compiled.call(native.widen_rows, matrix, stride, rows, len(rows), matrix.shape[1], widened)
    return widened
