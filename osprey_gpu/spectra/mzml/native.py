"""Calls into kernels/host/mzml*.cpp. Each returns None where the Python path has to do the work."""

import ctypes
from ctypes import c_int64, c_void_p
from functools import cache
from importlib.util import find_spec

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.spectra.limits import MAX_BLOCK_TAGS
from osprey_gpu.spectra.mzml import terms

TOKEN = np.dtype([("value", "f8"), ("term", "i4"), ("unit", "i4"), ("start", "i4"), ("end", "i4")])
_BYTES_PER_TOKEN = 24  # no converter's tags average less


def _address(array: np.ndarray) -> c_void_p:
    return c_void_p(array.ctypes.data)


@cache
def _libdeflate() -> ctypes.CDLL | None:
    """The C functions inside the `deflate` package, on platforms where its build exports them."""
    spec = find_spec("deflate._deflate")
    if spec is None or spec.origin is None:
        return None
    library = ctypes.CDLL(spec.origin)
    if not hasattr(library, "libdeflate_zlib_decompress"):
        return None
    library.libdeflate_alloc_decompressor.restype = c_void_p
    return library


def tokens(text: bytearray) -> np.ndarray | None:
    """The tokens of a block of spectra; their spans point into `text`."""
    library = compiled.library()
    if library is None:
        return None
    found = np.empty(min(len(text) // _BYTES_PER_TOKEN, MAX_BLOCK_TAGS), TOKEN)
    characters = np.frombuffer(text, np.uint8)
    count = library.mzml_tokens(
        _address(characters), c_int64(len(text)), _address(terms.KINDS), _address(found), c_int64(len(found))
    )
    return found[:count] if count >= 0 else None


def float_arrays(text: bytearray, arrays: np.ndarray) -> np.ndarray | None:
    """The arrays end to end as float32, if all are plain or zlib floats of their declared length."""
    library, libdeflate = compiled.library(), _libdeflate()
    width = np.where(arrays["data_type"] == terms.FLOAT32, 4, 8 * (arrays["data_type"] == terms.FLOAT64))
    unusual = (arrays["encoding"] & ~terms.ZLIB != 0) | ((width == 0) & (arrays["length"] > 0))
    if library is None or libdeflate is None or unusual.any():
        return None
    table = np.column_stack([arrays["start"], arrays["end"], arrays["length"], width, arrays["encoding"]]).astype("i4")
    packed = np.empty((arrays["end"] - arrays["start"]).max(initial=0), np.uint8)
    unpacked = np.empty(arrays["length"].max(initial=0), np.float64)
    values = np.empty(arrays["length"].sum(), np.float32)
    characters = np.frombuffer(text, np.uint8)
    decompressor = c_void_p(libdeflate.libdeflate_alloc_decompressor())
    if not decompressor:
        raise MemoryError
    inflate = ctypes.cast(libdeflate.libdeflate_zlib_decompress, c_void_p)
    buffers = map(_address, (packed, unpacked, values))
    done = library.mzml_arrays(
        _address(characters), _address(table), c_int64(len(table)), inflate, decompressor, *buffers
    )
    libdeflate.libdeflate_free_decompressor(decompressor)
    return values if done else None


def numpress_starts(steps: np.ndarray) -> np.ndarray | None:
    """The places reached from 0 by the uint8 `steps`, each at least 1."""
    library = compiled.library()
    if library is None:
        return None
    starts = np.empty(len(steps), np.int64)
    return starts[: library.numpress_starts(_address(steps), c_int64(len(steps)), _address(starts))]
