"""Comparing a backend with numpy, stage by stage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from osprey_gpu.backend.check_descent import descent_disagreements
from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.backend.host import numpy_backend
from osprey_gpu.backend.interface import Backend
from osprey_gpu.backend.sample import Batch, sample_batch
from osprey_gpu.backend.stages import SCORING, run_stages, stage_items, work_buffers
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import CONSTANTS, KERNELS

# These only make what the scoring starts from, or end it early. The stages after them do not see their output.
SIDE_STAGES = (
    "sketch_fragments",
    "predict_fragments",
    "predict_times",
    "predict_mobilities",
    "move_fragments",
    "extract_xics",
    "collect_screened",
)
STAGES = (*SIDE_STAGES[:-2], *SCORING[:-1], *SIDE_STAGES[-2:], SCORING[-1])
TOLERANCE = 5e-3  # relative and absolute: sums are taken in another order, and in float32
MZ_TOLERANCE = 1e-6  # relative
ERROR_TOLERANCE = 0.03  # in mass tolerances: a few steps of a float32 m/z
TIE_SHARE = 0.04  # of the items, in which rounding may tip a choice between two nearly equal scans or fragments
_SCRATCH = ("xic_work", "work", "count")
_OF_SLOTS = ("peak_cells", "signal", "error", "elutions", "results", "windows", "ladder")
_COLLECTED = ("screened", "survivors")

Values = dict[str, Any]


def check_backend(backend: Backend) -> None:
    """Raises OspreyError unless the backend agrees with numpy on the built-in batch."""
    if found := disagreements(backend, sample_batch()) + descent_disagreements(backend, numpy_backend(1)):
        raise OspreyError(
            f"it disagrees with numpy on a test batch ({'; '.join(found[:3])}); choose another with --backend, "
            "and report this with the output of `osprey-gpu doctor`"
        )


def disagreements(backend: Backend, batch: Batch, reference: Backend | None = None) -> list[str]:
    """Each stage is given the reference's inputs, so that a fault is named where it arises. Then all run together."""
    queue, found = backend.open_queue(), _index_disagreements(backend, batch)
    for stage, before, after in stage_states(reference or numpy_backend(1), batch):
        arrays = {
            each.name: queue.send(each.name, before[each.name].copy()) for each in KERNELS[stage] if each.is_array
        }
        arrays |= work_buffers(queue, batch.count, batch.shape)
        queue.launch(stage, stage_items(stage, batch.count, batch.detection.slots), before | arrays)
        for name in (each.name for each in KERNELS[stage] if each.is_output and each.name not in _SCRATCH):
            found += _compare(stage, name, queue.fetch(arrays[name]), after)
    # On a fresh queue, whose buffers hold nothing that a stage could rely on by accident.
    queue, survivors = backend.open_queue(), np.zeros_like(after["survivors"])
    collected = run_stages(queue, SCORING, batch.count, batch.values(backend, queue))[: len(survivors)]
    survivors[: len(collected)] = collected
    return found + _compare("all stages together", "survivors", survivors, after)


def _index_disagreements(backend: Backend, batch: Batch) -> list[str]:
    """The batch's own index was sorted by numpy, which also puts each bin in order."""
    queue, expected = backend.open_queue(), {name: batch.resident[name] for name in ("peaks", "bins", "summaries")}
    blocks = batch.resident["blocks"]
    values = {name: queue.send(name, array) for name, array in (batch.unsorted | {"blocks": blocks}).items()}
    values |= {name: queue.buffer(name, len(array), array.dtype) for name, array in expected.items()}
    queue.launch("sort_blocks", len(blocks), values)
    found = {name: queue.fetch(values[name]).copy() for name in expected}

    peaks = np.concatenate([np.sort(own) for own in np.split(found["peaks"], blocks["first_peak"][1:])])
    bin_bits = np.uint64(32 + blocks["shift"][0])
    agrees = {
        "peaks": (peaks == expected["peaks"]).all() and (found["peaks"] >> bin_bits == peaks >> bin_bits).all(),
        "bins": (found["bins"] == expected["bins"]).all(),
        "summaries": np.allclose(
            found["summaries"].view(np.float32), expected["summaries"].view(np.float32), TOLERANCE
        ),
    }
    return [f"sort_blocks: {name} wrong" for name, is_right in agrees.items() if not is_right]


