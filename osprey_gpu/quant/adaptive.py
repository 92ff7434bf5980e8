"""Transition weights that are learned on the reference samples and kept only if they also help the QC samples."""

import itertools
import logging
from collections.abc import Callable

import numpy as np

from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.settings import TransitionRollup
from osprey_gpu.quant.transitions import Transitions

log = logging.getLogger(__name__)

LOWEST_BETAS, HIGHEST_BETAS = (-1.0, -1.0), (1.0, 0.0)  # of m/z, and of interference, which can only be penalised
GRID_STEPS = (0.5, 0.25, 0.125, 0.0625)


def adaptive_weights(transitions: Transitions, sample_types: np.ndarray, settings: TransitionRollup) -> np.ndarray:
    """exp(beta_mz x scaled m/z + beta_outlier x share of poorly shaped peaks), with a mean of 1 in each peptide."""
    given, mz = settings.adaptive_rollup, np.nan_to_num(transitions.product_mz)
    learn = settings.learn_adaptive_weights and (sample_types == "reference").sum() >= 2
    if settings.learn_adaptive_weights and not learn:
        log.warning("Adaptive weights need two reference samples to be learned; using the configured ones")
    low, high = (mz.min(), mz.max()) if learn else (given.mz_min, given.mz_max)
    properties = np.zeros((len(mz), 3))
    properties[:, 0] = np.clip((mz - low) / max(high - low, 1e-9), 0, 1)
    if transitions.shape is not None:
        for rows in blocks.row_slices(*transitions.shape.shape):
            shape = np.nan_to_num(transitions.shape[rows], nan=1.0)
            properties[rows, 1] = (shape < given.shape_corr_low_threshold).mean(1)
            properties[rows, 2] = stats.median(shape)
    if not learn:
        return _weights(transitions, properties @ [given.beta_mz, given.beta_shape_corr_outlier, given.beta_shape_corr])
    scores = {
        kind: _median_cv(transitions, properties[:, :2], sample_types == kind, settings.min_transitions)
        for kind in ("reference", "qc")
        if (sample_types == kind).sum() >= 2
    }
    betas = _lowest(scores["reference"])
    cvs = {kind: (score(np.zeros(2)), score(betas)) for kind, score in scores.items()}
    outcome = "; ".join(f"{kind} CV {before:.1%} to {after:.1%}" for kind, (before, after) in cvs.items())
    if all(after <= before * (1 - given.min_improvement_pct / 100) for before, after in cvs.values()):
        log.info("Adaptive weights: beta_mz %.3f, beta_shape_corr_outlier %.3f; %s", *betas, outcome)
        return _weights(transitions, properties[:, :2] @ betas)
    log.warning("Adaptive weights gain less than %g%% (%s); using the plain sum", given.min_improvement_pct, outcome)
    return np.ones(len(mz))


def _weights(transitions: Transitions, exponent: np.ndarray) -> np.ndarray:
    weights, peptide = np.exp(np.clip(exponent, -50, 50)), transitions.peptide
    return weights * (np.bincount(peptide) / np.bincount(peptide, weights))[peptide]


def _median_cv(
    transitions: Transitions, properties: np.ndarray, samples: np.ndarray, min_transitions: int
) -> Callable[[np.ndarray], float]:
    """The median CV of the peptides in these samples, as a function of the betas."""
    area, offsets = np.nan_to_num(transitions.area[:, samples]), transitions.offsets
    enough = np.diff(offsets) >= min_transitions

    def score(betas: np.ndarray) -> float:
        sums = np.add.reduceat(area * np.exp(properties @ betas)[:, None], offsets[:-1])[enough]
        return float(stats.median(stats.cv(np.where(sums > 0, sums, np.nan))))

    return score


def _lowest(score: Callable[[np.ndarray], float]) -> np.ndarray:
    """A grid that narrows around its best point. A median is too rough a function for gradients."""
    best, scores = (0.0, 0.0), {}
    for step in GRID_STEPS:
        reach = range(-2, 3) if step == GRID_STEPS[0] else range(-1, 2)
        moves = step * np.array([(0, 0), *itertools.product(reach, reach)])
        for betas in np.clip(best + moves, LOWEST_BETAS, HIGHEST_BETAS):
            if tuple(betas) not in scores:
                scores[tuple(betas)] = score(betas)
        best = min(scores, key=scores.__getitem__)
    return np.array(best)
