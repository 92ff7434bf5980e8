"""A small neural network, as plain arrays.

It is trained here and not by scikit-learn: importing that takes 1.4 s, a fifth of a whole search and longer than the
fit, and its public interface has no learning-rate schedule for Adam.
"""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Weights [in, out] and biases [out], with a ReLU between layers. One layer is a linear model."""

MOMENTUM, SQUARES_MOMENTUM = 0.9, 0.99  # Adam's (Kingma and Ba 2015)
SAMPLE_ROWS = 10_000  # enough for a feature's mean and spread
MAX_LOG_ODDS = 30  # keeps the odds within float32
MIN_SD = 1e-3  # a feature that varies less is constant, and gets no weight


@dataclass(frozen=True)
class Training:
    hidden: tuple[int, ...]  # units of each hidden layer
    steps: int
    batch: int  # examples in a step
    rate: float  # at first; it falls in a straight line to 0
    decay: float  # pull of the weights toward 0, relative to the rate
    jitter: float = 0.0  # noise on each feature, in its SDs, so that a few examples are not learned by heart


def forward(layers: Layers, features: np.ndarray) -> np.ndarray:
    return _activations(layers, features)[-1][:, 0]


def train_network(
    features: np.ndarray, is_positive: np.ndarray, training: Training, seed: int, by_chance: np.ndarray | None = None
) -> Layers:
    """Layers that give the log odds of being real from raw float32 features, by Adam on the cross-entropy.

    With those odds r, a row is positive with the probability (r + c) / (1 + r + c). Its c is `by_chance`: 0 where the
    label is certain, and 1 for the winner of a target-decoy pair, since a false one is the target half of the time.
    """
    rng = np.random.default_rng(seed)
    by_chance = np.zeros(len(features), np.float32) if by_chance is None else by_chance.astype(np.float32)
    sample = features[:: len(features) // SAMPLE_ROWS + 1]
    centre, sd = sample.mean(axis=0), sample.std(axis=0)
    scale = np.where(sd > MIN_SD, 1 / np.maximum(sd, MIN_SD), 0).astype(np.float32)
    sizes = [features.shape[1], *training.hidden, 1]
    weights = np.zeros(sum((inputs + 1) * outputs for inputs, outputs in pairwise(sizes)), np.float32)
    gradient, mean, squares = np.zeros((3, len(weights)), np.float32)
    layers, gradients = _as_layers(weights, sizes), _as_layers(gradient, sizes)
    for matrix, _ in layers:
        matrix[:] = rng.normal(0, len(matrix) ** -0.5, matrix.shape)

    for step in range(1, training.steps + 1):
        batch = rng.integers(len(features), size=training.batch)
        standardised = (features[batch] - centre) * scale
        if training.jitter:
            standardised += training.jitter * rng.standard_normal(standardised.shape, np.float32)
        _back_propagate(layers, standardised, is_positive[batch], by_chance[batch], gradients)
        mean += (1 - MOMENTUM) * (gradient - mean)
        squares += (1 - SQUARES_MOMENTUM) * (gradient**2 - squares)
        direction = mean / (1 - MOMENTUM**step) / (np.sqrt(squares / (1 - SQUARES_MOMENTUM**step)) + 1e-8)
        rate = training.rate * (1 - step / (training.steps + 1))
        for matrix, _ in layers:
            matrix *= 1 - rate * training.decay
        weights -= rate * direction

    (first, bias), *rest = layers
    first = first * scale[:, None]
    return [(first, bias - centre @ first), *rest]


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


def _as_layers(flat: np.ndarray, sizes: list[int]) -> Layers:
    """Views of one array, so that a step of Adam is a few operations on it."""
    layers, start = [], 0
    for inputs, outputs in pairwise(sizes):
        own = flat[start : start + (inputs + 1) * outputs].reshape(inputs + 1, outputs)
        layers.append((own[:-1], own[-1]))
        start += own.size
    return layers


def _activations(layers: Layers, features: np.ndarray) -> list[np.ndarray]:
    """The input of each layer, then the output."""
    activations = [features]
    for depth, (matrix, bias) in enumerate(layers, start=1):
        output = activations[-1] @ matrix
        output += bias
        activations.append(np.maximum(output, 0, out=output) if depth < len(layers) else output)
    return activations


def _back_propagate(
    layers: Layers, features: np.ndarray, is_positive: np.ndarray, by_chance: np.ndarray, gradients: Layers
) -> None:
    *inputs, log_odds = _activations(layers, features)
    odds = np.exp(np.clip(log_odds[:, 0], -MAX_LOG_ODDS, MAX_LOG_ODDS))
    slope = odds / (1 + odds + by_chance) - is_positive * odds / (odds + by_chance)
    slope = slope[:, None] / np.float32(len(features))
    for depth in reversed(range(len(layers))):
        gradients[depth][0][:] = inputs[depth].T @ slope
        gradients[depth][1][:] = slope.sum(axis=0)
        if depth:
            slope = slope @ layers[depth][0].T * (inputs[depth] > 0)
