"""A trained linear model and its plain-text file, in the layout of OpenMS's Percolator model files."""

import math
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from osprey_gpu.errors import InputError, OspreyError
from osprey_gpu.files import atomic_path
from osprey_gpu.text.files import read_text

FORMAT_VERSION = 1
MAX_FILE_BYTES = 8 << 20  # a line for each feature; a PIN given by mistake is not read
HEADER_KEYS = ("format_version", "normalizer", "seed", "n_features", "bias")
NORMALIZERS = ("stdv", "uni", "none")


@dataclass(frozen=True)
class Model:
    """A row's raw score is `features @ weights + bias`, with the features as given."""

    feature_names: tuple[str, ...]
    weights: tuple[float, ...]
    bias: float
    seed: int = 1
    normalizer: str = "stdv"  # a record of the training: the weights already include it

    def __post_init__(self) -> None:
        if len(self.weights) != len(self.feature_names) or not self.weights:
            raise OspreyError(f"the model has {len(self.weights)} weights for {len(self.feature_names)} features")
        if self.normalizer not in NORMALIZERS:
            raise OspreyError(f"the normalizer must be one of {', '.join(NORMALIZERS)}, not {self.normalizer!r}")
        if not all(map(math.isfinite, (*self.weights, self.bias))):
            raise OspreyError("the weights and the bias must be finite")

    def save(self, path: str | PathLike[str]) -> None:
        """Write the model so that `load` returns an equal one."""
        for name in self.feature_names:
            if set(name) & set("\t\r\n"):
                raise OspreyError(f"{path}: the feature name {name!r} cannot be saved: it has a tab or a line break")
        header = (FORMAT_VERSION, self.normalizer, self.seed, len(self.weights), float(self.bias))
        lines = ["# osprey-gpu rescoring model"]
        lines += [f"{key}: {value}" for key, value in zip(HEADER_KEYS, header, strict=True)]
        lines += [f"{name}\t{float(weight)}" for name, weight in zip(self.feature_names, self.weights, strict=True)]
        with atomic_path(Path(path)) as temporary:
            temporary.write_text("\n".join(lines) + "\n", encoding="utf-8", newline="\n")

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "Model":
        """Read a model, refusing anything that `save` could not have written."""
        text = read_text(Path(path), MAX_FILE_BYTES)
        try:
            header, names, weights = _sections(text)
            if header["format_version"] != str(FORMAT_VERSION):
                raise ValueError(f"format_version is {header['format_version']}; only {FORMAT_VERSION} can be read")
            if header["n_features"] != str(len(names)):
                raise ValueError(f"n_features is {header['n_features']}, but {len(names)} features follow")
            if not header["seed"].removeprefix("-").isdecimal():
                raise ValueError(f"the seed {header['seed']!r} is not a whole number")
            return cls(names, weights, _number("bias", header["bias"]), int(header["seed"]), header["normalizer"])
        except (ValueError, OspreyError) as error:
            raise InputError(path, f"is not a valid model: {error}") from error


def _sections(text: str) -> tuple[dict[str, str], tuple[str, ...], tuple[float, ...]]:
    """The header, the feature names and their weights. A line with a tab is a feature, whatever its name."""
    header: dict[str, str] = {}
    names, weights = [], []
    for number, line in enumerate(text.split("\n"), 1):
        if "\t" in line:
            name, _, weight = line.partition("\t")
            names.append(name)
            weights.append(_number(f"line {number}", weight))
        elif line.strip() and not line.startswith("#"):
            key, _, value = (part.strip() for part in line.partition(":"))
            if key not in HEADER_KEYS or key in header:
                raise ValueError(f"line {number}: {'duplicate' if key in header else 'unknown'} key {key[:40]!r}")
            header[key] = value
    if missing := [key for key in HEADER_KEYS if key not in header]:
        raise ValueError(f"it lacks {', '.join(missing)}")
    return header, tuple(names), tuple(weights)


def _number(place: str, text: str) -> float:
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"{place}: {text[:40]!r} is not a number") from None
