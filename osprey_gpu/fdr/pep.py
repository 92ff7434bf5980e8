"""Posterior error probabilities, by isotonic regression of the share of decoys on the score."""

import numpy as np

from osprey_gpu.fdr.qvalues import counts_above

MAX_BINS = 2000


def posterior_error(scores: np.ndarray, is_decoy: np.ndarray, false_per_decoy: float = 1.0) -> np.ndarray:
    """The probability that a target with each row's score is false: decoys over targets near that score.

    The rows are the winners of a competition, where a decoy stands for one false target; separate searches give
    their own `false_per_decoy`. The PEP never rises with the score. One decoy is added at the top, as in the
    q-value, so no PEP is zero and the mean PEP of a list is close to its q-value.
    """
    if len(scores) == 0:
        return np.empty(0)
    rank, targets, decoys = counts_above(scores, is_decoy)
    rows = targets + decoys
    # Bins widen down the list: the few rows at its top decide what is reported.
    limits = np.linspace(0, 1, MAX_BINS + 1)[1:] ** 2 * rows[-1]
    ends = np.unique(np.searchsorted(rows, limits))
    pooled_decoys, pooled_rows = _pool(np.diff(decoys[ends] + 1, prepend=0), np.diff(rows[ends] + 1, prepend=0))
    pooled_targets = pooled_rows - pooled_decoys
    pep = np.minimum(false_per_decoy * pooled_decoys / np.maximum(pooled_targets, 1e-9), 1.0)
    centres = np.cumsum(pooled_rows) - pooled_rows / 2
    middle_of_tie = 1 + rows - np.diff(rows, prepend=0) / 2
    return np.exp(np.interp(middle_of_tie, centres, np.log(pep)))[rank]


def _pool(decoys: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Merge neighbouring bins until the share of decoys rises from each to the next.

    SciPy has this, but importing scipy.optimize takes a second of CPU time, and the loop a millisecond for MAX_BINS.
    """
    blocks: list[tuple[int, int]] = []
    for block_decoys, block_rows in zip(decoys.tolist(), rows.tolist(), strict=True):
        while blocks and blocks[-1][0] * block_rows >= block_decoys * blocks[-1][1]:
            above_decoys, above_rows = blocks.pop()
            block_decoys += above_decoys
            block_rows += above_rows
        blocks.append((block_decoys, block_rows))
    pooled = np.array(blocks)
    return pooled[:, 0], pooled[:, 1]
