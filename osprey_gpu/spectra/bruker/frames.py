"""analysis.tdf_bin, which holds a block of raw peaks for each frame.

A block is its size and its number of scans N (two uint32), then zstd data. Those unpack to N + 2P uint32 words for P
peaks, stored by byte plane: N, twice the peak count of each scan but the last, then pairs of a step in time-of-flight
bins and an intensity. A peak's bin is the sum of the steps so far in its scan, less one.
"""

import os
import struct
from dataclasses import dataclass
from typing import BinaryIO

import numpy as np
import zstandard

from osprey_gpu import compiled
from osprey_gpu.spectra.bruker.tables import Tables
from osprey_gpu.spectra.limits import FormatError
from osprey_gpu.spectra.mobility import MAX_MOBILITY, MIN_MOBILITY

_HEADER = struct.Struct("<II")
_REFERENCE_ACCUMULATION_MS = 100  # Bruker scales intensities to this
_MZ_RANGE = (1, 1e6)


@dataclass(frozen=True)
class Frame:
    """Raw peaks as Bruker's library gives them: by scan, and by m/z within a scan."""

    counts: np.ndarray  # per scan
    scan_mobility: np.ndarray  # float64 1/K0 per scan
    mz: np.ndarray  # float64
    intensity: np.ndarray  # float64


def _damaged(row: np.void, cause: str) -> FormatError:
    return FormatError(f"frame {row['Id']} in analysis.tdf_bin is damaged ({cause}); copy the folder again")


def _unpacked_bytes(row: np.void) -> int:
    return 4 * int(row["NumScans"] + 2 * row["NumPeaks"])


def read_block(file: BinaryIO, row: np.void) -> bytes:
    """A frame's zstd data."""
    if not row["NumPeaks"]:
        return b""
    left = os.fstat(file.fileno()).st_size - int(row["TimsId"])
    if left >= _HEADER.size:
        file.seek(row["TimsId"])
        size, scans = _HEADER.unpack(file.read(_HEADER.size))
        if scans != row["NumScans"] or not _HEADER.size < size < 2 * _unpacked_bytes(row) + 1024:
            raise _damaged(row, "its header does not match analysis.tdf")
        if size <= left:
            return file.read(size - _HEADER.size)
    raise FormatError(
        f"its analysis.tdf_bin ends before frame {row['Id']} does: it was cut short or is still being written"
    )


def _decompress(block: bytes, row: np.void, zstd: zstandard.ZstdDecompressor) -> np.ndarray:
    size = _unpacked_bytes(row)
    try:
        # A size that the data state would override the limit.
        fits = zstandard.frame_content_size(block) in (size, -1)
        planes = zstd.decompress(block, max_output_size=size) if fits else b""
    except zstandard.ZstdError as error:
        raise _damaged(row, str(error)) from None
    if len(planes) != size:
        raise _damaged(row, "its size does not match analysis.tdf")
    return np.frombuffer(planes, np.uint8)


def _unpack(planes: np.ndarray, scans: int, peaks: int) -> tuple[np.ndarray, np.ndarray, np.ndarray] | None:
    """The peaks in each scan, and their bins and intensities; None if the frame contradicts these counts."""
    if native := compiled.library():
        found = np.empty(scans, np.int64), np.empty(peaks, np.int64), np.empty(peaks, np.uint32)
        return found if compiled.call(native.bruker_frame, planes, scans, peaks, *found) else None
    words = planes.reshape(4, -1).T.copy().view("<u4").ravel().astype(np.int64)
    counts = np.append(words[1:scans] // 2, peaks - (words[1:scans] // 2).sum())
    if words[0] != scans or counts[-1] < 0:
        return None
    steps = np.append(0, np.cumsum(words[scans::2]))
    before_scan = steps[np.cumsum(counts) - counts]
    return counts, steps[1:] - np.repeat(before_scan, counts) - 1, words[scans + 1 :: 2]


def decode_frame(tables: Tables, row: np.void, block: bytes, zstd: zstandard.ZstdDecompressor) -> Frame:
    """Of a frame that has peaks."""
    unpacked = _unpack(_decompress(block, row, zstd), int(row["NumScans"]), int(row["NumPeaks"]))
    if unpacked is None:
        raise _damaged(row, "its counts of peaks do not match analysis.tdf")
    counts, tof, raw_intensity = unpacked
    if tof.min() < 0 or tof.max() > tables.tof_bins:
        raise _damaged(row, "a peak lies outside the digitizer's range")
    with np.errstate(all="ignore"):
        mz = tables.mz_models[row["MzCalibration"]].mz(tof, row["T1"], row["T2"])
        mobility = tables.mobility_models[row["TimsCalibration"]].inverse_mobility(np.arange(len(counts)))
    for name, values, (low, high) in (("m/z", mz, _MZ_RANGE), ("1/K0", mobility, (MIN_MOBILITY, MAX_MOBILITY))):
        if not low <= values.min() <= values.max() <= high:
            raise FormatError(f"its calibration is damaged: frame {row['Id']} gets an impossible {name}")
    intensity = np.rint(raw_intensity * (_REFERENCE_ACCUMULATION_MS / row["AccumulationTime"]))
    return Frame(counts, mobility, mz, intensity)
