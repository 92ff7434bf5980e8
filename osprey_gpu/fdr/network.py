"""A small neural network, as plain arrays.

The backend trains it and not scikit-learn: importing that takes 1.4 s, a third of a whole search and longer than the
fit, and its public interface has no learning-rate schedule for Adam.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from osprey_gpu.descent import DenseLayers, Descent, Learner, Schedule

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Weights [in, out] and biases [out], with a ReLU between layers. One layer is a linear model."""

SAMPLE_ROWS = 3_000  # enough for a feature's mean and spread
MIN_SD = 1e-3  # a feature that varies less is constant, and gets no weight


@dataclass(frozen=True)
class Training:
    hidden: tuple[int, ...]  # units of each hidden layer; the kernels work on 32 at a time
    schedule: Schedule  # its decay pulls toward 0
    jitter: float = 0.0  # noise on each feature, in its SDs, so that a few examples are not learned by heart


def forward(layers: Layers, features: np.ndarray) -> np.ndarray:
    for depth, (matrix, bias) in enumerate(layers, start=1):
        features = features @ matrix
        features += bias
        if depth < len(layers):
            np.maximum(features, 0, out=features)
    return features[:, 0]


def train_networks(
    learner: Learner,
    features: np.ndarray,
    is_positive: np.ndarray,
    training: Training,
    seeds: Sequence[int],
    by_chance: np.ndarray | None = None,
) -> list[Layers]:
    """For each seed, layers that give the log odds of being real from raw features, by Adam on the cross-entropy.

    With those odds r, a row is positive with the probability (r + c) / (1 + r + c). Its c is `by_chance`: 0 where the
    label is certain, and 1 for the winner of a target-decoy pair, since a false one is the target half of the time.
    """
    schedule, columns = training.schedule, features.shape[1]
    features = np.ascontiguousarray(features, np.float16)
    sample = features[:: len(features) // SAMPLE_ROWS + 1].astype(np.float32)
    centre, sd = sample.mean(axis=0), sample.std(axis=0)
    scale = np.where(sd > MIN_SD, 1 / np.maximum(sd, MIN_SD), 0).astype(np.float32)
    sizes = [columns, *training.hidden, 1]
    dense = DenseLayers(sizes, np.full(schedule.steps, schedule.batch))
    launches = {"gather_features": schedule.batch, **dense.forward(), "slope_of_odds": schedule.batch}
    shared = {
        "features": features.ravel().view(np.uint16),
        "columns": columns,
        "centre": centre,
        "scale": scale,
        "jitter": training.jitter,
        "is_positive": is_positive.astype(np.float32),
        "by_chance": np.zeros(len(features), np.float32) if by_chance is None else by_chance.astype(np.float32),
        "anchor": np.zeros(dense.size, np.float32),
        "pace": np.ones(dense.size, np.float32),
        "rate_of_step": schedule.rates(),
        "decay": schedule.decay,
        "lowest_layer": 1,
    }

    def descent(seed: int) -> Descent:
        rng = np.random.default_rng(seed)
        own = {"weights": dense.packed(_random_layers(sizes, rng)), "seed": int(rng.integers(2**31))}
        own["examples"] = rng.integers(len(features), size=schedule.steps * schedule.batch, dtype=np.int32)
        return dense.descent(launches | dense.backward(1), shared | own)

    def on_raw_features(weights: np.ndarray) -> Layers:
        (first, bias), *rest = dense.unpacked(weights)
        first = first * scale[:, None]
        return [(first, bias - centre @ first), *((matrix.copy(), own.copy()) for matrix, own in rest)]

    return [on_raw_features(weights) for weights in learner.descend([descent(seed) for seed in seeds])]


def _random_layers(sizes: list[int], rng: np.random.Generator) -> Layers:
    return [(rng.normal(0, inputs**-0.5, (inputs, outputs)), np.zeros(outputs)) for inputs, outputs in pairwise(sizes)]


def averaged(networks: list[Layers]) -> Layers:
    """One network whose output is the mean of theirs. They must be equally deep, with a hidden layer at least."""
    merged = []
    for depth, layers in enumerate(zip(*networks, strict=True)):
        matrices, biases = zip(*layers, strict=True)
        if depth == len(networks[0]) - 1:
            merged.append((np.vstack(matrices) / len(networks), np.mean(biases, axis=0)))
        elif depth == 0:
            merged.append((np.hstack(matrices), np.hstack(biases)))
        else:
            blocks = [[own if own is row else np.zeros_like(own) for own in matrices] for row in matrices]
            merged.append((np.block(blocks), np.hstack(biases)))
    return merged
