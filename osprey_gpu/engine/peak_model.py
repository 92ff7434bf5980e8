"""A trained classifier of peaks, and the JSON that holds it."""

import json
from dataclasses import dataclass

import numpy as np
from threadpoolctl import threadpool_limits

from osprey_gpu.arrays import map_chunks
from osprey_gpu.backend.features import COLUMN, FEATURE_NAMES
from osprey_gpu.catalogue.catalogue import Catalogue
from osprey_gpu.engine.peaks import Peaks
from osprey_gpu.fdr.network import Layers, forward

FORMAT_VERSION = 1
CHUNK = 4096  # rows that stay in the cache


def fold_of(catalogue: Catalogue, entry: np.ndarray, folds: int) -> np.ndarray:
    """A peptide's forms, charges and decoys share a fold, in every run."""
    return catalogue.family[entry] % folds


@dataclass(frozen=True)
class PeakModel:
    name: str
    folds: list[Layers]  # each was trained without the peptides that it scores
    weights: dict[str, float]  # the mean change of the score per SD of each feature

    def feature_weights(self) -> dict[str, float]:
        return self.weights

    def score(self, peaks: Peaks, catalogue: Catalogue, threads: int = 1) -> np.ndarray:
        """About the log odds that each peak is a real one."""
        scores, fold = np.empty(len(peaks), np.float32), fold_of(catalogue, peaks.entry, len(self.folds))

        def of_chunk(chunk: slice) -> None:
            for number, layers in enumerate(self.folds):
                rows = chunk.start + np.flatnonzero(fold[chunk] == number)
                scores[rows] = forward(layers, peaks.feature_matrix(rows))

        with threadpool_limits(1, "blas"):  # the same sums for any thread count
            map_chunks(of_chunk, len(peaks), threads, CHUNK * len(self.folds))
        return scores

    def to_json(self) -> str:
        folds = [[(weights.tolist(), bias.tolist()) for weights, bias in layers] for layers in self.folds]
        values = {"name": self.name, "features": FEATURE_NAMES, "folds": folds, "weights": self.weights}
        return json.dumps({"format_version": FORMAT_VERSION, **values})

    @classmethod
    def from_json(cls, text: str) -> "PeakModel":
        """Raises ValueError if the text is not a model that this release reads."""
        try:
            values = json.loads(text)
            if values["format_version"] != FORMAT_VERSION or not set(values["features"]) <= set(FEATURE_NAMES):
                raise ValueError("the model is from a newer release")
            folds = [
                [(np.array(weights, np.float32), np.array(bias, np.float32)) for weights, bias in layers]
                for layers in values["folds"]
            ]
            folds = [_by_name(layers, values["features"]) for layers in folds]
            return cls(values["name"], folds, values["weights"])
        except (KeyError, TypeError) as error:
            raise ValueError(f"not a model: {error}") from error


def _by_name(layers: Layers, features: list[str]) -> Layers:
    """A stored model's layers for today's columns. A feature that it does not name gets no weight."""
    (stored, bias), *rest = layers
    weights = np.zeros((len(FEATURE_NAMES), stored.shape[1]), np.float32)
    weights[[COLUMN[name] for name in features]] = stored
    return [(weights, bias), *rest]
