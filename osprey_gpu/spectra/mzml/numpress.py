"""Decoding MS-Numpress (Teleman et al. 2014; the format is described at github.com/ms-numpress/ms-numpress).

Written here because damaged input has to raise an error, and must not end the process.
"""

import numpy as np

from osprey_gpu.spectra.mzml import native

# An integer is a head half-byte, which counts leading half-bytes of 0 (up to 8) or of 15 (head - 8), then the others.
_STORED = np.array([8 - head if head <= 8 else 16 - head for head in range(16)], np.uint8)
_MASK = (1 << 4 * _STORED.astype(np.int64)) - 1
_LEADING = np.where(np.arange(16) > 8, ~_MASK, 0)


def _starts(steps: np.ndarray) -> np.ndarray:
    starts = native.numpress_starts(steps)
    if starts is not None:
        return starts
    found, at, lengths = np.zeros(len(steps), bool), 0, steps.tobytes()
    while at < len(lengths):
        found[at] = True
        at += lengths[at]
    return np.flatnonzero(found)


def _integers(data: bytes, max_count: int) -> np.ndarray:
    """The 32-bit patterns of a run of truncated integers."""
    if len(data) > 5 * max_count:
        raise ValueError("too many numpress values")
    packed, count = np.frombuffer(data, np.uint8), 2 * len(data)
    halves = np.zeros(count + 18, np.uint8)
    halves[0:count:2], halves[1:count:2] = packed >> 4, packed & 15
    steps = _STORED.take(halves[:count]) + np.uint8(1)
    starts = _starts(steps)
    if count and starts[-1] == count - 1 and halves[count - 1] == 0:
        starts = starts[:-1]  # padding to a whole byte
    if len(starts) > max_count or (len(starts) and starts[-1] + steps[starts[-1]] > count):
        raise ValueError("numpress values are cut short or too many")
    # With the half-bytes packed lowest first, an integer is a shifted 8-byte read from any byte.
    lowest_first = halves[0::2] | halves[1::2] << 4
    words = np.ndarray(len(data) + 1, "<i8", lowest_first, strides=(1,))[(starts + 1) >> 1]
    head = halves[starts]
    return (words >> 4 * ((starts + 1) & 1) & _MASK.take(head) | _LEADING.take(head)).astype(np.uint32)


def _fixed_point(data: bytes) -> float:
    scale = float(np.frombuffer(data, ">f8", 1)[0])
    if len(data) > 8 and not 0 < scale < np.inf:
        raise ValueError("the numpress scale is not positive")
    return scale


def decode_pic(data: bytes, max_count: int) -> np.ndarray:
    """Values rounded to whole numbers."""
    return _integers(data, max_count)


def decode_slof(data: bytes) -> np.ndarray:
    """Scaled logarithms in 16 bits."""
    return np.expm1(np.frombuffer(data[8:], "<u2") / _fixed_point(data))


def decode_linear(data: bytes, max_count: int) -> np.ndarray:
    """Two fixed-point values, then each value's distance from the line through the two before it."""
    scale = _fixed_point(data)
    first = np.frombuffer(data[8:16], "<u4").astype(np.int64)
    second_differences = np.concatenate(
        [first[:1], first[1:] - 2 * first[:1], _integers(data[16:], max_count).view("i4")]
    )
    return second_differences.cumsum().cumsum() / scale
