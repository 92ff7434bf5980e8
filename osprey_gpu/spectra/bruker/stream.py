"""A .d folder as batches. A scan is an MS1 frame or one isolation window of an MS2 frame, centroided as it is read."""

from collections.abc import Generator, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import BinaryIO

import numpy as np
import zstandard

from osprey_gpu.arrays import ranges
from osprey_gpu.spectra import acquisition, limits
from osprey_gpu.spectra.batch import SCAN, Batch, in_order, is_wanted, with_share_read
from osprey_gpu.spectra.bruker.frames import decode_frame, read_block
from osprey_gpu.spectra.bruker.tables import DIA_PASEF, MS1, Tables, read_tables
from osprey_gpu.spectra.limits import FormatError
from osprey_gpu.spectra.mobility import MAX_MOBILITY, MIN_MOBILITY, centroided_batch
from osprey_gpu.spectra.peaks import Points
from osprey_gpu.spectra.sniff import CONVERT

_ZSTD_COMPRESSION = "2"
_BATCH_PEAKS = 1 << 18  # raw
_MIN_WINDOW_SCANS = 8  # an ion takes some 30 scans to pass
_OTHER_METHODS = {2: acquisition.TARGETED, 8: acquisition.DDA_PASEF, 10: acquisition.TARGETED}  # by MsMsType


@dataclass(frozen=True)
class _Plan:
    """The scans of a run. Each is the mobility scans from `begin` up to `end` of one frame."""

    scans: np.ndarray  # SCAN
    frame: np.ndarray  # ascending, into the table of frames
    begin: np.ndarray
    end: np.ndarray


def _refusal(tables: Tables) -> str | None:
    methods = set(np.unique(tables.frames["MsMsType"]).tolist()) - {MS1}
    if others := methods - {DIA_PASEF}:
        return _OTHER_METHODS.get(min(others), f"it is not diaPASEF: it has frames of MsMsType {min(others)}")
    widths = tables.windows["ScanNumEnd"] - tables.windows["ScanNumBegin"]
    return acquisition.SLIDING if len(widths) and np.median(widths) < _MIN_WINDOW_SCANS else None


def _plan(tables: Tables, by_window: bool) -> _Plan:
    """Without `by_window`, every frame is one scan."""
    frames, windows = tables.frames, tables.windows
    first, last = (np.searchsorted(windows["WindowGroup"], tables.frame_group, side) for side in ("left", "right"))
    window_counts = (last - first) * by_window
    if window_counts.sum() > limits.MAX_TABLE_ROWS:
        raise FormatError(f"its frames have more than the limit of {limits.MAX_TABLE_ROWS:,} windows in all")
    frame = np.repeat(np.arange(len(frames)), np.maximum(window_counts, 1))
    isolating, window = window_counts[frame] > 0, windows[ranges(first, window_counts)]

    scans = np.zeros(len(frame), SCAN)
    scans["ms_level"] = np.where(frames["MsMsType"][frame] == MS1, 1, 2)
    scans["rt_minutes"] = frames["Time"][frame] / 60
    scans["negative"] = frames["Polarity"][frame] == "-"
    scans["low_mz"] = scans["high_mz"] = np.nan
    scans["low_mz"][isolating] = window["IsolationMz"] - window["IsolationWidth"] / 2
    scans["high_mz"][isolating] = window["IsolationMz"] + window["IsolationWidth"] / 2
    begin, end = np.zeros(len(frame), np.int64), frames["NumScans"][frame]
    begin[isolating], end[isolating] = window["ScanNumBegin"], window["ScanNumEnd"]
    scans["mobility_slice"] = (begin + end) * isolating
    for key, model in tables.mobility_models.items():
        own = frames["TimsCalibration"][frame] == key
        with np.errstate(all="ignore"):
            edges = model.inverse_mobility(np.array([np.maximum(end[own] - 1, 0), begin[own]]))
        scans["low_mobility"][own], scans["high_mobility"][own] = np.nan_to_num(edges).clip(MIN_MOBILITY, MAX_MOBILITY)
    return _Plan(scans, frame, begin, end)


def _jobs(file: BinaryIO, tables: Tables, plan: _Plan, levels: range) -> Iterator[tuple[slice, dict[int, bytes]]]:
    """Ranges of scans, each with the blocks of those of its frames that are wanted and have peaks."""
    frames = tables.frames
    first_scan = np.searchsorted(plan.frame, np.arange(len(frames) + 1))
    peaks = frames["NumPeaks"] * is_wanted(plan.scans[first_scan[:-1]], levels)
    starts = np.flatnonzero(np.diff(np.cumsum(peaks) // _BATCH_PEAKS, prepend=-1)).tolist()
    for start, stop in zip(starts, [*starts[1:], len(frames)], strict=True):
        blocks = {frame: read_block(file, frames[frame]) for frame in range(start, stop) if peaks[frame]}
        yield slice(first_scan[start], first_scan[stop]), blocks


def _reduce(tables: Tables, plan: _Plan, job: tuple[slice, dict[int, bytes]]) -> Batch:
    which, blocks = job
    scans, begin, end, frame_of = plan.scans[which].copy(), plan.begin[which], plan.end[which], plan.frame[which]
    columns: list[list[np.ndarray]] = [[np.empty(0, np.float32)] for _ in range(3)]
    zstd, points = zstandard.ZstdDecompressor(), scans["points"]
    for number, block in blocks.items():
        frame = decode_frame(tables, tables.frames[number], block, zstd)
        mobility = np.repeat(frame.scan_mobility.astype(np.float32), frame.counts)
        first_peak, last_scan = np.append(0, np.cumsum(frame.counts)), len(frame.counts)
        for scan in range(*np.searchsorted(frame_of, [number, number + 1])):
            own = slice(first_peak[min(begin[scan], last_scan)], first_peak[min(end[scan], last_scan)])
            points[scan] = own.stop - own.start
            for column, values in zip(columns, (frame.mz, frame.intensity, mobility), strict=True):
                column.append(values[own])
    if points.sum() > 2 * limits.MAX_BLOCK_POINTS:
        raise FormatError(f"a frame's windows hold more than the limit of {limits.MAX_BLOCK_POINTS:,} peaks")
    mz, intensity, mobility = (np.concatenate(column, dtype=np.float32) for column in columns)
    raw = Points(mz, intensity, points.astype(np.int64))
    if not intensity.all():
        raw, mobility = raw.keep(intensity > 0), mobility[intensity > 0]
    return centroided_batch(scans, raw, mobility)


def read(folder: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    tables = read_tables(folder)
    if not len(tables.frames):
        raise FormatError("it has no frames")
    refusal = _refusal(tables)
    plan = _plan(tables, by_window=refusal is None)
    with (folder / "analysis.tdf_bin").open("rb") as file:
        # The last block first: a run that was cut short is refused at once.
        place = np.where(tables.frames["NumPeaks"] > 0, tables.frames["TimsId"], -1)
        if tables.compression in ("1", _ZSTD_COMPRESSION):
            read_block(file, tables.frames[place.argmax()])
        if refusal and 2 in levels:
            plan.scans["points"] = tables.frames["NumPeaks"]
            yield Batch(plan.scans, np.empty(0, np.float32), np.empty(0, np.float32), refusal=refusal)
        elif tables.compression != _ZSTD_COMPRESSION:
            raise FormatError(f"its compression (type {tables.compression:.40}) is not one that is read; {CONVERT}")
        else:
            batches = in_order(partial(_reduce, tables, plan), _jobs(file, tables, plan, levels), threads)
            yield from with_share_read(batches, lambda scans: scans / max(len(plan.scans), 1))
