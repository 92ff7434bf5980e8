"""Decoding the binary arrays of a block of spectra."""

import zlib
from collections.abc import Callable

import deflate
import numpy as np
import pybase64
import zstandard

from osprey_gpu.spectra.limits import MAX_ARRAY_POINTS, MAX_BLOCK_POINTS, FormatError
from osprey_gpu.spectra.mzml import native, numpress, terms
from osprey_gpu.spectra.peaks import Points

# From a block's text, its arrays of one kind (scans.ARRAY) and that kind's name: float32 values and their counts.
Decoder = Callable[[bytearray, np.ndarray, str], tuple[np.ndarray, np.ndarray]]

UNSUPPORTED = "prediction and grid encodings are not supported; convert the run with msconvert --zlib"
_MAX_BYTES = 8 * MAX_ARRAY_POINTS
_TOO_LONG = f"it holds more than the limit of {MAX_ARRAY_POINTS:,} points"
TOO_DENSE = f"neighbouring spectra hold more than the limit of {MAX_BLOCK_POINTS:,} points"


def inflate(data: bytes, declared_points: int) -> bytes:
    try:
        return bytes(deflate.zlib_decompress(data, 8 * declared_points + 16))
    except deflate.DeflateError:
        # Longer than declared, or damaged: zlib needs no size, and says what is wrong.
        stream = zlib.decompressobj()
        unpacked = stream.decompress(data, _MAX_BYTES + 1)
        if not stream.eof:
            raise ValueError(_TOO_LONG if len(unpacked) > _MAX_BYTES else "the zlib data are cut short") from None
        return unpacked


def _unzstd(data: bytes, decompressor: zstandard.ZstdDecompressor) -> bytes:
    unpacked = bytearray()
    with decompressor.stream_reader(data, read_across_frames=True) as stream:
        while piece := stream.read(1 << 16):
            unpacked += piece
            if len(unpacked) > _MAX_BYTES:
                raise ValueError(_TOO_LONG)
    if len(unpacked) < zstandard.frame_content_size(data):
        raise ValueError("the zstd data are cut short")
    return bytes(unpacked)


def _unshuffle(data: bytes, dtype: np.dtype) -> np.ndarray:
    """Values stored as all their first bytes, then all their second bytes, and so on."""
    return np.frombuffer(np.frombuffer(data, np.uint8).reshape(dtype.itemsize, -1).T.tobytes(), dtype)


def _look_up(data: bytes, dtype: np.dtype, declared_points: int) -> np.ndarray:
    """Where the indices start and the number of distinct values (8 bytes each), the values, the indices."""
    indices_start, count = np.frombuffer(data, "<u8", 2).tolist()
    values, indices = _unshuffle(data[16:indices_start], dtype), data[indices_start:]
    width = 1 if count < 1 << 8 else 2 if count < 1 << 16 else 4
    # Writers differ on the width at exactly 256 and 65,536 values.
    if count in (1 << 8, 1 << 16) and len(indices) == declared_points * width // 2:
        width //= 2
    if len(values) != count or len(indices) > width * MAX_ARRAY_POINTS:
        raise ValueError("the dictionary does not match its header")
    return values[_unshuffle(indices, np.dtype(f"<u{width}"))]


def unpacked_values(data: bytes, length: int, data_type: int, encoding: int) -> np.ndarray:
    if not data:
        return np.empty(0)
    # Numpress fixes the type, whatever the array declares.
    if encoding & terms.LINEAR:
        return numpress.decode_linear(data, MAX_ARRAY_POINTS)
    if encoding & terms.PIC:
        return numpress.decode_pic(data, MAX_ARRAY_POINTS)
    if encoding & terms.SLOF:
        return numpress.decode_slof(data)
    if data_type not in terms.DATA_TYPES:
        raise ValueError("it has no numeric data type")
    dtype = np.dtype(terms.DATA_TYPES[data_type])
    if encoding & terms.DICTIONARY:
        return _look_up(data, dtype, length)
    return _unshuffle(data, dtype) if encoding & terms.SHUFFLED else np.frombuffer(data, dtype)


def _decode_one(text: bytearray, array: tuple[int, ...], zstd: zstandard.ZstdDecompressor) -> np.ndarray:
    start, end, length, data_type, encoding = array[:5]
    if encoding & terms.UNSUPPORTED:
        raise ValueError(UNSUPPORTED)
    encoded = text[start:end]
    try:
        data = pybase64.b64decode(encoded, validate=True)
    except ValueError:
        encoded = encoded.translate(None, b" \t\r\n")
        data = pybase64.b64decode(encoded + b"=" * (-len(encoded) % 4), validate=True)
    if data and encoding & terms.ZLIB:
        data = inflate(data, length)
    elif data and encoding & terms.ZSTD:
        data = _unzstd(data, zstd)
    values = unpacked_values(data, length, data_type, encoding)
    if len(values) > MAX_ARRAY_POINTS:
        raise ValueError(_TOO_LONG)
    # zlib's checksum vouches for an array whose declared length is wrong. Nothing vouches for the others.
    if len(values) != length and length and not (data and encoding & terms.ZLIB):
        raise ValueError(f"it has {len(values):,} values where {length:,} are declared")
    return values.astype(np.float32)


def decode_base64(text: bytearray, arrays: np.ndarray, name: str) -> tuple[np.ndarray, np.ndarray]:
    if arrays["length"].sum() > MAX_BLOCK_POINTS:
        raise FormatError(TOO_DENSE)
    values = native.float_arrays(text, arrays)
    if values is not None:
        return values, arrays["length"]
    decoded, points, zstd = [], 0, zstandard.ZstdDecompressor()
    for spectrum, array in enumerate(arrays.tolist()):
        try:
            decoded.append(_decode_one(text, array, zstd))
        except (ValueError, IndexError, zlib.error, zstandard.ZstdError) as error:
            raise FormatError(f"its {name} array cannot be decoded: {error}", spectrum) from None
        points += len(decoded[-1])
        if points > MAX_BLOCK_POINTS:
            raise FormatError(TOO_DENSE)
    return np.concatenate([np.empty(0, np.float32), *decoded]), np.array([len(values) for values in decoded], np.int64)


def decode(decoder: Decoder, text: bytearray, mz_arrays: np.ndarray, intensity_arrays: np.ndarray) -> Points:
    with np.errstate(all="ignore"):  # what overflows is dropped later
        mz, counts = decoder(text, mz_arrays, "m/z")
        intensity, intensity_counts = decoder(text, intensity_arrays, "intensity")
    if (counts != intensity_counts).any():
        at = int((counts != intensity_counts).argmax())
        raise FormatError(f"it has {counts[at]:,} m/z values but {intensity_counts[at]:,} intensities", at)
    return Points(mz, intensity, counts)
