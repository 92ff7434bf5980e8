"""Scores and q-values of channels against their decoys. Scores are [row, trial], and trial 0 is the channel."""

import numpy as np

from osprey_gpu.fdr.logistic import fit_logistic
from osprey_gpu.forms.channels.evidence import START_WEIGHTS

PRIOR_ROWS = 3.0
TRAINING_ROUNDS, TRAINING_FDR = 2, 0.15  # loose, since it is the weak channels that there is to learn about


def channel_scores(named: dict[str, np.ndarray], fold: np.ndarray) -> np.ndarray:
    """From features that are [row, trial], as the scores are. Each of two folds is scored by what the other teaches."""
    start, features = np.array([START_WEIGHTS.get(name, 0.0) for name in named]), np.stack([*named.values()], axis=2)
    scores = np.zeros(features.shape[:2], np.float32)
    for number in range(2):
        others, weights = features[fold != number], start
        decoys = others[:, 1:].reshape(-1, len(start))
        for _ in range(TRAINING_ROUNDS if len(others) else 0):
            # With no regard to how many are absent, since only the clear ones are wanted.
            targets = others[separate_q_values(others @ weights, absent_share=1.0) <= TRAINING_FDR, 0]
            is_target = np.arange(len(targets) + len(decoys)) < len(targets)
            weights = fit_logistic(np.concatenate([targets, decoys]), is_target, start, PRIOR_ROWS)
        scores[fold == number] = features[fold == number] @ weights
    return scores


def separate_q_values(scores: np.ndarray, absent_share: float) -> np.ndarray:
    """Of trial 0 of scores [row, trial]: FDR = absent share x (decoys + 1) / decoys per row / targets, as good."""
    targets, decoys = np.sort(scores[:, 0]), np.sort(scores[:, 1:], axis=None)
    false = absent_share * (len(decoys) - np.searchsorted(decoys, targets) + 1) / (scores.shape[1] - 1)
    fdr = false / (len(targets) - np.searchsorted(targets, targets))
    return np.minimum.accumulate(np.minimum(fdr, 1))[np.searchsorted(targets, scores[:, 0])]


def absent_share(scores: np.ndarray) -> float:
    """Storey's estimate: hardly any channel that is there scores under the decoys' median."""
    is_low = scores <= np.median(scores[:, 1:])
    return min(float((is_low[:, 0].sum() + 1) / len(scores) / is_low[:, 1:].mean()), 1.0)
