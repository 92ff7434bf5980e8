"""Ion mobility in mzML: an array beside the peaks, or one spectrum for each step of a mobility ramp."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from osprey_gpu.spectra.batch import Batch
from osprey_gpu.spectra.limits import MAX_BLOCK_POINTS, MAX_FRAME_SCANS, FormatError
from osprey_gpu.spectra.mobility import MAX_MOBILITY, MIN_MOBILITY, centroided_batch
from osprey_gpu.spectra.mzml.arrays import Decoder
from osprey_gpu.spectra.mzml.scans import Table
from osprey_gpu.spectra.peaks import Points

_BELOW_ANY_PEPTIDE = 0.45  # 1/K0
_MAX_MZ = 1e6
_INTENSITY_RANGE = (1e-20, 1e25)  # so that weighted sums stay within float32


def point_mobility(decoder: Decoder, text: bytearray, table: Table, counts: np.ndarray) -> np.ndarray | None:
    """Each point's 1/K0, or 0 if its scan has none; None if no scan has. Marks the scans of another unit as drift."""
    scans = table.scans
    has_array = table.mobility["length"] > 0
    if scans["drift"].any() or not (has_array.any() or scans["mobility_scan"].any()):
        return None
    with np.errstate(all="ignore"):
        values, lengths = decoder(text, table.mobility, "ion mobility")
    if (wrong := (lengths != counts) & (has_array | (lengths > 0))).any():
        at = int(wrong.argmax())
        raise FormatError(f"it has {counts[at]:,} m/z values but {lengths[at]:,} ion mobilities", at)
    mobility = np.repeat(scans["low_mobility"], counts)
    mobility[np.repeat(lengths > 0, counts)] = values
    # Arrays often name no unit, or the wrong one.
    stated = np.append(values, scans["low_mobility"][scans["mobility_scan"]])
    if not (stated.min() >= MIN_MOBILITY and _BELOW_ANY_PEPTIDE < stated.max() <= MAX_MOBILITY):
        scans["drift"] = has_array | scans["mobility_scan"]
        return None
    filled = np.flatnonzero(lengths)
    for edge, extreme in (("low_mobility", np.minimum), ("high_mobility", np.maximum)):
        scans[edge][filled] = extreme.reduceat(values, (np.cumsum(lengths) - lengths)[filled])
    return mobility


def raw_batch(scans: np.ndarray, points: Points, mobility: np.ndarray) -> Batch:
    """The usable points, not yet centroided."""
    scans["points"] = points.counts
    low, high = _INTENSITY_RANGE
    usable = (points.mz > 1) & (points.mz < _MAX_MZ) & (points.intensity > low) & (points.intensity < high)
    if not usable.all():
        points, mobility = points.keep(usable), mobility[usable]
    scans["peak_count"] = points.counts
    return Batch(scans, points.mz, points.intensity, mobility)


def _ramp_starts(scans: np.ndarray) -> np.ndarray:
    """Where each scan of the run starts: consecutive steps with one time and one window belong together."""
    continues = scans["mobility_scan"][1:] & scans["mobility_scan"][:-1]
    for name in ("ms_level", "rt_minutes", "low_mz", "high_mz"):
        continues &= np.diff(np.nan_to_num(scans[name])) == 0
    return np.flatnonzero(np.append(True, ~continues))


def _centroid(raw: Batch) -> Batch:
    assert raw.mobility is not None
    starts = _ramp_starts(raw.scans)
    scans = raw.scans[starts]
    joining = {"points": np.add, "peak_count": np.add, "low_mobility": np.minimum, "high_mobility": np.maximum}
    for name, join in joining.items():
        scans[name] = join.reduceat(raw.scans[name], starts)
    batch = centroided_batch(scans, Points(raw.mz, raw.intensity, scans["peak_count"].copy()), raw.mobility)
    return replace(batch, declares_ms1_only=raw.declares_ms1_only)


def _join(first: Batch, second: Batch) -> Batch:
    names = ("scans", "mz", "intensity", "mobility")
    scans, mz, intensity, mobility = (np.concatenate([getattr(first, name), getattr(second, name)]) for name in names)
    return Batch(scans, mz, intensity, mobility)


def _split(raw: Batch, scan: int) -> tuple[Batch, Batch]:
    assert raw.mobility is not None
    point = int(raw.scans["peak_count"][:scan].sum())
    return (
        Batch(raw.scans[:scan], raw.mz[:point], raw.intensity[:point], raw.mobility[:point]),
        Batch(raw.scans[scan:], raw.mz[point:], raw.intensity[point:], raw.mobility[point:]),
    )


def centroided(batches: Iterator[Batch]) -> Iterator[Batch]:
    """Centroids the batches that have mobility. A ramp at the end of one waits for its other steps in the next."""
    waiting: Batch | None = None
    for batch in batches:
        if waiting and batch.mobility is None:
            yield _centroid(waiting)
        elif waiting:
            batch = _join(waiting, batch)
        waiting = None
        if batch.mobility is not None and batch.scans["mobility_scan"][-1]:
            batch, waiting = _split(batch, int(_ramp_starts(batch.scans)[-1]))
            if len(waiting.scans) > MAX_FRAME_SCANS or len(waiting.mz) > MAX_BLOCK_POINTS:
                raise FormatError(
                    f"a mobility ramp has more than the limit of {MAX_FRAME_SCANS:,} spectra "
                    f"or {MAX_BLOCK_POINTS:,} points"
                )
        if len(batch.scans):
            yield batch if batch.mobility is None else _centroid(batch)
    if waiting:
        yield _centroid(waiting)