def stage_states(backend: Backend, batch: Batch) -> Iterator[tuple[str, Values, Values]]:
    """Each stage with the values before and after it, on a backend whose arrays are the host's."""
    queue = backend.open_queue()
    values = batch.values(backend, queue)
    values |= {name: np.zeros_like(values[name]) for name in (*batch.shape.counts(), "cells")}
    values["screened"] = np.zeros(len(values["survivors"]), KERNELS["collect_screened"][-1].dtype)
    values["mobility"] = np.zeros(batch.count, np.float32)
    for stage in STAGES:
        before = values | ({"rt": values["mobility"]} if stage == "predict_times" else {})  # not the run's times
        after = before | {each.name: before[each.name].copy() for each in KERNELS[stage] if each.is_output}
        queue.launch(stage, stage_items(stage, batch.count, batch.detection.slots), after)
        yield stage, before, after
        if stage not in SIDE_STAGES:
            values = after


def _compare(stage: str, name: str, actual: np.ndarray, state: Values) -> list[str]:
    expected = state[name]
    if name in _COLLECTED:
        actual, expected = (_by_item(records, state) for records in (actual, expected))
    wrong = {}
    for (field, seen), (_, due) in zip(_parts(name, actual, state), _parts(name, expected, state), strict=True):
        if not np.isfinite(seen).all():
            return [f"{stage}: {field} is not finite"]
        differs = (np.abs(seen.astype(np.float64) - due) > _allowed_difference(field, due)).any(axis=1)
        if differs.any():
            wrong[field] = differs
    if not wrong:
        return []
    items, defined = np.logical_or.reduce(list(wrong.values())).sum(), _defined_items(name, state).sum()
    is_exact = name == "cells"  # nothing is rounded between the assays and their XICs
    if not is_exact and items <= TIE_SHARE * defined:
        return []
    worst = sorted(wrong, key=lambda field: -wrong[field].sum())[:4]
    return [f"{stage}: {', '.join(worst)} wrong in {items} of {defined} items"]


def _allowed_difference(field: str, expected: np.ndarray) -> np.ndarray | float:
    if expected.dtype.kind != "f":
        return 0
    if field in ("mz", "fragment_mz"):
        return MZ_TOLERANCE * expected
    if field == "error":
        return ERROR_TOLERANCE
    # Areas are in the run's units, and can be small differences of large numbers.
    scale = np.abs(expected).max(axis=1, keepdims=True, initial=1) if field.endswith("area") else 1
    return TOLERANCE * (np.abs(expected) + scale)


def _by_item(collected: np.ndarray, state: Values) -> np.ndarray:
    """Each record in the slot that it came from, as a GPU collects them in any order."""
    records, slots = collected[: state["count"][0]], np.zeros_like(collected)
    slots[np.clip(records["item"], 0, len(slots) - 1)] = records
    return slots


def _defined_items(name: str, state: Values) -> np.ndarray:
    """Stages leave empty slots as they find them."""
    filled = state["windows"]["rows"] > 0
    if name in _OF_SLOTS + _COLLECTED:
        return filled
    return filled.reshape(len(state["assays"]), -1).any(axis=1) | (name != "backgrounds")


def _parts(name: str, array: np.ndarray, state: Values) -> Iterator[tuple[str, np.ndarray]]:
    """The array's fields as [item, value], with zeros wherever a stage need not write."""
    defined, rows = _defined_items(name, state)[:, None], state["windows"]["rows"][:, None]
    for field in array.dtype.names or (name,):
        values = (array[field] if array.dtype.names else array).reshape(len(defined), -1)
        values = values.view(np.float16) if values.dtype == np.uint16 else values
        column = np.arange(values.shape[1])
        if field in ("signal", "error") and not array.dtype.names:
            yield field, np.where(column // CONSTANTS["TRACES"] < rows, values, 0)
        elif field == "peak_cells":
            yield field, np.where(column // CONSTANTS["HALF_TRACES"] < rows, values, 0)
        elif field in ("gaussian", "profile"):
            yield field, np.where(column < rows, values, 0)
        elif field == "features":
            yield from zip(FEATURE_NAMES, np.where(defined, values, 0).T[:, :, None], strict=True)
        else:
            yield field, values if field == "rows" else np.where(defined, values, 0)
