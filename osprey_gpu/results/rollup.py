"""From precursors to peptides, and from peptides to proteins or genes, in a time that is linear in the samples."""

import numpy as np

from osprey_gpu.arrays import offsets_of, ranges

ROUNDS = 10
OUTLIER_LOG2 = 0.3  # a value of weight 1 that is this far from the fit counts half
BLOCK_CELLS = 1 << 17  # a block and its temporaries stay in the processor's cache


def roll_up(
    log2: np.ndarray, weight: np.ndarray, row: np.ndarray, owner: np.ndarray, owners: int
) -> tuple[np.ndarray, np.ndarray]:
    """Each owner's log2 quantity and summed weight as [owner, sample], from the [row, sample] values linked to it.

    Fits log2[row, sample] = response[row] + profile[sample] by weighted least squares, with Cauchy's weights against
    outliers. The quantity is the sum of the fitted values of all the owner's rows, so it does not fall where one is
    missing. It is NaN where all are.
    """
    row, sizes = row[np.argsort(owner, kind="stable")], np.bincount(owner, minlength=owners)
    starts, samples = offsets_of(sizes)[:-1], log2.shape[1]
    quantity = np.full((owners, samples), np.nan, np.float32, order="F")
    summed = np.zeros((owners, samples), np.float16, order="F")
    # Owners with one row need no fit, and most peptides are such.
    for chosen in (np.flatnonzero(sizes == 1), np.flatnonzero(sizes > 1)):
        block_number = np.cumsum(sizes[chosen]) * samples // BLOCK_CELLS
        for block in np.split(chosen, np.flatnonzero(np.diff(block_number)) + 1) if len(chosen) else ():
            rows = row[ranges(starts[block], sizes[block])]
            quantity[block], summed[block] = _fit(log2[rows], weight[rows], sizes[block])
    return quantity, summed


def prefer_unique(member: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Mark the links that count: those of an owner's unique members, or all of them if it has none."""
    is_unique = np.bincount(member)[member] == 1
    return is_unique | (np.bincount(owner, is_unique)[owner] == 0)


def _fit(log2: np.ndarray, weight: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    if len(sizes) == len(log2):
        return log2, weight
    starts, is_measured = offsets_of(sizes)[:-1], ~np.isnan(log2)
    values = np.where(is_measured, log2, 0).astype(np.float32)
    prior = np.where(is_measured, weight, 0).astype(np.float32)
    robust, fitted_profile = prior, np.zeros_like(values)
    for _ in range(ROUNDS if log2.shape[1] > 1 else 1):
        response = _ratio((robust * (values - fitted_profile)).sum(axis=1), robust.sum(axis=1))
        centred = values - response[:, None]
        profile = _ratio(np.add.reduceat(robust * centred, starts), np.add.reduceat(robust, starts))
        fitted_profile = np.repeat(profile, sizes, axis=0)
        robust = prior / (1 + prior * ((centred - fitted_profile) / OUTLIER_LOG2) ** 2)
    total = np.add.reduceat(np.exp2(response, dtype=float) * is_measured.any(axis=1), starts)
    summed = np.add.reduceat(prior, starts)
    return np.where(summed > 0, profile + np.log2(np.where(total > 0, total, 1))[:, None], np.nan), summed


def _ratio(total: np.ndarray, weight: np.ndarray) -> np.ndarray:
    return total / np.where(weight > 0, weight, 1)
