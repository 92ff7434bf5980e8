"""Comparing a backend's steps of gradient descent with numpy's, kernel by kernel."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from osprey_gpu.backend.interface import Backend
from osprey_gpu.cpu_fallback.networks import MARGIN, MAX_CHAIN, SHAPES, Chains
from osprey_gpu.descent import ROW_TILE, Descent, Schedule
from osprey_gpu.fdr.network import Training, train_networks
from osprey_gpu.kernels.layout import KERNELS
from osprey_gpu.predict.learning import descend
from osprey_gpu.predict.losses import spectrum_loss, value_loss
from osprey_gpu.predict.predictor import built_in
from osprey_gpu.predict.tokens import LETTERS

TOLERANCE = 1e-3  # of an array's largest value
_EXAMPLES = 12
_SCHEDULE = Schedule(steps=2, batch=ROW_TILE, rate=0.05, decay=0.1)


class _Recorder:
    """Keeps the descents that it is given, and learns nothing."""

    threads = 1

    def __init__(self) -> None:
        self.descents: list[Descent] = []

    def descend(self, descents: Sequence[Descent]) -> list[np.ndarray]:
        self.descents += descents
        return [descent.values["weights"] for descent in descents]


def sample_descents() -> list[Descent]:
    """One for each loss. Their rows fill whole tiles, as a kernel leaves anything in the rest of one."""
    rng, recorder, examples = np.random.default_rng(0), _Recorder(), np.arange(_EXAMPLES)
    features = rng.standard_normal((_EXAMPLES, 100), np.float32)
    training = Training((64, 32), _SCHEDULE, jitter=0.3)
    train_networks(recorder, features, examples % 2 == 0, training, [0], by_chance=examples % 3 == 0)

    lengths = 1 + ROW_TILE * rng.integers(1, 3, _EXAMPLES)
    place = np.arange(-MARGIN, MAX_CHAIN + MARGIN)
    roots = rng.uniform(-0.2, 1, (_EXAMPLES, MAX_CHAIN, 4)).round(1)  # some are not measured, and some not seen
    losses = {"fragment": spectrum_loss(roots, 4, 0.7), "mobility": value_loss(rng.normal(0, 1, _EXAMPLES), 0.5, -2, 2)}
    for name, loss in losses.items():
        network = getattr(built_in(), name)
        tokens = rng.integers(1, len(LETTERS) + len(network.modifications), (_EXAMPLES, len(place)), np.uint8)
        chains = Chains(tokens * ((place >= 0) & (place < lengths[:, None])), lengths, rng.integers(2, 4, _EXAMPLES))
        start = network.weights[0].astype(np.float32)
        descend(recorder, SHAPES[name], start, network.modifications, chains, examples, loss, _SCHEDULE, rng)
    return recorder.descents


def descent_disagreements(backend: Backend, reference: Backend) -> list[str]:
    """Each kernel of a second step is given the reference's inputs."""
    found, queue, of_reference = [], backend.open_queue(), reference.open_queue()
    for descent in sample_descents():
        values: dict[str, Any] = descent.values | {"step": 1}
        of_reference.launch_steps(descent.launches, 1, values)
        for kernel, items in descent.launches.items():
            arrays = [each for each in KERNELS[kernel] if each.is_array]
            sent = {each.name: queue.send(each.name, values[each.name].copy()) for each in arrays}
            queue.launch(kernel, items, values | sent)
            of_reference.launch(kernel, items, values)
            for name in (each.name for each in arrays if each.is_output):
                difference = np.abs(queue.fetch(sent[name]) - values[name])
                if not (difference <= TOLERANCE * np.abs(values[name]).max()).all():
                    found.append(f"{kernel}: {name} wrong")
    return found
