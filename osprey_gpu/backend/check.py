"""Comparing a backend with numpy, stage by stage."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from osprey_gpu.backend.features import FEATURE_NAMES
from osprey_gpu.backend.host import numpy_backend
from osprey_gpu.backend.interface import Backend
from osprey_gpu.backend.sample import Batch, sample_batch
from osprey_gpu.backend.stages import ASSAY_STAGES, PEAK_STAGES, batch_values, score_assays
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import CONSTANTS, KERNELS

STAGES = ASSAY_STAGES + PEAK_STAGES
TOLERANCE = 5e-3  # relative and absolute: sums are taken in another order, and in float32
TIE_SHARE = 0.02  # of the items, in which rounding may tip a choice between two nearly equal scans or fragments
_SCRATCH = ("hits", "work")

Values = dict[str, Any]


def check_backend(backend: Backend) -> None:
    """Raises OspreyError unless the backend agrees with numpy on the built-in batch."""
    if found := disagreements(backend, sample_batch()):
        raise OspreyError(
            f"it disagrees with numpy on a test batch ({'; '.join(found[:3])}); choose another with --backend, "
            "and report this with the output of `osprey-gpu doctor`"
        )


def disagreements(backend: Backend, batch: Batch, reference: Backend | None = None) -> list[str]:
    """Each stage is given the reference's inputs, so that a fault is named where it arises. Then all run together."""
    resident = {name: backend.upload(array) for name, array in batch.resident.items()}
    queue, found = backend.open_queue(), []
    for stage, before, after in stage_states(reference or numpy_backend(1), batch):
        values = before | resident
        for parameter in KERNELS[stage]:
            if parameter.is_array and parameter.name not in resident:
                values[parameter.name] = queue.send(parameter.name, before[parameter.name].copy())
        queue.launch(stage, stage_items(stage, batch), values)
        for name in (each.name for each in KERNELS[stage] if each.is_output and each.name not in _SCRATCH):
            found += _compare(stage, name, queue.fetch(values[name]), after)
    # On a fresh queue, whose buffers hold nothing that a stage could rely on by accident.
    results = score_assays(backend.open_queue(), resident, batch.assays, batch.detection)
    return found + _compare("all stages together", "results", results.ravel(), after)


def stage_items(stage: str, batch: Batch) -> int:
    return len(batch.assays) * (batch.detection.slots if stage in PEAK_STAGES else 1)


def stage_states(backend: Backend, batch: Batch) -> Iterator[tuple[str, Values, Values]]:
    """Each stage with the values before and after it, on a backend whose arrays are the host's."""
    queue = backend.open_queue()
    values = batch_values(queue, batch.resident, batch.assays, batch.detection)
    outputs = {parameter.name for stage in STAGES for parameter in KERNELS[stage] if parameter.is_output}
    values |= {name: np.zeros_like(values[name]) for name in outputs}
    for stage in STAGES:
        before = values
        values = before | {each.name: before[each.name].copy() for each in KERNELS[stage] if each.is_output}
        queue.launch(stage, stage_items(stage, batch), values)
        yield stage, before, values


def _compare(stage: str, name: str, actual: np.ndarray, state: Values) -> list[str]:
    wrong = {}
    for (field, seen), (_, expected) in zip(_parts(name, actual, state), _parts(name, state[name], state), strict=True):
        if not np.isfinite(seen).all():
            return [f"{stage}: {field} is not finite"]
        # Areas and intensities are in the run's units, and can be small differences of large numbers.
        scale = np.abs(expected).max(axis=1, keepdims=True, initial=1) if field == "area" else 1
        limit = TOLERANCE * (np.abs(expected) + scale) if expected.dtype.kind == "f" else 0
        differs = (np.abs(seen.astype(np.float64) - expected) > limit).any(axis=1)
        if differs.any():
            wrong[field] = differs
    if not wrong:
        return []
    items = np.logical_or.reduce(list(wrong.values()))
    is_exact = state[name].dtype.kind in "iu"  # nothing is rounded before the peaks are detected
    if not is_exact and items.sum() <= TIE_SHARE * _defined_items(name, state).sum():
        return []
    worst = sorted(wrong, key=lambda field: -wrong[field].sum())[:4]
    return [f"{stage}: {', '.join(worst)} wrong in {items.sum()} of {_defined_items(name, state).sum()} items"]


def _defined_items(name: str, state: Values) -> np.ndarray:
    """Stages leave empty slots as they find them."""
    filled = state["windows"]["rows"] > 0
    if name in ("signal", "error", "elutions", "results", "windows"):
        return filled
    return filled.reshape(len(state["assays"]), -1).any(axis=1) | (name != "backgrounds")


def _parts(name: str, array: np.ndarray, state: Values) -> Iterator[tuple[str, np.ndarray]]:
    """The array's fields as [item, value], with zeros wherever a stage need not write."""
    defined, rows = _defined_items(name, state)[:, None], state["windows"]["rows"][:, None]
    for field in array.dtype.names or (name,):
        values = (array[field] if array.dtype.names else array).reshape(len(defined), -1)
        column = np.arange(values.shape[1])
        if field in ("signal", "error") and not array.dtype.names:
            yield field, np.where(column // CONSTANTS["TRACES"] < rows, values, 0)
        elif field in ("gaussian", "profile"):
            yield field, np.where(column < rows, values, 0)
        elif field == "features":
            yield from zip(FEATURE_NAMES, np.where(defined, values, 0).T[:, :, None], strict=True)
        else:
            yield field, values if field in ("found", "rows") else np.where(defined, values, 0)
