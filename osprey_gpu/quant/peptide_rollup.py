"""From transitions to peptides, a block of peptides at a time."""

import logging
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.adaptive import adaptive_weights
from osprey_gpu.quant.library_assist import library_intensities, library_totals
from osprey_gpu.quant.polish import tukey_median_polish
from osprey_gpu.quant.settings import TransitionRollup
from osprey_gpu.quant.stats import counts, mean, median, ratio, total
from osprey_gpu.quant.transitions import Transitions

log = logging.getLogger(__name__)

CONSENSUS_VARIANCE_FLOOR = 0.1  # keeps a transition that happens to fit perfectly from taking all the weight


@dataclass(frozen=True)
class PeptideQuantities:
    log2: np.ndarray  # [peptide, sample]; a row of NaN for a peptide that is not quantified
    uncertainty: np.ndarray  # the standard error in log2, from the disagreement of the transitions
    n_transitions: np.ndarray  # per peptide
    weights: np.ndarray  # per transition, with a mean of 1 among those used
    residuals: np.ndarray | None  # [transition, sample], of median polish, consensus and the search
    quality: np.ndarray | None = None  # [peptide, sample], summed over the charges; only the search knows it


def rollup_transitions_to_peptides(
    transitions: Transitions,
    settings: TransitionRollup | None = None,
    sample_types: ArrayLike = (),
    workers: int = 1,
    scratch: Path | None = None,
) -> PeptideQuantities:
    """Zeros in `transitions.area` are imputed in place. `sample_types` tell the adaptive method its controls."""
    settings, offsets, area = settings or TransitionRollup(), transitions.offsets, transitions.area
    if settings.method == "search":
        raise OspreyError("the roll-up 'search' takes more than transitions: run it with quantify")
    if settings.method == "auto":
        settings = replace(settings, method="median_polish")
    if transitions.names.null_count == len(transitions.names):  # a report of precursors, each already a sum
        settings = replace(settings, min_transitions=1)
    impute_zeros(transitions, settings.impute_missing, workers)
    sizes, weights = np.diff(offsets), np.ones(len(area))
    log2, uncertainty = np.full((2, len(sizes), area.shape[1]), np.nan)
    has_residuals = settings.method in ("median_polish", "consensus")
    residuals = blocks.missing_matrix(len(area), area.shape[1], scratch) if has_residuals else None
    if settings.method == "adaptive":
        weights = adaptive_weights(transitions, np.asarray(sample_types), settings)
    if settings.method == "topn" and settings.topn_selection == "correlation" and transitions.shape is None:
        log.warning("The reports have no Shape Correlation, so the top transitions are chosen by intensity")

    def work(peptides: np.ndarray, rows: np.ndarray) -> None:
        if rows.shape[1] < settings.min_transitions:
            return
        block = area[rows]
        logs = np.log2(block)
        uncertainty[peptides] = stats.standard_error(logs)
        if residuals is not None and settings.method == "median_polish":
            polish = tukey_median_polish(logs)
            log2[peptides], residuals[rows] = polish.col_effects + np.log2(rows.shape[1]), polish.residuals
            return
        if residuals is not None:
            weights[rows], residuals[rows] = _consensus(logs)
        elif settings.method == "topn":
            weights[rows] = _top_n(block, None if transitions.shape is None else transitions.shape[rows], settings)
        used = np.where(weights[rows] > 0, weights[rows], np.nan)
        log2[peptides] = np.log2(np.maximum(total(used[:, :, None] * block, 1), 1))

    blocks.for_each_block(offsets, area.shape[1], work, workers)
    if settings.method == "library_assist":
        expected = library_intensities(transitions, settings.library_assist)
        totals = library_totals(transitions, expected, settings.library_assist, workers)
        log2 = np.where(np.isnan(log2), np.nan, np.log2(totals))
    used = np.minimum(sizes, settings.topn_count) if settings.method == "topn" else sizes
    return PeptideQuantities(log2, uncertainty, used, weights, residuals)


def impute_zeros(transitions: Transitions, missing_too: bool, workers: int = 1) -> None:
    """Replace zeros by half the first percentile of the peptide's positive areas, and at least 1, as PRISM does."""

    def work(_: np.ndarray, rows: np.ndarray) -> None:
        block = transitions.area[rows]
        positive = np.sort(np.where(block > 0, block, np.nan).reshape(len(rows), -1))
        place = 0.01 * np.maximum(counts(positive) - 1, 0)
        low, high = (positive[np.arange(len(rows)), end(place).astype(int)] for end in (np.floor, np.ceil))
        floor = np.fmax((low + (high - low) * (place % 1)) / 2, 1)
        transitions.area[rows] = np.where(~(block > 0) if missing_too else block <= 0, floor[:, None, None], block)

    blocks.for_each_block(transitions.offsets, transitions.area.shape[1], work, workers)


def _consensus(logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights that fall as a transition strays from the peptide's profile across samples, and those residuals."""
    centred = logs - median(logs, 2)[:, :, None]
    residuals = centred - median(centred, 1)[:, None, :]
    weights = 1 / (stats.variance(residuals, 2, ddof=0) + CONSENSUS_VARIANCE_FLOOR)
    return ratio(weights, mean(weights, 1)[:, None]), residuals


def _top_n(block: np.ndarray, shape: np.ndarray | None, settings: TransitionRollup) -> np.ndarray:
    level = mean(block, 2)
    if shape is None or settings.topn_selection == "intensity":
        scores = level
    else:  # a peak without a correlation has none; a sample without the peak has no say
        scores = median(np.where(np.isnan(block), np.nan, np.nan_to_num(shape)), 2)
    weights = np.sqrt(np.maximum(level, 1)) if settings.topn_weighting == "sqrt" else np.ones_like(level)
    weights = np.where(blocks.top_rows(scores, settings.topn_count), weights, np.nan)
    return np.nan_to_num(ratio(weights, mean(weights, 1)[:, None]))
