"""Gradient descent on one of the predictor's networks, for training and tuning alike."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from osprey_gpu.cpu_fallback.networks import FIRST_TOKEN_ROW, Chains, Shape, Sites, activations
from osprey_gpu.kernels.layout import CONSTANTS
from osprey_gpu.predict.tokens import LETTERS, Modifications, plain_token

Loss = Callable[[np.ndarray, Sites, np.ndarray], np.ndarray]
"""Given a batch's examples, their sites and the network's output: the derivative of their summed loss by the output."""

MOMENTUM, SQUARES_MOMENTUM, EPSILON = 0.9, 0.99, 1e-8  # Adam's (Kingma and Ba 2015)
WARM_UP_SHARE = 0.05


@dataclass(frozen=True)
class Schedule:
    steps: int
    batch: int  # examples in a step
    rate: float  # at its highest; it then falls in a straight line to 0
    decay: float = 0.0  # pull toward the starting weights, relative to the rate


def gradient(shape: Shape, weights: np.ndarray, chains: Chains, examples: np.ndarray, loss: Loss) -> np.ndarray:
    """Of the mean loss of the examples, laid out as the weights are."""
    sites, (first, *inputs, output) = activations(shape, weights, chains.take(examples))
    result = np.zeros_like(weights)
    layers, _ = shape.split(weights)
    by_layers, by_table = shape.split(result)
    slope: np.ndarray = (loss(examples, sites, output) / len(examples)).astype(np.float32)
    for depth in reversed(range(len(layers))):
        by_matrix, by_bias = by_layers[depth]
        by_matrix[:], by_bias[:] = inputs[depth].T @ slope, slope.sum(axis=0)
        slope = slope @ layers[depth][0].T
        if shape.is_pooled and depth == 0:
            slope = (slope / CONSTANTS["POOLED_SITES"])[sites.peptide]
        slope *= (inputs[depth] if depth else first) > 0
    by_table[:] = sites.local.T @ slope + sites.whole.T @ (sites.of_peptides @ slope)
    by_table[sites.before_rows] += sites.before.T @ slope
    return result


def token_weights(shape: Shape, weights: np.ndarray) -> np.ndarray:
    """A view [token, all its embeddings] of one fold's weights."""
    return shape.split(weights)[1][FIRST_TOKEN_ROW:].reshape(-1, shape.roles * shape.widths[0])


def with_tokens_for(shape: Shape, weights: np.ndarray, new: Modifications) -> np.ndarray:
    """One fold's weights with tokens added, which predict as their plain residues do."""
    copies = token_weights(shape, weights)[[plain_token(*modification) for modification in new]]
    return np.append(weights, copies)


def _batches(examples: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> Iterator[np.ndarray]:
    size = min(schedule.batch, len(examples))
    order = examples[:0]
    for _ in range(schedule.steps):
        if len(order) < size:
            order = np.append(order, rng.permutation(examples))
        yield order[:size]
        order = order[size:]


def descend(
    shape: Shape,
    start: np.ndarray,
    modifications: Modifications,
    chains: Chains,
    examples: np.ndarray,
    loss: Loss,
    schedule: Schedule,
    rng: np.random.Generator,
    pace: np.ndarray | float = 1.0,
) -> np.ndarray:
    """The weights after Adam with decoupled decay. `pace` multiplies the rate of each weight.

    A modified residue is learned as a difference from its plain one, so it gains from all that the plain one learns.
    """
    parents = [plain_token(*modification) for modification in modifications]
    start = start.astype(np.float32)
    change, mean, squares = np.zeros((3, len(start)), np.float32)
    weights = start
    for step, batch in enumerate(_batches(examples, schedule, rng), start=1):
        slope = gradient(shape, weights, chains, batch, loss)
        by_token = token_weights(shape, slope)
        for token, parent in enumerate(parents, start=len(LETTERS)):
            by_token[parent] += by_token[token]

        mean += (1 - MOMENTUM) * (slope - mean)
        squares += (1 - SQUARES_MOMENTUM) * (slope * slope - squares)
        if step % 64 == 0:  # unused weights would sink into denormal numbers, which are slow
            mean[np.abs(mean) < 1e-20] = 0
            np.maximum(squares, 1e-30, out=squares)
        size = np.sqrt(squares / (1 - SQUARES_MOMENTUM**step)) + EPSILON
        progress = step / (schedule.steps + 1)
        rate = schedule.rate * min(progress / WARM_UP_SHARE, 1) * (1 - progress)
        change *= 1 - rate * schedule.decay
        change -= rate / (1 - MOMENTUM**step) * pace * mean / size

        weights = start + change
        token_weights(shape, weights)[len(LETTERS) :] += token_weights(shape, change)[parents]
    return weights
