"""From peptides to proteins, a block of proteins at a time."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from osprey_gpu.errors import OspreyError
from osprey_gpu.quant import blocks, stats
from osprey_gpu.quant.polish import tukey_median_polish
from osprey_gpu.quant.settings import ProteinRollup, TopN
from osprey_gpu.quant.stats import counts, mean, median, total
from osprey_gpu.results.rollup import roll_up


@dataclass(frozen=True)
class ProteinQuantities:
    """The matrices are [protein, sample], but for the residuals."""

    log2: np.ndarray
    uncertainty: np.ndarray  # the standard error in log2, from the disagreement of the peptides
    cv_peptides: np.ndarray  # of the peptides, each relative to its own mean
    n_peptides: np.ndarray  # that are measured in the sample
    residuals: np.ndarray | None  # of median polish and weighted: by input row, NaN with too few peptides


def rollup_to_proteins(
    peptides: ArrayLike,
    protein: ArrayLike,
    settings: ProteinRollup | None = None,
    theoretical_peptides: ArrayLike | None = None,
    workers: int = 1,
    weights: ArrayLike | None = None,
) -> ProteinQuantities:
    """Roll up log2 [peptide, sample] values. `protein` numbers each row's protein from 0; repeat a shared peptide.

    iBAQ needs `theoretical_peptides`, a count for each protein. `weighted` takes `weights` in the shape of the values.
    """
    settings = settings or ProteinRollup()
    if settings.method == "auto":
        settings = replace(settings, method="median_polish")
    values, owner = np.asarray(peptides, dtype=float), np.asarray(protein, dtype=int)
    if values.ndim != 2 or owner.shape != values.shape[:1]:
        raise OspreyError(f"expected [peptide, sample] values and a protein for each row, not shape {values.shape}")
    if settings.method == "ibaq" and theoretical_peptides is None:
        raise OspreyError("iBAQ needs the number of theoretical peptides of each protein")
    order, proteins = np.argsort(owner, kind="stable"), owner.max(initial=-1) + 1
    log2, uncertainty, cv = np.full((3, proteins, values.shape[1]), np.nan)
    measured = np.zeros(log2.shape, np.int32)
    residuals = np.full(values.shape, np.nan) if settings.method in ("median_polish", "weighted") else None
    if settings.method == "weighted":
        given = np.ones(values.shape, np.float16) if weights is None else np.asarray(weights)
        log2[:] = roll_up(values, given, np.arange(len(owner)), owner, proteins)[0]

    def work(groups: np.ndarray, rows: np.ndarray) -> None:
        block = values[order[rows]]
        if residuals is not None and settings.method == "weighted":
            if rows.shape[1] >= max(settings.min_peptides, 2):
                residuals[order[rows]] = stats.residuals(block, log2[groups])
        elif rows.shape[1] < max(settings.min_peptides, 2) or settings.method in ("sum", "ibaq"):
            log2[groups] = np.log2(total(np.exp2(block), 1))
        elif residuals is not None:
            stop = settings.median_polish
            polish = tukey_median_polish(block, stop.max_iterations, stop.convergence_tolerance)
            log2[groups], residuals[order[rows]] = polish.col_effects, polish.residuals
        else:
            log2[groups] = _top_n(block, settings.topn) if settings.method == "topn" else _max_lfq(block)
        uncertainty[groups], measured[groups] = stats.standard_error(block), counts(block, 1)
        cv[groups] = stats.cv(np.exp2(block - mean(block, 2)[:, :, None]), 1)

    blocks.for_each_block(blocks.owner_offsets(owner[order], proteins), values.shape[1], work, workers)
    if settings.method == "ibaq":
        log2 -= np.log2(np.asarray(theoretical_peptides, dtype=float))[:, None]
    return ProteinQuantities(log2, uncertainty, cv, measured, residuals)


def rollup_protein_matrix(
    matrix: ArrayLike, method: str = "median_polish", min_peptides: int = 3, theoretical_peptides: int | None = None
) -> np.ndarray:
    """The log2 abundance of one protein in each sample, from its log2 [peptide, sample] values."""
    digest = None if theoretical_peptides is None else [theoretical_peptides]
    protein = np.zeros(np.shape(matrix)[0])
    return rollup_to_proteins(matrix, protein, ProteinRollup(method, min_peptides), digest).log2[0]


def _top_n(block: np.ndarray, settings: TopN) -> np.ndarray:
    level, frequency = median(block, 2), counts(block, 2)
    first, second = (frequency, level) if settings.selection == "frequency" else (level, frequency)
    return mean(np.where(blocks.top_rows(first, settings.n, second)[:, :, None], block, np.nan), 1)


def _max_lfq(block: np.ndarray) -> np.ndarray:
    """The profile that best fits the median peptide ratio of every pair of samples (Cox et al., MCP 2014).

    Its median is set to that of the samples' median peptides, as skyline-prism does.
    """
    levels, samples = median(block, 1), block.shape[2]
    profile = np.empty_like(levels)
    for part in blocks.row_slices(len(block), samples**2, 8 * blocks.BLOCK_CELLS):
        by_sample = np.ascontiguousarray(block[part].transpose(0, 2, 1))
        ratios = np.zeros((len(by_sample), samples, samples))
        for sample in range(1, samples):
            ratios[:, sample, :sample] = median(by_sample[:, sample, None] - by_sample[:, :sample], 2)
        profile[part] = _fit_ratios(ratios - ratios.transpose(0, 2, 1), levels[part])
    return profile + (median(levels, 1) - median(profile, 1))[:, None]


def _fit_ratios(ratios: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Least squares for x[i] - x[j] = ratios[i, j]. Where no peptide links two sets of samples, `levels` place them."""
    linked = ~np.isnan(ratios)
    if linked.all():
        return ratios.mean(2)
    pull, diagonal = 1e-7, np.arange(ratios.shape[1])
    laplacian = -linked.astype(float)
    laplacian[:, diagonal, diagonal] += linked.sum(2) + pull
    start = np.nan_to_num(levels)
    unexplained = np.nansum(ratios - (start[:, :, None] - start[:, None, :]), 2)
    return levels + np.linalg.solve(laplacian, unexplained[:, :, None])[:, :, 0]
