"""Q-values for separate target and decoy searches: mix-max (Keich, Kertesz-Farkas and Noble, J Proteome Res 2015)."""

import numpy as np

from osprey_gpu.fdr.qvalues import counts_above, lowest_fdr

LAMBDAS = np.linspace(0.05, 0.5, 10)


def estimate_pi0(scores: np.ndarray, is_decoy: np.ndarray) -> float:
    """The share of targets that score like decoys (Storey, 2002).

    With p-values from the decoys, pi0(λ) = #(p > λ) / (targets x (1 - λ)), at the λ with the least estimated error.
    """
    rank, targets, decoys = counts_above(scores, is_decoy)
    p_values = np.sort((decoys[rank[~is_decoy]] + 1) / (decoys[-1] + 1))
    above = 1 - np.searchsorted(p_values, LAMBDAS, side="right") / targets[-1]
    estimates = above / (1 - LAMBDAS)
    variance = above * (1 - above) / (targets[-1] * (1 - LAMBDAS) ** 2)
    best = estimates[np.argmin(variance + (estimates - np.quantile(estimates, 0.1)) ** 2)]
    return float(np.clip(best, 1 / targets[-1], 1.0))


def mix_max_q_values(scores: np.ndarray, is_decoy: np.ndarray, pi0: float) -> np.ndarray:
    """Q-values without competition; there must be a target and a decoy.

    A decoy with score z stands for pi0 false targets that have no true match, and for (1 - pi0) x P(true match <= z)
    whose true match was outscored. The sum is F_target(z) / F_decoy(z), held between pi0 and 1, where F is the share
    of scores at or below z. One decoy is added at the top.
    """
    rank, targets, decoys = counts_above(scores, is_decoy)
    new_targets, new_decoys = np.diff(targets, prepend=0), np.diff(decoys, prepend=0)
    target_share = (targets[-1] - targets + new_targets) / targets[-1]
    decoy_share = np.maximum(decoys[-1] - decoys + new_decoys, 1) / decoys[-1]
    false = 1 + np.cumsum(new_decoys * np.clip(target_share / decoy_share, pi0, 1.0))
    return lowest_fdr(false * targets[-1] / decoys[-1], targets)[rank]
