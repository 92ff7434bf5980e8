"""Gradient descent on one of the predictor's networks, for training and tuning alike."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from osprey_gpu.cpu_fallback.networks import FIRST_TOKEN_ROW, Chains, Shape
from osprey_gpu.descent import DenseLayers, Learner, Schedule
from osprey_gpu.kernels.layout import TYPES
from osprey_gpu.predict.tokens import LETTERS, Modifications, plain_token

WARM_UP_SHARE = 0.05
TERMS_BEYOND_ROLES = 3  # a site's distance from each terminus, and the charge


@dataclass(frozen=True)
class Loss:
    kernel: str  # of kernels/losses.cu
    values: dict[str, Any]  # what only it takes


def token_weights(shape: Shape, weights: np.ndarray) -> np.ndarray:
    """A view [token, all its embeddings] of one fold's weights."""
    return shape.split(weights)[1][FIRST_TOKEN_ROW:].reshape(-1, shape.roles * shape.widths[0])


def with_tokens_for(shape: Shape, weights: np.ndarray, new: Modifications) -> np.ndarray:
    """One fold's weights with tokens added, which predict as their plain residues do."""
    copies = token_weights(shape, weights)[[plain_token(*modification) for modification in new]]
    return np.append(weights, copies)


def _batches(examples: np.ndarray, schedule: Schedule, rng: np.random.Generator) -> np.ndarray:
    """[step, batch]: all examples in a random order, again and again."""
    size = min(schedule.batch, len(examples))
    rounds = -(-schedule.steps * size // len(examples))
    order = np.concatenate([rng.permutation(examples) for _ in range(rounds)])
    return order[: schedule.steps * size].reshape(-1, size).astype(np.int32)


def descend(
    learner: Learner,
    shape: Shape,
    start: np.ndarray,
    modifications: Modifications,
    chains: Chains,
    examples: np.ndarray,
    loss: Loss,
    schedule: Schedule,
    rng: np.random.Generator,
    pace: np.ndarray | None = None,
) -> np.ndarray:
    """The weights after Adam, with a decay toward `start`. `pace` multiplies the rate of each weight."""
    batches = _batches(examples, schedule, rng)
    steps, batch = batches.shape
    sites = chains.lengths[batches] - 1
    sites_of_step = sites.sum(axis=1)
    if shape.is_pooled:
        dense = DenseLayers(shape.widths, np.full(steps, batch), int(sites_of_step.max()) * shape.widths[0])
    else:
        dense = DenseLayers(shape.widths, sites_of_step)

    def packed(weights: np.ndarray) -> np.ndarray:
        layers, table = shape.split(weights)
        return np.append(dense.packed(layers), table.astype(np.float32))

    # The kernels take a modified residue as a difference from its plain one.
    plain = [plain_token(*modification) for modification in modifications]
    weights = start.astype(np.float32)
    token_weights(shape, weights)[len(LETTERS) :] -= token_weights(shape, weights)[plain]
    table = dense.size, shape.widths[0], shape.roles, len(LETTERS) + len(plain), shape.is_pooled
    values = {
        "weights": packed(weights),
        "anchor": packed(weights),
        "pace": packed(np.ones(len(weights)) if pace is None else pace),
        "rate_of_step": schedule.rates(WARM_UP_SHARE),
        "decay": schedule.decay,
        "lowest_layer": 0,
        "batch": batch,
        "examples": batches.ravel(),
        "first_site": (sites.cumsum(axis=1) - sites).astype(np.int32).ravel(),
        "chains": _records(chains),
        "tables": np.array([table], TYPES["Table"]),
        "plain_tokens": np.array([*range(len(LETTERS)), *plain], np.int32),
    }
    launches = {"embed_chains": batch, **dense.forward(), loss.kernel: batch, **dense.backward(0)}
    launches["sum_embeddings"] = shape.roles + TERMS_BEYOND_ROLES
    (learned,) = learner.descend([dense.descent(launches, values | loss.values)])

    layers, embeddings = shape.split(weights)
    for (matrix, bias), (new_matrix, new_bias) in zip(layers, dense.unpacked(learned), strict=True):
        matrix[:], bias[:] = new_matrix, new_bias
    embeddings[:] = learned[dense.size :].reshape(embeddings.shape)
    token_weights(shape, weights)[len(LETTERS) :] += token_weights(shape, weights)[plain]
    return weights


def _records(chains: Chains) -> np.ndarray:
    records = np.empty(len(chains.lengths), TYPES["Chain"])
    records["length"], records["charge"], records["tokens"] = chains.lengths, chains.charge, chains.tokens
    return records
