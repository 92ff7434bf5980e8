"""Array idioms that the library's stages share."""

import ctypes
import sys
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np
import pyarrow as pa

T = TypeVar("T")

CHUNK_ROWS = 4096  # precursors whose fragments, with the temporaries, stay in the processor's cache
_TRIMMED_PRECURSORS = 400_000  # what a smaller library frees, the search soon uses again


def offsets_of(counts: np.ndarray) -> np.ndarray:
    offsets = np.zeros(len(counts) + 1, np.int64)
    np.cumsum(counts, out=offsets[1:])
    return offsets


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The indices starts[i] ... starts[i] + counts[i] - 1, for each i in turn."""
    offsets = offsets_of(counts)
    return np.repeat(starts - offsets[:-1], counts) + np.arange(offsets[-1])


def starts_run(values: np.ndarray) -> np.ndarray:
    """True where a value differs from the one before it."""
    starts = np.ones(len(values), bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def is_in(values: np.ndarray, ascending: np.ndarray) -> np.ndarray:
    if not len(ascending):
        return np.zeros(len(values), bool)
    return ascending.take(np.searchsorted(ascending, values), mode="clip") == values


def mix(values: np.ndarray) -> np.ndarray:
    """SplitMix64's output function (Steele, Lea and Flood 2014): the same random-looking bits on every machine."""
    bits = values.astype(np.uint64) + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def string_bytes(strings: pa.Array) -> tuple[np.ndarray, np.ndarray]:
    """The offsets, from 0, and the bytes of a string array."""
    _, offset_buffer, data = strings.buffers()
    offsets = np.frombuffer(offset_buffer, np.int32)[strings.offset : strings.offset + len(strings) + 1]
    return offsets - offsets[0], np.frombuffer(data or b"", np.uint8)[offsets[0] : offsets[-1]]


def as_strings(offsets: np.ndarray, data: np.ndarray) -> pa.Array:
    buffers = pa.py_buffer(offsets.astype(np.int32)), pa.py_buffer(data)
    return pa.StringArray.from_buffers(len(offsets) - 1, *buffers)


def look_up(table: np.ndarray, letters: np.ndarray) -> np.ndarray:
    """table[letters] for a table of 256 bytes, without the 64-bit copy of `letters` that indexing makes."""
    return np.frombuffer(letters.tobytes().translate(table.tobytes()), table.dtype)


def map_distinct(strings: pa.Array, function: Callable[[str], Any], dtype: type) -> np.ndarray:
    """`function` of every string, called once for each distinct one."""
    encoded = strings if pa.types.is_dictionary(strings.type) else strings.dictionary_encode()
    return np.array([function(text) for text in encoded.dictionary.to_pylist()], dtype).take(encoded.indices.to_numpy())


def map_chunks(function: Callable[[slice], T], rows: int, threads: int = 1, size: int = CHUNK_ROWS) -> list[T]:
    chunks = [slice(start, min(start + size, rows)) for start in range(0, max(rows, 1), size)]
    if threads <= 1 or len(chunks) == 1:
        return [function(chunk) for chunk in chunks]
    with ThreadPoolExecutor(min(threads, 4)) as pool:  # more only queue for the interpreter
        return list(pool.map(function, chunks))


def release_memory(precursors: int) -> None:
    """Hand freed memory back to the system: Arrow's own, and that of the C heap, which NumPy uses."""
    pa.default_memory_pool().release_unused()
    if precursors < _TRIMMED_PRECURSORS:
        return
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):  # glibc has it
        trim(0)
