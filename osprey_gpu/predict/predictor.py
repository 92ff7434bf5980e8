"""The predictor's weights: as they are shipped, as kernels take them, and as they are stored once tuned."""

import io
import zipfile
import zlib
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from osprey_gpu.catalogue.packed_peptides import PackedPeptides
from osprey_gpu.cpu_fallback.networks import SHAPES, Chains, chains_of
from osprey_gpu.errors import OspreyError
from osprey_gpu.predict.tokens import LETTERS, Modifications, tokens_of

FORMAT_VERSION = 1
_CACHE_LINE = 64


@dataclass(frozen=True, eq=False)
class Network:
    modifications: Modifications  # that it has learned
    weights: np.ndarray  # float16 [fold, size], as stored, so that a stored predictor predicts exactly the same

    def __post_init__(self) -> None:
        self.weights.flags.writeable = False

    def chains(self, peptides: PackedPeptides, charge: np.ndarray) -> Chains:
        tokens = tokens_of(peptides.alphabet, self.modifications)
        return chains_of(peptides.offsets[:-1], np.diff(peptides.offsets), peptides.codes, tokens, charge)


@dataclass(frozen=True, eq=False)
class Predictor:
    """A network has one fold until it is tuned."""

    sketch: Network  # of fragment intensities, for the screen
    fragment: Network
    time: Network
    mobility: Network

    def kernel_values(self, alphabet: np.ndarray) -> dict[str, np.ndarray | int]:
        """What the kernels of kernels/predict.cu need beyond a catalogue whose peptides have this alphabet."""
        values: dict[str, np.ndarray | int] = {}
        for name, network in vars(self).items():
            values[f"{name}_tokens"] = tokens_of(alphabet, network.modifications)
            values[f"{name}_weights"] = _aligned_float32(network.weights.ravel())
            values[f"{name}_folds"], values[f"{name}_size"] = network.weights.shape
        return values

    def to_bytes(self) -> bytes:
        """An .npz file. The same predictor always gives the same bytes."""
        arrays = {"version": np.array(FORMAT_VERSION)}
        for name, network in vars(self).items():
            arrays[f"{name}_modifications"] = np.array(network.modifications, np.int32).reshape(-1, 2)
            arrays[f"{name}_weights"] = network.weights
        file = io.BytesIO()
        np.savez(file, **arrays)  # type: ignore[arg-type]
        return file.getvalue()

    @classmethod
    def from_bytes(cls, data: bytes) -> "Predictor":
        try:
            with np.load(io.BytesIO(data)) as arrays:
                if (version := int(arrays["version"])) != FORMAT_VERSION:
                    raise OspreyError(f"the stored predictor has format {version}, and only {FORMAT_VERSION} is known")
                return cls(**{name: _read_network(name, arrays) for name in SHAPES})
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise OspreyError(f"the stored predictor is damaged: {error}") from error


def _read_network(name: str, arrays: np.lib.npyio.NpzFile) -> Network:
    modifications = tuple((letter, shift) for letter, shift in arrays[f"{name}_modifications"].tolist())
    weights = arrays[f"{name}_weights"]
    # The kernels trust the size.
    if weights.shape[1:] != (SHAPES[name].size(len(LETTERS) + len(modifications)),) or not len(weights):
        raise ValueError(f"its {name} network has the wrong size")
    return Network(modifications, weights)


def _aligned_float32(values: np.ndarray) -> np.ndarray:
    """A copy whose vectors never straddle cache lines."""
    memory = np.empty(4 * len(values) + _CACHE_LINE, np.uint8)
    copy = memory[-memory.ctypes.data % _CACHE_LINE :][: 4 * len(values)].view(np.float32)
    copy[:] = values
    return copy


@cache
def built_in() -> Predictor:
    return Predictor.from_bytes(resources.files(__package__).joinpath("weights.npz").read_bytes())
