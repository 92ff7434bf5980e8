"""Q-values from targets and decoys. Higher scores are better; results keep the order of the rows."""

import numpy as np

from osprey_gpu.arrays import starts_run


def counts_above(scores: np.ndarray, is_decoy: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each row's rank among the distinct scores (0 is best), and the targets and decoys at or above each rank.

    NaN ranks with minus infinity.
    """
    descending = -np.asarray(scores, np.float64)
    descending[np.isnan(descending)] = np.inf
    order = np.argsort(descending)
    ordered = descending[order]
    ends_tie = np.ones(len(order), bool)
    ends_tie[:-1] = ordered[1:] != ordered[:-1]
    rank = np.empty(len(order), np.intp)
    rank[order] = np.cumsum(ends_tie) - ends_tie
    decoys = np.cumsum(np.asarray(is_decoy, bool)[order])[ends_tie]
    return rank, np.flatnonzero(ends_tie) + 1 - decoys, decoys


def lowest_fdr(false: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """For thresholds from strict to loose, the lowest `false / targets` at each or at any looser one, at most 1."""
    return np.minimum.accumulate(np.minimum(false / np.maximum(targets, 1), 1.0)[::-1])[::-1]


def q_values(scores: np.ndarray, is_decoy: np.ndarray) -> np.ndarray:
    """The lowest (decoys + 1) / targets of any threshold that accepts the row. Equal scores get equal q-values."""
    rank, targets, decoys = counts_above(scores, is_decoy)
    return lowest_fdr(decoys + 1, targets)[rank]


def best_of_groups(scores: np.ndarray, groups: np.ndarray, prefer: np.ndarray | None = None) -> np.ndarray:
    """The row with the best score in each group (non-negative integers), by ascending group.

    A tie goes to a row marked in `prefer`, then to the lowest row.
    """
    rows = len(scores)
    if rows == 0:
        return np.empty(0, np.intp)
    if int(groups.max()) > 4 * rows:  # sparse labels would make the tables below too large
        groups = _numbered(groups)
    scores = np.fmax(scores, np.float32(-np.inf))  # NaN loses
    best = np.full(int(groups.max()) + 1, -np.inf, scores.dtype)
    np.maximum.at(best, groups, scores)
    tied = np.flatnonzero(scores == best[groups])
    first = np.full(len(best), 2 * rows)
    np.minimum.at(first, groups[tied], tied if prefer is None else np.where(prefer[tied], tied, tied + rows))
    return first[first < 2 * rows] % rows


def _numbered(groups: np.ndarray) -> np.ndarray:
    """The groups counted from 0, in the same order. They often come sorted."""
    if (groups[1:] >= groups[:-1]).all():
        return np.cumsum(starts_run(groups)) - 1
    return np.unique(groups, return_inverse=True)[1]


def competition_q_values(scores: np.ndarray, is_decoy: np.ndarray, pair: np.ndarray) -> np.ndarray:
    """Q-values after target-decoy competition: the best row of each `pair` takes part, and the others get 1.

    A tie goes to the decoy.
    """
    winners = best_of_groups(scores, pair, prefer=is_decoy)
    q = np.ones(len(scores))
    q[winners] = q_values(scores[winners], is_decoy[winners])
    return q
