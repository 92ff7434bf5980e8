"""A step of gradient descent on a network of dense ReLU layers."""

import numpy as np

MOMENTUM, SQUARES_MOMENTUM = 0.9, 0.99


def weights_of(layer: np.void, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Views of a Layer's matrix [inputs, outputs] and of its biases."""
    own = weights[layer["first_weight"] :][: (layer["inputs"] + 1) * layer["outputs"]].reshape(-1, layer["outputs"])
    return own[:-1], own[-1]


def rows_of(layer: np.void, side: str, matrices: np.ndarray, rows: int) -> np.ndarray:
    """A view of a Layer's "input" or "output", among the activations or the slopes."""
    return matrices[layer[side] :][: rows * layer[f"{side}s"]].reshape(rows, -1)


def forward_layers(
    items: int,
    step: int,
    rows_of_step: np.ndarray,
    depth: int,
    layers: np.ndarray,
    weights: np.ndarray,
    activations: np.ndarray,
) -> None:
    rows = int(rows_of_step[step])
    for number, layer in enumerate(layers, start=1):
        (matrix, bias), output = weights_of(layer, weights), rows_of(layer, "output", activations, rows)
        output[:] = rows_of(layer, "input", activations, rows) @ matrix + bias
        if number < depth:
            np.maximum(output, 0, out=output)


def transpose_layers(
    items: int, lowest_layer: int, layers: np.ndarray, weights: np.ndarray, transposed: np.ndarray
) -> None:
    for layer in layers[lowest_layer:]:
        matrix = weights_of(layer, weights)[0]
        weights_of(layer, transposed)[0][:] = matrix.T.reshape(matrix.shape)


def backward_layers(
    items: int,
    step: int,
    rows_of_step: np.ndarray,
    depth: int,
    lowest_layer: int,
    layers: np.ndarray,
    transposed: np.ndarray,
    activations: np.ndarray,
    slopes: np.ndarray,
) -> None:
    rows = int(rows_of_step[step])
    for layer in layers[lowest_layer:][::-1]:
        matrix = weights_of(layer, transposed)[0].reshape(layer["outputs"], layer["inputs"])
        is_active = rows_of(layer, "input", activations, rows) > 0
        rows_of(layer, "input", slopes, rows)[:] = rows_of(layer, "output", slopes, rows) @ matrix * is_active


def sum_gradients(
    items: int,
    step: int,
    rows_of_step: np.ndarray,
    layers: np.ndarray,
    activations: np.ndarray,
    slopes: np.ndarray,
    gradient: np.ndarray,
) -> None:
    rows = int(rows_of_step[step])
    for layer in layers:
        (by_matrix, by_bias), by_output = weights_of(layer, gradient), rows_of(layer, "output", slopes, rows)
        by_matrix[:], by_bias[:] = rows_of(layer, "input", activations, rows).T @ by_output, by_output.sum(axis=0)


def step_weights(
    items: int,
    step: int,
    rate_of_step: np.ndarray,
    decay: float,
    size: int,
    anchor: np.ndarray,
    pace: np.ndarray,
    gradient: np.ndarray,
    mean: np.ndarray,
    squares: np.ndarray,
    weights: np.ndarray,
) -> None:
    mean += (1 - MOMENTUM) * (gradient - mean)
    mean *= np.abs(mean) > 1e-18
    np.maximum(squares + (1 - SQUARES_MOMENTUM) * (gradient**2 - squares), 1e-30, out=squares)
    direction = mean / (1 - MOMENTUM ** (step + 1)) / (np.sqrt(squares / (1 - SQUARES_MOMENTUM ** (step + 1))) + 1e-8)
    weights -= rate_of_step[step] * (decay * (weights - anchor) + pace * direction)
