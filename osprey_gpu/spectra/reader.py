"""Reading an mzML file into a packed run."""

import logging
from collections.abc import Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from osprey_gpu.errors import InputError
from osprey_gpu.spectra import acquisition
from osprey_gpu.spectra.peaks import is_unit_resolution
from osprey_gpu.spectra.run import Run
from osprey_gpu.spectra.scans import SCAN
from osprey_gpu.spectra.stream import Batch, read_batches
from osprey_gpu.spectra.windows import describe_scheme, group_scans

log = logging.getLogger(__name__)

_FILE_BYTES_PER_PEAK = 6  # about the least that zlib reaches
_MAX_RESERVED_PEAKS = 1 << 30
_EARLY_SCANS = 50_000


@dataclass(frozen=True)
class _Spectra:
    """All of a file's spectra, usable or not."""

    scans: np.ndarray  # SCAN
    peaks: np.ndarray
    unit_resolution: bool


class _GrowingPeaks:
    """Room is reserved ahead, which costs no memory until written, so nothing is copied."""

    def __init__(self, expected: int) -> None:
        self.values, self.size = np.empty((0, 2), np.float32), 0
        with suppress(MemoryError):
            self.values = np.empty((min(expected, _MAX_RESERVED_PEAKS), 2), np.float32)

    def append(self, mz: np.ndarray, intensity: np.ndarray) -> None:
        end = self.size + len(mz)
        if end > len(self.values):
            self.values.resize((end + end // 8, 2), refcheck=False)
        self.values[self.size : end, 0], self.values[self.size : end, 1] = mz, intensity
        self.size = end

    def finish(self) -> np.ndarray:
        self.values.resize((self.size, 2), refcheck=False)
        return self.values


def _refusing_early(path: Path, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Pass batches on, looking at the scans so far each time that they have grown by half."""
    seen, count, next_look = [], 0, 0
    for batch in batches:
        if next_look < _EARLY_SCANS:
            seen.append(batch.scans)
            count += len(batch.scans)
            if count >= next_look:
                next_look = count + count // 2
                if reason := acquisition.early_refusal(np.concatenate(seen), batch.declares_ms1_only):
                    raise InputError(path, reason)
        yield batch


def _gather(path: Path, batches: Iterator[Batch]) -> _Spectra:
    expected = path.stat().st_size // _FILE_BYTES_PER_PEAK if path.is_file() else 0
    peaks = _GrowingPeaks(expected)
    scans, neighbours = [np.empty(0, SCAN)], np.zeros(2, np.int64)
    for batch in batches:
        try:
            peaks.append(batch.mz, batch.intensity)
        except MemoryError:
            raise InputError(path, f"there is not enough memory for its peaks (over {peaks.size:,})") from None
        scans.append(batch.scans)
        neighbours += batch.neighbours
    return _Spectra(np.concatenate(scans), peaks.finish(), is_unit_resolution(neighbours))


def _mz_range(peaks: np.ndarray, first_peak: np.ndarray, counts: np.ndarray) -> tuple[float, float]:
    first, last = first_peak[counts > 0], (first_peak + counts - 1)[counts > 0]
    return (float(peaks[first, 0].min()), float(peaks[last, 0].max())) if len(first) else (0.0, np.inf)


def _pack(path: Path, whole: _Spectra, kept: np.ndarray) -> Run:
    counts = whole.scans["peak_count"]
    first_peak = np.cumsum(counts, dtype=np.int64) - counts
    scans = whole.scans[kept]
    windows, window = group_scans(scans)
    for level in (1, 2):
        if count := np.count_nonzero(scans["profile"] & (scans["ms_level"] == level)):
            log.warning(
                "%s: centroided %s MS%d profile scans; the vendor's centroids are better "
                '(msconvert --filter "peakPicking vendor msLevel=1-")',
                *(path.name, f"{count:,}", level),
            )
    ms2 = kept & (whole.scans["ms_level"] == 2)
    return Run(
        path=path,
        windows=windows,
        window=window,
        rt_minutes=scans["rt_minutes"].copy(),
        first_peak=first_peak[kept],
        peak_count=counts[kept],
        peaks=whole.peaks,
        unit_resolution=whole.unit_resolution,
        fragment_mz_range=_mz_range(whole.peaks, first_peak[ms2], counts[ms2]),
    )


def read_run(path: str | Path, threads: int = 1) -> Run:
    """The MS1 and MS2 scans of a DIA run. Raises InputError if it cannot be searched."""
    path = Path(path)
    with closing(read_batches(path, threads, range(1, 3))) as batches:
        whole = _gather(path, _refusing_early(path, batches))
    kept = acquisition.usable(whole.scans)
    if reason := acquisition.refusal(whole.scans[kept]):
        raise InputError(path, reason)
    run = _pack(path, whole, kept)
    ms1, ms2 = np.bincount(whole.scans["ms_level"][kept])[1:]
    log.info(
        "%s: %s; %s",
        path.name,
        f"{ms1:,} MS1 and {ms2:,} MS2 scans from {run.rt_minutes.min():.1f} to {run.rt_minutes.max():.1f} min",
        describe_scheme(run.windows, run.window, run.rt_minutes),
    )
    if not kept.all():
        log.info("%s: left out %d spectra (MS3, negative polarity or not scans)", path.name, np.sum(~kept))
    return run


def read_ms1(path: str | Path, threads: int = 1) -> Run:
    """The MS1 scans of any run, DDA too. Raises InputError if it has none."""
    path = Path(path)
    with closing(read_batches(path, threads, range(1, 2))) as batches:
        whole = _gather(path, batches)
    kept = (whole.scans["ms_level"] == 1) & acquisition.usable(whole.scans)
    if not kept.any():
        raise InputError(path, "it has no MS1 spectra; convert it without an msLevel filter")
    if reason := acquisition.missing_times(whole.scans[kept]):
        raise InputError(path, reason)
    return _pack(path, whole, kept)
