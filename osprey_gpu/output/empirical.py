"""The empirical library: the reported precursors with the intensities, times and mobilities that the runs showed."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from osprey_gpu.catalogue.table import AssayTable
from osprey_gpu.experiment.evidence import Evidence
from osprey_gpu.library.entries import MIN_FRAGMENTS
from osprey_gpu.library.write import write_library
from osprey_gpu.results.tables import Results

MIN_CORRELATION = 0.7  # with the elution profile: a fragment that follows it less is interfered with, or is noise
ROUNDS = 2
UNSEEN_SHARE = 0.05  # of its expected intensity, for an unseen fragment without which an assay could not be searched
_FRAGMENT_FIELDS = ("fragment_mz", "fragment_type", "fragment_number", "fragment_charge", "fragment_loss")


def write_empirical_library(results: Results, path: Path, aligned_rt_minutes: np.ndarray) -> None:
    """`aligned_rt_minutes` is each reported precursor's time in the experiment's average run."""
    write_library([empirical_assays(results, aligned_rt_minutes)], path)


def empirical_assays(results: Results, aligned_rt_minutes: np.ndarray) -> AssayTable:
    intensity = results.assays.fragment_intensity.astype(np.float64)
    for _ in range(ROUNDS):
        intensity = _measured_intensities(results, intensity)
    is_too_bare = np.count_nonzero(intensity, axis=1, keepdims=True) < MIN_FRAGMENTS
    intensity = np.where(is_too_bare & (intensity == 0), UNSEEN_SHARE * results.assays.fragment_intensity, intensity)
    strongest_first = np.argsort(-intensity, axis=1, kind="stable")
    fragments = {name: getattr(results.assays, name) * (intensity > 0) for name in _FRAGMENT_FIELDS}
    fragments["fragment_intensity"] = intensity.astype(np.float32)
    columns: dict[str, Any] = {name: np.take_along_axis(own, strongest_first, 1) for name, own in fragments.items()}
    rt, mobility = aligned_rt_minutes.astype(np.float32), _measured_mobilities(results)
    return replace(results.assays, rt=rt, mobility=mobility, **columns)


def _measured_intensities(results: Results, expected: np.ndarray) -> np.ndarray:
    """A fragment's summed areas over its precursor's summed amounts, in the runs where the fragment is clean.

    Interference only adds, so a fragment that is clean in no run gets what was measured, but no more than `expected`.
    """
    clean_area, clean_amount, capped_area = np.zeros((3, *expected.shape))
    total_amount = np.zeros((len(expected), 1))
    for precursor, area, correlation in _detections(results):
        is_clean = correlation >= np.minimum(MIN_CORRELATION, correlation.max(axis=1, keepdims=True))
        amount = _ratio(*((values * is_clean).sum(axis=1, keepdims=True) for values in (area, expected[precursor])))
        clean_area[precursor] += area * is_clean
        clean_amount[precursor] += amount * is_clean
        capped_area[precursor] += np.minimum(area, amount * expected[precursor])
        total_amount[precursor] += amount
    intensity = np.where(clean_amount > 0, _ratio(clean_area, clean_amount), _ratio(capped_area, total_amount))
    return _ratio(intensity, intensity.max(axis=1, keepdims=True, initial=0))


def _detections(results: Results) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each run: its detected precursors, and the area and correlation of their fragments."""
    for run in range(len(results.runs)):
        seen = results.observations(run)
        rows = seen.evidence != Evidence.INTEGRATED
        yield seen.precursor[rows], seen.fragment_area[rows], seen.fragment_correlation[rows].astype(np.float32)


def _measured_mobilities(results: Results) -> np.ndarray:
    """The mean 1/K0 of each precursor's detections; 0 where no run measured it."""
    total, count = np.zeros((2, len(results.assays)))
    for run in range(len(results.runs)):
        seen = results.observations(run)
        rows = (seen.evidence != Evidence.INTEGRATED) & (seen.mobility > 0)
        total[seen.precursor[rows]] += seen.mobility[rows]
        count[seen.precursor[rows]] += 1
    return _ratio(total, count).astype(np.float32)


def _ratio(numerator: np.ndarray, denominator: np.ndarray) -> np.ndarray:
    """0 where the denominator is."""
    return np.divide(numerator, denominator, out=np.zeros(numerator.shape), where=denominator > 0)
