"""Reading Thermo .raw files through openreadout, which needs no library of Thermo's."""

import math
import re
from collections.abc import Generator, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.spectra import acquisition
from osprey_gpu.spectra.batch import SCAN, Batch, cleaned_batch, in_order, with_share_read
from osprey_gpu.spectra.limits import MAX_ARRAY_POINTS, FormatError
from osprey_gpu.spectra.peaks import Points
from osprey_gpu.spectra.sniff import CONVERT

_BATCH_POINTS = 1 << 18
_BATCH_SCANS = 2000
_VERSION_BYTES = slice(36, 40)
_UNVALIDATED_VERSIONS = (58, 59, 65)  # openreadout opens these, but warns that it may misread them
_FILTER_VOLTS = re.compile(r" cv=(-?\d{1,4}(?:\.\d+)?)")
_DAMAGED = "it is damaged, cut short or still being written ({cause:.200}); copy it again"

Spectrum = dict[str, Any]


@contextmanager
def _explained() -> Iterator[None]:
    import openreadout

    try:
        yield
    except openreadout.UnsupportedFeatureError as error:
        raise FormatError(f"this kind of Thermo file is not read ({error!s:.200}); {CONVERT}") from None
    except openreadout.OpenReadoutError as error:
        raise FormatError(_DAMAGED.format(cause=str(error).partition("\n")[0])) from None


def _check_version(path: Path) -> None:
    with path.open("rb") as file:
        version = int.from_bytes(file.read(_VERSION_BYTES.stop)[_VERSION_BYTES], "little")
    if version in _UNVALIDATED_VERSIONS:
        raise FormatError(f"Thermo's file version {version} cannot be read with certainty; {CONVERT}")


def _groups(file: Any, scan_count: int, levels: range) -> Iterator[list[Spectrum]]:
    """Spectra a batch at a time, with the instrument's centroids wherever it stored them."""
    group, points = [], 0
    for index in range(scan_count):
        spectrum = file.read_spectrum(index, centroid=True)
        if len(spectrum["mz"]) > MAX_ARRAY_POINTS:
            raise FormatError(f"a spectrum has more than the limit of {MAX_ARRAY_POINTS:,} points")
        if spectrum["ms_level"] not in levels:
            spectrum["mz"] = spectrum["intensity"] = np.empty(0, np.float32)
        group.append(spectrum)
        points += len(spectrum["mz"])
        if points >= _BATCH_POINTS or len(group) >= _BATCH_SCANS:
            yield group
            group, points = [], 0
    if group:
        yield group


def _batch(levels: range, spectra: list[Spectrum]) -> Batch:
    filters = [spectrum.get("scan_filter") or "" for spectrum in spectra]
    scans = np.zeros(len(spectra), SCAN)
    scans["ms_level"] = [min(spectrum["ms_level"], 100) for spectrum in spectra]
    scans["rt_minutes"] = np.array([spectrum.get("rt_s") for spectrum in spectra], np.float64) / 60
    # precursor_mz is the selected ion, which need not be the window's centre.
    windows = np.array([spectrum.get("isolation_window_mz") or (math.nan, math.nan) for spectrum in spectra], float)
    scans["low_mz"], scans["high_mz"] = np.where(np.isfinite(windows), windows, np.nan).T
    scans["faims_volts"] = [float(found[1]) if found else 0 for found in map(_FILTER_VOLTS.search, filters)]
    scans["multiplexed"] = [" msx " in text and text.count("@") > 1 for text in filters]
    scans["negative"] = [spectrum.get("polarity") == "negative" for spectrum in spectra]
    scans["centroid"] = [spectrum["centroided"] for spectrum in spectra]
    scans["profile"] = ~scans["centroid"]
    with np.errstate(all="ignore"):  # what overflows is dropped later
        mz, intensity = (np.concatenate([s[key] for s in spectra], dtype=np.float32) for key in ("mz", "intensity"))
    batch = cleaned_batch(scans, Points(mz, intensity, np.array([len(s["mz"]) for s in spectra])), levels)
    return replace(batch, refusal=acquisition.TARGETED) if any(" SRM " in text for text in filters) else batch


def read(path: Path, threads: int, levels: range) -> Generator[Batch, None, None]:
    import openreadout

    _check_version(path)
    with _explained(), openreadout.File(path) as file:
        # A file that lacks its end still opens and reads.
        report = file.check()
        if not report["ok"]:
            findings = sorted(report["findings"], key=lambda finding: finding.get("severity") != "error")
            raise FormatError(_DAMAGED.format(cause=findings[0]["message"] if findings else "it fails its checks"))
        scan_count = file.scans(limit=1)["scan_count"]
        batches = in_order(partial(_batch, levels), _groups(file, scan_count, levels), threads)
        yield from with_share_read(batches, lambda scans: scans / scan_count)
