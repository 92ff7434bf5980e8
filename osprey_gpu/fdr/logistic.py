"""Logistic regression that starts from given weights and leaves them only as far as the data demand."""

import numpy as np

NEWTON_STEPS = 8


def fit_logistic(features: np.ndarray, is_positive: np.ndarray, prior: np.ndarray, prior_rows: float) -> np.ndarray:
    """The weights that maximise log likelihood - prior_rows / 2 x |weights - prior|^2, by Newton's method.

    The classes count equally, so `features @ weights` is the log of a likelihood ratio. scikit-learn's penalty can
    only pull towards zero, which would leave a search of a few dozen peptides with no model at all.
    """
    positives = np.count_nonzero(is_positive)
    smaller_class = min(positives, len(is_positive) - positives)
    if not smaller_class:
        return prior
    say = smaller_class / np.where(is_positive, positives, len(is_positive) - positives)
    weights = np.zeros(len(prior))  # Newton's method can overshoot from a confident start, but not from here
    for _ in range(NEWTON_STEPS):
        probability = 0.5 + 0.5 * np.tanh(features @ weights.astype(features.dtype) / 2)
        gradient = (say * (is_positive - probability)).astype(features.dtype) @ features
        spread = features * np.sqrt(say * probability * (1 - probability)).astype(features.dtype)[:, None]
        curvature = spread.T @ spread + prior_rows * np.eye(len(prior))
        weights += np.linalg.solve(curvature, gradient - prior_rows * (weights - prior))
    return weights
