"""A semi-supervised linear discriminant: quick enough to rank peaks for calibration and to seed other models."""

import numpy as np

from osprey_gpu.fdr.qvalues import best_of_groups, q_values

MIN_POSITIVES = 10
MIN_VARIANCE = 0.01  # features are of order 1; one that hardly varies must not get a huge weight


def train_discriminant(
    features: np.ndarray, is_decoy: np.ndarray, competes: np.ndarray, weights: np.ndarray, rounds: int = 3
) -> np.ndarray:
    """Weights that tell confident targets from decoys, starting from `weights`, which stay if too few targets pass.

    Only the best row of each value of `competes` takes part in a round.
    """
    for _ in range(rounds):
        scores = np.einsum("ij,j->i", features, weights.astype(features.dtype))
        best = best_of_groups(scores, competes, prefer=is_decoy)
        passes = q_values(scores[best], is_decoy[best]) <= 0.05
        targets, decoys = features[best[passes & ~is_decoy[best]]], features[best[is_decoy[best]]]
        if min(len(targets), len(decoys)) < MIN_POSITIVES:
            break
        covariance = (_covariance(targets) + _covariance(decoys)) / 2
        shrinkage = 1e-3 + features.shape[1] / min(len(targets), len(decoys)) / 4
        covariance += np.diag(shrinkage * (np.diag(covariance) + MIN_VARIANCE))
        weights = np.linalg.solve(covariance, targets.mean(axis=0, dtype=np.float64) - decoys.mean(axis=0))
    return weights


def _covariance(rows: np.ndarray) -> np.ndarray:
    """np.cov would copy float32 rows to float64, which takes three times as long."""
    centred = rows - rows.mean(axis=0)
    return (centred.T @ centred).astype(np.float64) / (len(rows) - 1)
