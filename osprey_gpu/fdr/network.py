"""A small neural network from scikit-learn, kept as plain arrays so that scoring needs only NumPy."""

import numpy as np

Layers = list[tuple[np.ndarray, np.ndarray]]
"""Weights [in, out] and biases [out], with a ReLU between layers. One layer is a linear model."""

HIDDEN = (48, 16)
BATCH = 512
LEARNING_RATE = 0.015
MAX_STEPS, MAX_EPOCHS = 220, 6
STEPS_A_CALL = 24  # bounds the copy of the examples


def forward(layers: Layers, features: np.ndarray) -> np.ndarray:
    for weights, bias in layers[:-1]:
        features = features @ weights
        features += bias
        np.maximum(features, 0, out=features)
    return (features @ layers[-1][0] + layers[-1][1])[:, 0]


def train_network(features: np.ndarray, is_positive: np.ndarray, seed: int) -> Layers:
    """Layers that give the log odds of `is_positive` from raw float32 features, which are overwritten."""
    from sklearn import config_context
    from sklearn.neural_network import MLPClassifier

    centre = features.mean(axis=0)
    standardised = np.subtract(features, centre, out=features)
    scale = np.sqrt(np.einsum("ij,ij->j", standardised, standardised) / len(features))
    scale = np.where(scale > 1e-3, scale, np.inf).astype(np.float32)
    standardised /= scale
    rng = np.random.default_rng(seed)
    batch = min(BATCH, max(32, len(features) // 32), len(features))
    seen = min(MAX_STEPS * batch, MAX_EPOCHS * len(features))
    order = np.concatenate([rng.permutation(len(features)) for _ in range(-(-seen // len(features)))])[:seen]
    network = MLPClassifier(HIDDEN, alpha=1e-2, batch_size=batch, shuffle=False, random_state=seed % 2**32)
    schedule = zip(np.split(order, [seen * 5 // 10, seen * 8 // 10]), (1.0, 0.4, 0.08), strict=True)
    labels = is_positive.astype(np.int8)
    for rows, rate in schedule:
        # scikit-learn's Adam has no schedule: a new optimiser takes up the new rate.
        vars(network).pop("_optimizer", None)
        network.set_params(learning_rate_init=LEARNING_RATE * rate)
        with config_context(assume_finite=True):
            for part in np.split(rows, range(STEPS_A_CALL * batch, len(rows) - batch, STEPS_A_CALL * batch)):
                network.partial_fit(standardised.take(part, axis=0), labels[part], classes=[0, 1])
    first, *rest = zip(network.coefs_, network.intercepts_, strict=True)
    weights = first[0] / scale[:, None]
    return [(weights, first[1] - centre @ weights), *rest]
