"""What a run holds and whether it can be searched, without keeping its peaks."""

import os
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.spectra import acquisition
from osprey_gpu.spectra.batch import SCAN, Batch
from osprey_gpu.spectra.formats import read_batches
from osprey_gpu.spectra.peaks import is_unit_resolution
from osprey_gpu.spectra.sniff import is_run, run_format
from osprey_gpu.spectra.windows import count_ranges, describe_scheme, group_scans

__all__ = ["describe_run", "is_run"]


def _isolated_mz(batch: Batch) -> np.ndarray:
    if batch.isolated_mz is not None:
        return batch.isolated_mz
    ms2 = batch.scans[(batch.scans["ms_level"] == 2) & ~np.isnan(batch.scans["low_mz"] + batch.scans["high_mz"])]
    return np.column_stack([ms2["low_mz"], ms2["high_mz"]])


def describe_run(path: str | Path) -> dict[str, Any]:
    """Counts as the file has them, before centroiding or dropping zeros, in types that JSON takes.

    Raises InputError only for a file that cannot be read.
    """
    tables, isolated_mz, neighbours = [np.empty(0, SCAN)], [np.empty((0, 2))], np.zeros(2, np.int64)
    reason = None
    for batch in read_batches(Path(path), os.cpu_count() or 1, range(1, 101)):
        tables.append(batch.scans)
        isolated_mz.append(_isolated_mz(batch))
        reason = reason or batch.refusal
        neighbours += batch.neighbours
    scans = np.concatenate(tables)
    kept = scans[acquisition.usable(scans)]
    reason = reason or acquisition.refusal(kept)
    mobility = kept[kept["high_mobility"] > 0]
    level, times = scans["ms_level"], scans["rt_minutes"][~np.isnan(scans["rt_minutes"])]
    resolution = "unit" if is_unit_resolution(neighbours) else "high"
    description = {
        "format": run_format(Path(path)),
        "ms1_spectra": int(np.sum(level == 1)),
        "ms2_spectra": int(np.sum(level == 2)),
        "other_spectra": int(np.sum((level != 1) & (level != 2))),
        "profile_spectra": int(scans["profile"].sum()),
        "peaks": int(scans["points"].sum(dtype=np.int64)),
        "windows": count_ranges(np.concatenate(isolated_mz), merge_jitter=reason is None),
        "rt_minutes": [round(float(edge), 4) for edge in (times.min(), times.max())] if len(times) else None,
        "faims_volts": [round(volts, 2) for volts in np.unique(scans["faims_volts"]).tolist() if volts],
        "ms2_resolution": resolution if scans["peak_count"][level == 2].any() else None,
        "scheme": None if reason else describe_scheme(*group_scans(kept), kept["rt_minutes"]),
        "searchable": reason is None,
        "reason": reason,
    }
    if len(mobility) and not mobility["drift"].any():
        edges = mobility["low_mobility"].min(), mobility["high_mobility"].max()
        description["mobility_range"] = [round(float(edge), 4) for edge in edges]
    return description
