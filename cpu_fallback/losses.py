"""What the networks are fitted to: the slope of a batch's mean loss by the last layer's output."""

import numpy as np

from osprey_gpu.cpu_fallback.descent import rows_of
from osprey_gpu.cpu_fallback.examples import of_step
from osprey_gpu.cpu_fallback.networks import MAX_CHAIN

MAX_LOG_ODDS, MAX_LOG_ROOT = 30, 20


def slope_of_odds(
    items: int,
    step: int,
    examples: np.ndarray,
    depth: int,
    layers: np.ndarray,
    is_positive: np.ndarray,
    by_chance: np.ndarray,
    activations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    own = of_step(examples, step, items)
    odds = np.exp(np.clip(rows_of(layers[-1], "output", activations, items)[:, 0], -MAX_LOG_ODDS, MAX_LOG_ODDS))
    slope = odds / (1 + odds + by_chance[own]) - is_positive[own] * odds / (odds + by_chance[own])
    rows_of(layers[-1], "output", slopes, items)[:, 0] = slope / items


def slope_of_values(
    items: int,
    step: int,
    examples: np.ndarray,
    depth: int,
    layers: np.ndarray,
    observed: np.ndarray,
    usual_error: float,
    low: float,
    high: float,
    activations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    output = rows_of(layers[-1], "output", activations, items)[:, 0]

    def logistic(value: np.ndarray | float) -> np.ndarray:
        return 1 / (1 + np.exp(np.clip((output - value) / usual_error, -MAX_LOG_ODDS, MAX_LOG_ODDS)))

    slope = logistic(low) + logistic(high) - 2 * logistic(observed[of_step(examples, step, items)])
    rows_of(layers[-1], "output", slopes, items)[:, 0] = slope / items


def slope_of_spectra(
    items: int,
    step: int,
    examples: np.ndarray,
    first_site: np.ndarray,
    chains: np.ndarray,
    depth: int,
    layers: np.ndarray,
    roots: np.ndarray,
    kinds: int,
    unseen_share: float,
    activations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    own, first = of_step(examples, step, items), of_step(first_site, step, items)
    spectrum, place = np.nonzero(np.arange(MAX_CHAIN) < chains["length"][own, None] - 1)
    seen = roots.reshape(-1, MAX_CHAIN, kinds)[own[spectrum], place]
    output = rows_of(layers[-1], "output", activations, len(seen))[:, :kinds]

    def dot(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.einsum("ij,ij->i", left, right), first)[spectrum, None] + 1e-30

    predicted, target = np.exp(np.clip(output, -MAX_LOG_ROOT, MAX_LOG_ROOT)) * (seen >= 0), np.maximum(seen, 0)
    predicted /= np.sqrt(dot(predicted, predicted))
    weakest = np.minimum.reduceat(np.where(target > 0, target, 1).min(axis=1), first)[spectrum, None]
    target = np.where(target > 0, target, unseen_share * np.minimum(predicted * dot(predicted, target), weakest))
    target /= np.sqrt(dot(target, target))
    slope = predicted * (dot(predicted, target) * predicted - target)
    rows_of(layers[-1], "output", slopes, len(seen))[:, :kinds] = slope / items
