"""The order of the kernels within a batch, and the buffers between them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from osprey_gpu.backend.interface import DeviceArray, Queue
from osprey_gpu.kernels.layout import CONSTANTS, KERNELS, TYPES

ASSAY_STAGES = ("extract_xics", "prefilter_scans", "detect_peaks")
PEAK_STAGES = (
    "extract_peak_traces",
    "measure_elution",
    "correlate_fragments",
    "polish_fragments",
    "match_spectra",
    "match_precursors",
)
_DTYPES = {parameter.name: parameter.dtype for parameters in KERNELS.values() for parameter in parameters}

Resident = Mapping[str, DeviceArray]
"""A run's index and the tolerances, by the names under which the kernels declare them."""


@dataclass(frozen=True)
class Detection:
    slots: int  # candidate peaks per assay
    min_hits: int = 0  # of the prefilter
    min_score: float = 0.0  # of the wavelet consensus


def _stride(scans: int) -> int:
    return (scans + 7) // 8 * 8


def _counts(scans: int, half_rows: int, slots: int) -> dict[str, int]:
    """The elements that one assay needs in each buffer."""
    stride, traces = _stride(scans), slots * (2 * half_rows + 1) * CONSTANTS["TRACES"]
    return {
        "cells": CONSTANTS["FRAGMENTS"] * stride,
        "hits": stride,
        "allowed": stride,
        "work": CONSTANTS["WORK_ROWS"] * stride + 2 * CONSTANTS["WAVELET_RADIUS"],
        "backgrounds": 1,
        "windows": slots,
        "signal": traces,
        "error": traces,
        "elutions": slots,
        "results": slots,
    }


def assay_bytes(scans: int, half_rows: int, slots: int) -> int:
    counts = _counts(scans, half_rows, slots)
    return TYPES["Assay"].itemsize + sum(count * _DTYPES[name].itemsize for name, count in counts.items())


def batch_values(queue: Queue, resident: Resident, assays: np.ndarray, detection: Detection) -> dict[str, Any]:
    """Everything that the stages take, by name."""
    scans, half_rows = int(assays["scans"].max()), int(assays["half_rows"].max())
    counts = _counts(scans, half_rows, detection.slots)
    values = {name: queue.buffer(name, count * len(assays), _DTYPES[name]) for name, count in counts.items()}
    values |= {"assays": queue.send("assays", assays), "stride": _stride(scans), "max_rows": 2 * half_rows + 1}
    return {**resident, **vars(detection), **values}


def score_assays(queue: Queue, resident: Resident, assays: np.ndarray, detection: Detection) -> np.ndarray:
    """Results as [assay, slot]. Nothing waits for the device until they are fetched."""
    values = batch_values(queue, resident, assays, detection)
    for kernel in ASSAY_STAGES:
        queue.launch(kernel, len(assays), values)
    for kernel in PEAK_STAGES:
        queue.launch(kernel, len(assays) * detection.slots, values)
    return queue.fetch(values["results"]).reshape(len(assays), detection.slots)


def extract_intensities(queue: Queue, resident: Resident, assays: np.ndarray) -> np.ndarray:
    """XICs as [assay, fragment, scan]."""
    values = batch_values(queue, resident, assays, Detection(slots=0))
    queue.launch("extract_xics", len(assays), values)
    cells = queue.fetch(values["cells"]).reshape(len(assays), CONSTANTS["FRAGMENTS"], -1)
    return (cells & ~np.uint32(255)).view(np.float32)
