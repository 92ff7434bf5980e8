"""The order of the kernels within a batch, and the buffers between them."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from osprey_gpu.backend.interface import Backend, DeviceArray, Queue
from osprey_gpu.kernels.layout import CONSTANTS, KERNELS, TYPES

DETECTION = ("place_assays", "detect_peaks")
SCREEN = (*DETECTION, "collect_screened")
SCORING = (
    *DETECTION,
    "focus_mobility",
    "extract_peak_traces",
    "measure_elution",
    "correlate_fragments",
    "polish_fragments",
    "match_spectra",
    "match_precursors",
    "gate_peaks",
    "match_ladders",
    "collect_survivors",
)
# An item of these is one slot of an assay; of all others, an assay.
_OF_SLOTS = {*SCORING[len(DETECTION) :], "collect_screened"} - {"gate_peaks"}
_DTYPES = {parameter.name: parameter.dtype for parameters in KERNELS.values() for parameter in parameters}
_ANY_SCORE = 1e30

Resident = Mapping[str, Any]
"""What stays on the backend from batch to batch, by the names under which the kernels declare it."""


@dataclass(frozen=True)
class Gate:
    """A linear classifier that decides which peaks go back to the host. This default lets all through."""

    weights: np.ndarray = field(default_factory=lambda: np.zeros(CONSTANTS["FEATURES"], np.float32))
    score: float = -_ANY_SCORE  # that a peak must reach
    margin: float = _ANY_SCORE  # by which it may fall short of its assay's best


@dataclass(frozen=True)
class Detection:
    """Which peaks of an assay are kept."""

    slots: int = 1  # at most
    min_hits: int = 0  # of the prefilter
    min_score: float = 0.0  # of the wavelet consensus
    gate: Gate = field(default_factory=Gate)


@dataclass(frozen=True)
class Shape:
    """What sizes a batch's buffers."""

    scans: int  # of the longest assay
    half_rows: int = 0  # each side of an apex; 0 if no peak is scored
    slots: int = 1
    ladder_sites: int = 0  # for which every ion goes back to the host

    @property
    def stride(self) -> int:
        return (self.scans + 7) // 8 * 8  # whole vectors

    @property
    def max_rows(self) -> int:
        return 2 * self.half_rows + 1 if self.half_rows else 0

    def work_counts(self) -> dict[str, int]:
        """The elements that one team needs in each of the buffers that it only works in."""
        return {
            "xic_work": CONSTANTS["FRAGMENTS"] * self.stride,
            "work": CONSTANTS["WORK_ROWS"] * (self.stride + CONSTANTS["WORK_MARGIN"]),
        }

    def counts(self) -> dict[str, int]:
        """The elements that one assay needs in each of the other buffers."""
        rows = self.slots * self.max_rows
        counts = {"assays": 1, "backgrounds": 1, "windows": self.slots, "results": self.slots}
        counts["peak_cells"] = rows * CONSTANTS["HALF_TRACES"]
        if not self.half_rows:
            return counts | {"screened": 1}
        return counts | {
            "signal": rows * CONSTANTS["TRACES"],
            "error": rows * CONSTANTS["TRACES"],
            "elutions": self.slots,
            "survivors": self.slots,
            "ladder": self.slots * CONSTANTS["ION_SERIES"] * self.ladder_sites,
        }

    @property
    def assay_bytes(self) -> int:
        """Where each assay has a team of its own."""
        return self.bytes_on(None)

    def bytes_on(self, backend: Backend | None) -> int:
        """What one more assay in a batch takes."""
        counts = self.counts() | ({} if backend and backend.has_one_team else self.work_counts())
        sent = TYPES["Fragments"].itemsize + TYPES["Request"].itemsize
        return sent + sum(count * _DTYPES[name].itemsize for name, count in counts.items())


def work_buffers(queue: Queue, assays: int, shape: Shape) -> dict[str, DeviceArray]:
    teams = queue.teams(assays)
    return {name: queue.buffer(name, count * teams, _DTYPES[name]) for name, count in shape.work_counts().items()}


def batch_values(queue: Queue, assays: int, shape: Shape, detection: Detection) -> dict[str, Any]:
    """The buffers and numbers that the stages take, by name."""
    values = {name: queue.buffer(name, count * assays, _DTYPES[name]) for name, count in shape.counts().items()}
    values |= work_buffers(queue, assays, shape)
    values |= {"stride": shape.stride, "max_rows": shape.max_rows, "ladder_sites": shape.ladder_sites}
    values |= {"slots": shape.slots, "min_hits": detection.min_hits, "min_score": detection.min_score}
    values |= {"gate_score": detection.gate.score, "gate_margin": detection.gate.margin}
    values["gate_weights"] = queue.send("gate_weights", detection.gate.weights)
    values["count"] = queue.send("count", np.zeros(1, np.int32))
    return values


def stage_items(stage: str, assays: int, slots: int) -> int:
    return assays * slots if stage in _OF_SLOTS else assays


def run_stages(queue: Queue, stages: tuple[str, ...], assays: int, values: Mapping[str, Any]) -> np.ndarray:
    """The records that the last stage collects, by ascending item. Nothing waits for the device before then."""
    for stage in stages:
        queue.launch(stage, stage_items(stage, assays, values["slots"]), values)
    count = int(queue.fetch(values["count"])[0])
    collected = queue.fetch(queue.head(values[KERNELS[stages[-1]][-1].name], count))
    is_ordered = (np.diff(collected["item"]) > 0).all()  # a GPU fills the list in any order
    return collected if is_ordered else collected[np.argsort(collected["item"])]


def extract_intensities(queue: Queue, resident: Resident, assays: np.ndarray) -> np.ndarray:
    """XICs as [assay, fragment, scan]."""
    shape = Shape(int(assays["scans"].max()))
    cells = queue.buffer("cells", len(assays) * CONSTANTS["FRAGMENTS"] * shape.stride, _DTYPES["cells"])
    values = {"assays": queue.send("assays", assays), "stride": shape.stride, "cells": cells}
    queue.launch("extract_xics", len(assays), {**resident, **values})
    return (queue.fetch(cells).reshape(len(assays), CONSTANTS["FRAGMENTS"], -1) & ~np.uint32(255)).view(np.float32)
