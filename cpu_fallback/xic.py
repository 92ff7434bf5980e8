"""Extracted ion chromatograms: the most intense peak within tolerance in each scan."""

from typing import NamedTuple

import numpy as np

from osprey_gpu.cpu_fallback.index import members_of_ranges
from osprey_gpu.cpu_fallback.layout import (
    FRAGMENTS,
    HEAVY_TRACE,
    MOBILITY_STEPS,
    MS1_TRACE,
    TOP_FRAGMENTS,
    TRACES,
    Candidates,
    cell_error,
    cell_intensity,
    steps_of,
)
from osprey_gpu.kernels.layout import CONSTANTS

NEUTRON = np.float32(1.00335484)


class Index(NamedTuple):
    peaks: np.ndarray
    bins: np.ndarray
    blocks: np.ndarray
    positions: np.ndarray


class Matches(NamedTuple):
    """The peaks within tolerance."""

    trace: np.ndarray  # into the flattened m/z
    scan: np.ndarray
    cell: np.ndarray
    mobility: np.ndarray  # the step, if the run has any


def match_peaks(
    index: Index, first: np.ndarray, scans: np.ndarray, mz: np.ndarray, tolerance: np.ndarray, steps: np.ndarray
) -> Matches:
    """Of `mz` [item, trace], in `scans` scans from the position `first`, within `steps` [item, (low, high)]."""
    begin = index.positions["block_begin"][first]
    item, block = members_of_ranges(begin, index.positions["block_end"][first + scans - 1] - begin)
    low, high = ((mz + side * tolerance).view(np.int32).astype(np.int64)[item] for side in (-1, 1))
    names = "base_bits", "shift", "bins", "first_bin", "first_peak", "low_drift", "high_drift"
    base, shift, bins, first_bin, first_peak, low_drift, high_drift = (index.blocks[n][block][:, None] for n in names)
    lowest = low - base + (low_drift * (high - low) >> 8)
    highest = high - base + (high_drift * (high - low) >> 8)
    start = index.bins[first_bin + np.clip(lowest >> shift, 0, bins)].astype(np.int64)
    end = index.bins[first_bin + np.clip((highest >> shift) + 1, 0, bins)]
    lookup, peak = members_of_ranges(
        (first_peak + start).ravel(), np.where((mz > tolerance)[item], end - start, 0).ravel()
    )

    peaks, span = index.peaks[peak].view(np.int64), (high - low).ravel()[lookup]
    pair, trace = np.divmod(lookup, mz.shape[1])
    item, slot = item[pair], (block[pair], peaks & CONSTANTS["SLOT_MASK"])
    offset = (peaks >> 32) - low.ravel()[lookup] - (index.blocks["drift"][slot] * span >> 8)
    scan = index.blocks["position"][slot] - first[item]
    step = peaks >> CONSTANTS["SLOT_BITS"] & MOBILITY_STEPS
    has_mobility = (step >= steps[item, 0]) & (step <= steps[item, 1])
    kept = np.flatnonzero((offset >= 0) & (offset <= span) & (scan >= 0) & (scan < scans[item]) & has_mobility)
    intensity = peaks[kept] & ~index.blocks["tag_mask"][slot[0][kept]]
    cell = intensity | offset[kept] * (0xFFFFFFFF // (span[kept] + 1)) >> 24
    return Matches(
        item[kept] * mz.shape[1] + trace[kept], scan[kept], cell.astype(np.uint32), step[kept].astype(np.uint32)
    )


def read_traces(
    index: Index,
    first: np.ndarray,
    scans: np.ndarray,
    mz: np.ndarray,
    tolerance: np.ndarray,
    steps: np.ndarray,
    stride: int,
) -> np.ndarray:
    """Cells [item, trace, stride]: the most intense match in each scan."""
    matches = match_peaks(index, first, scans, mz, tolerance, steps)
    cells = np.zeros(mz.size * stride, np.uint32)
    np.maximum.at(cells, matches.trace * stride + matches.scan, matches.cell)
    return cells.reshape(*mz.shape, stride)


def tolerance_at(mz: np.ndarray, tolerances: np.ndarray, level: str) -> np.ndarray:
    return np.maximum(mz * tolerances[f"{level}_relative"], tolerances[f"{level}_absolute"])


def extract_xics(
    items: int,
    peaks: np.ndarray,
    bins: np.ndarray,
    blocks: np.ndarray,
    positions: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    stride: int,
    cells: np.ndarray,
) -> None:
    index, tolerance = Index(peaks, bins, blocks, positions), tolerance_at(assays["mz"], tolerances, "ms2")
    cells[:] = read_traces(
        index, assays["first"], assays["scans"], assays["mz"], tolerance, steps_of(assays), stride
    ).ravel()


def _isotope_mz(assay: np.ndarray) -> np.ndarray:
    """Of the M+1 and M-1 traces, which are read only around a peak; 0 for none."""
    mz, step = assay["mz"][:, :TOP_FRAGMENTS], NEUTRON / assay["fragment_charge"][:, :TOP_FRAGMENTS]
    exists = np.arange(TOP_FRAGMENTS) < assay["fragments"][:, None]
    return np.concatenate([(mz + step) * exists, (mz - step) * exists], axis=1)


def _read_survey(index: Index, tolerances: np.ndarray, found: Candidates) -> np.ndarray:
    """Cells [peak, isotope, row] of the precursor, interpolated from the MS1 scans to the times of the rows."""
    cells = np.zeros((len(found.slot), 4, len(found.row)), np.uint32)
    position = index.positions[found.first[:, None] + np.minimum(found.row, found.rows[:, None] - 1)]
    seen = position["survey_before"][:, 0] >= 0
    position, assay = position[seen], found.assay[seen]
    begin = position["survey_before"][:, 0]
    scans = np.minimum(position["survey_after"][:, -1] - begin + 1, CONSTANTS["MAX_SURVEY_SCANS"])
    mz = assay["precursor_mz"][:, None] + np.array([0, 1, 2, -1], np.float32) * NEUTRON / assay["charge"][:, None]
    tolerance, steps = tolerance_at(mz, tolerances, "ms1"), steps_of(found.window[seen])
    survey = read_traces(index, begin, scans, mz, tolerance, steps, scans.max(initial=1))
    before, after = (
        np.take_along_axis(survey, np.minimum(position[side] - begin[:, None], scans[:, None] - 1)[:, None], axis=2)
        for side in ("survey_before", "survey_after")
    )
    share = position["survey_share"][:, None]
    early, late = cell_intensity(before) * (1 - share), cell_intensity(after) * share
    cells[seen] = (early + late).view(np.uint32) & ~np.uint32(255) | np.where(early >= late, before, after) & 255
    return cells


def extract_peak_traces(
    items: int,
    peaks: np.ndarray,
    bins: np.ndarray,
    blocks: np.ndarray,
    positions: np.ndarray,
    tolerances: np.ndarray,
    assays: np.ndarray,
    slots: int,
    windows: np.ndarray,
    max_rows: int,
    peak_cells: np.ndarray,
    signal: np.ndarray,
    error: np.ndarray,
) -> None:
    index, found = Index(peaks, bins, blocks, positions), Candidates(assays, slots, windows, max_rows)
    fragments = peak_cells.reshape(items, max_rows, -1)[found.slot, :, :FRAGMENTS]
    mz = _isotope_mz(found.assay)
    tolerance = tolerance_at(mz, tolerances, "ms2")
    isotopes = read_traces(index, found.first, found.rows, mz, tolerance, steps_of(found.window), max_rows)
    traces = np.concatenate([fragments, _read_survey(index, tolerances, found).mT, isotopes.mT], axis=2)
    traces = np.pad(traces, ((0, 0), (0, 0), (0, TRACES - traces.shape[2])))

    noise = np.repeat(found.assay["noise"][:, None, None], TRACES, axis=2)
    noise[:, :, MS1_TRACE:HEAVY_TRACE] = found.assay["survey_noise"][:, None, None]
    signal.reshape(items, max_rows, TRACES)[found.slot] = np.sqrt(cell_intensity(traces) / noise)
    error.reshape(items, max_rows, TRACES)[found.slot] = cell_error(traces)
