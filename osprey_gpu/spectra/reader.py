"""Reading a run of any format into a packed run."""

import logging
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np

from osprey_gpu.errors import InputError
from osprey_gpu.progress import Advance, unwatched
from osprey_gpu.spectra import acquisition, sniff
from osprey_gpu.spectra.batch import Batch
from osprey_gpu.spectra.formats import read_batches
from osprey_gpu.spectra.packing import Packer
from osprey_gpu.spectra.run import Run
from osprey_gpu.spectra.windows import describe_scheme

log = logging.getLogger(__name__)

_FILE_BYTES_PER_PEAK = 3  # about the least that any format reaches
_EARLY_SCANS = 50_000


def _refusing_early(path: Path, batches: Iterator[Batch]) -> Iterator[Batch]:
    """Pass batches on, looking at the scans so far each time that they have grown by half."""
    seen, count, next_look = [], 0, 0
    for batch in batches:
        if batch.refusal:
            raise InputError(path, batch.refusal)
        if next_look < _EARLY_SCANS:
            seen.append(batch.scans)
            count += len(batch.scans)
            if count >= next_look:
                next_look = count + count // 2
                if reason := acquisition.early_refusal(np.concatenate(seen), batch.declares_ms1_only):
                    raise InputError(path, reason)
        yield batch


def _gather(path: Path, batches: Iterator[Batch], advance: Advance = unwatched) -> Packer:
    packer = None
    for batch in batches:
        packer = packer or Packer(sniff.stored_bytes(path) // _FILE_BYTES_PER_PEAK)
        try:
            packer.add(batch)
        except MemoryError:
            raise InputError(path, f"there is not enough memory for its peaks (over {packer.size:,})") from None
        advance(batch.share_read)
    return packer or Packer(0)


def _warn_of_profiles(path: Path, scans: np.ndarray) -> None:
    advice = '; the vendor\'s centroids are better (msconvert --filter "peakPicking vendor msLevel=1-")'
    for level in (1, 2):
        if count := np.count_nonzero(scans["profile"] & (scans["ms_level"] == level)):
            log.warning("%s: centroided %s MS%d profile scans%s", path.name, f"{count:,}", level, advice)


def read_run(path: str | Path, threads: int = 1, advance: Advance = unwatched) -> Run:
    """The MS1 and MS2 scans of a DIA run. Raises InputError if it cannot be searched."""
    path = Path(path)
    with closing(read_batches(path, threads, range(1, 3))) as batches:
        packer = _gather(path, _refusing_early(path, batches), advance)
    scans = packer.scans()
    kept = acquisition.usable(scans)
    if reason := acquisition.refusal(scans[kept]):
        raise InputError(path, reason)
    _warn_of_profiles(path, scans[kept])
    run = packer.run(path, kept)
    ms1, ms2 = np.bincount(scans["ms_level"][kept])[1:]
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
        packer = _gather(path, batches)
    scans = packer.scans()
    kept = (scans["ms_level"] == 1) & acquisition.usable(scans)
    if not kept.any():
        raise InputError(path, "it has no MS1 spectra; convert it without an msLevel filter")
    if reason := acquisition.missing_times(scans[kept]):
        raise InputError(path, reason)
    _warn_of_profiles(path, scans[kept])
    return packer.run(path, kept)
