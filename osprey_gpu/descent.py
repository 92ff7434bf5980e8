"""Gradient descent as work for a backend: the arrays and the launches of kernels/descent.cu."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Protocol

import numpy as np

from osprey_gpu.cpu_fallback.descent import weights_of
from osprey_gpu.cpu_fallback.networks import Layers
from osprey_gpu.kernels.layout import CONSTANTS, TYPES

ROW_TILE, STRIP = CONSTANTS["ROW_TILE"], CONSTANTS["STRIP"]


@dataclass(frozen=True)
class Schedule:
    steps: int
    batch: int  # examples in a step
    rate: float  # at its highest; it then falls in a straight line to 0
    decay: float = 0.0  # pull of the weights toward their anchor, relative to the rate

    def rates(self, warm_up_share: float = 1e-9) -> np.ndarray:
        progress = np.arange(1, self.steps + 1) / (self.steps + 1)
        return (self.rate * np.minimum(progress / warm_up_share, 1) * (1 - progress)).astype(np.float32)


@dataclass(frozen=True)
class Descent:
    steps: int
    launches: dict[str, int]  # the kernels of a step in order, each with its items
    values: dict[str, Any]  # their arguments by name; running the descent may overwrite them


class Learner(Protocol):
    """A backend."""

    threads: int

    def descend(self, descents: Sequence[Descent]) -> list[np.ndarray]:
        """The weights after each one's last step."""


def rounded_up(count: int, unit: int) -> int:
    return count + -count % unit


class DenseLayers:
    """Where a network's layers lie in the kernels' arrays. Widths are padded with weights of 0, which stay 0."""

    def __init__(self, widths: Sequence[int], rows_of_step: np.ndarray, first_input: int = 0) -> None:
        """`first_input` is where the first layer's input begins among the activations."""
        self._shapes, self._rows_of_step = list(pairwise(widths)), rows_of_step.astype(np.int32)
        self._tiles = -(-int(rows_of_step.max()) // ROW_TILE)
        widths = [rounded_up(widths[0], ROW_TILE), *(rounded_up(width, STRIP) for width in widths[1:])]
        self.records = np.zeros(len(self._shapes), TYPES["Layer"])
        self.size, matrix = 0, first_input
        for number, (inputs, outputs) in enumerate(pairwise(widths)):
            self.records[number] = inputs, outputs, self.size, matrix, matrix + self._tiles * ROW_TILE * inputs
            self.size, matrix = self.size + (inputs + 1) * outputs, int(self.records[number]["output"])
        self._activations = matrix + self._tiles * ROW_TILE * widths[-1]

    def packed(self, layers: Layers) -> np.ndarray:
        weights = np.zeros(self.size, np.float32)
        for (matrix, bias), (own_matrix, own_bias) in zip(self.unpacked(weights), layers, strict=True):
            matrix[:], bias[:] = own_matrix, own_bias
        return weights

    def unpacked(self, weights: np.ndarray) -> Layers:
        """Views, without the padding."""
        padded = (weights_of(layer, weights) for layer in self.records)
        return [
            (matrix[:inputs, :outputs], bias[:outputs])
            for (matrix, bias), (inputs, outputs) in zip(padded, self._shapes, strict=True)
        ]

    def forward(self) -> dict[str, int]:
        return {"forward_layers": self._tiles}

    def backward(self, lowest_layer: int) -> dict[str, int]:
        inputs, outputs = self.records["inputs"], self.records["outputs"]
        return {
            "transpose_layers": int((inputs * outputs)[lowest_layer:].sum()) // STRIP**2,
            "backward_layers": self._tiles,
            "sum_gradients": int((inputs // ROW_TILE + 1).sum()),
        }

    def descent(self, launches: dict[str, int], values: dict[str, Any]) -> Descent:
        """Adds the step of the weights to these launches, and the arrays to work in to these values."""
        size = len(values["weights"])
        own: dict[str, Any] = {"layers": self.records, "depth": len(self.records), "size": size}
        own |= {"rows_of_step": self._rows_of_step, "transposed": np.zeros(self.size, np.float32)}
        own |= {name: np.zeros(self._activations, np.float32) for name in ("activations", "slopes")}
        own |= {name: np.zeros(size, np.float32) for name in ("gradient", "mean", "squares")}
        stepping = {"step_weights": -(-size // CONSTANTS["WEIGHTS_OF_AN_ITEM"])}
        return Descent(len(self._rows_of_step), launches | stepping, own | values)
