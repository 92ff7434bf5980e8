"""Which batch each sample is in: as given, or estimated from the times of acquisition."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.quant.settings import BatchEstimation

log = logging.getLogger(__name__)

# Skyline's invariant and localised exports.
TIME_FORMATS = [
    f"{date} {time}"
    for date in ("%m/%d/%Y", "%d/%m/%Y", "%d.%m.%Y", "%Y/%m/%d")
    for time in ("%H:%M:%S", "%I:%M:%S %p", "%H:%M", "%I:%M %p")
]


def assign_batches(
    given: Sequence[str], reported: Sequence[str], acquired: Sequence[str], settings: BatchEstimation
) -> tuple[list[str], str]:
    """The batches, and where they come from: the metadata, else the reports, else the times."""
    if any(given):
        return [batch or default for batch, default in zip(given, reported, strict=True)], "metadata"
    if len(set(reported)) > 1 or settings.method in ("source", "none"):
        return list(reported), "source documents"
    minutes = _minutes(acquired)
    if minutes is None and (any(acquired) or settings.n_batches):
        log.warning("Batches cannot be estimated: not every sample has a readable Acquired Time")
    if minutes is None or not (batches := estimate_batches(minutes, settings)).any():
        return list(reported), "source documents"
    return [f"batch_{number + 1}" for number in batches], "acquisition time estimation"


def estimate_batches(minutes: ArrayLike, settings: BatchEstimation | None = None) -> np.ndarray:
    """Each sample's batch, from 0, by long pauses between injections or by equal division."""
    settings, times = settings or BatchEstimation(), np.asarray(minutes, dtype=float)
    order = np.argsort(times, kind="stable")
    starts: list[int] = []
    if settings.method != "fixed" and len(times) > 1:
        pauses = np.diff(times[order])
        lower, middle, upper = np.percentile(pauses, [25, 50, 75])
        limit = max(upper + settings.gap_iqr_multiplier * (upper - lower), 1.1 * middle)
        for start in 1 + np.argsort(-pauses, kind="stable")[: (pauses > limit).sum()]:  # the longest first
            if min(abs(start - other) for other in (0, len(times), *starts)) >= settings.min_samples_per_batch:
                starts.append(start)
    if settings.method != "gap" and not starts and settings.n_batches:
        starts = list(np.cumsum([len(part) for part in np.array_split(order, settings.n_batches)]))
    return np.searchsorted(np.sort(starts), np.argsort(order), "right")


def _minutes(texts: Sequence[str]) -> list[float] | None:
    """By the first format that reads them all, so that days and months are not swapped in some."""
    for form in (None, *TIME_FORMATS):
        with suppress(ValueError):
            times = [datetime.strptime(text, form) if form else datetime.fromisoformat(text) for text in texts]
            return [(time.replace(tzinfo=None) - datetime(2000, 1, 1)).total_seconds() / 60 for time in times]
    return None
