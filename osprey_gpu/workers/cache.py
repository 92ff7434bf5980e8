"""Arrays on disk under a key: a hash of everything that they were computed from."""

import json
import logging
import zipfile
from collections.abc import Iterable, Mapping
from pathlib import Path

import numpy as np
import xxhash

from osprey_gpu.errors import InputError
from osprey_gpu.files import atomic_path
from osprey_gpu.version import __version__

FORMAT_VERSION = 2  # a file of another version is made again
_DAMAGE = (OSError, ValueError, KeyError, EOFError, RuntimeError, zipfile.BadZipFile)

log = logging.getLogger(__name__)


def fingerprint(*parts: object) -> str:
    """A hash of arrays and of values that JSON can hold."""
    digest = xxhash.xxh3_128()
    for part in parts:
        if isinstance(part, np.ndarray):
            digest.update(f"{part.dtype}{part.shape}".encode())
            digest.update(np.ascontiguousarray(part).reshape(-1).view(np.uint8).data)
        else:
            digest.update(json.dumps(part, sort_keys=True).encode())
    return digest.hexdigest()


def save(path: Path, key: str, arrays: Mapping[str, np.ndarray]) -> None:
    with atomic_path(path) as temporary, temporary.open("wb") as file:
        np.savez(file, stamp=_stamp(key), **arrays)  # type: ignore[arg-type]


def holds(path: Path, key: str) -> bool:
    """Whether the file was saved under this key and is whole."""
    if not path.exists():
        return False
    try:
        _read(path, key, ())
        with zipfile.ZipFile(path) as archive:
            if member := archive.testzip():
                raise ValueError(f"{member} is damaged")
    except _DAMAGE as error:
        log.debug("%s will be rebuilt: %s", path, error)
        return False
    return True


def load(path: Path, key: str, names: Iterable[str] | None = None) -> dict[str, np.ndarray]:
    """Arrays of a file that `holds` or that was just saved; without `names`, all of them."""
    try:
        return _read(path, key, names)
    except _DAMAGE as error:
        cause = f"changed during the search ({error}); searches that run at once need a --work-dir each"
        raise InputError(path, cause) from error


def _stamp(key: str) -> str:
    return f"format {FORMAT_VERSION}, osprey-gpu {__version__}, key {key}"


def _read(path: Path, key: str, names: Iterable[str] | None) -> dict[str, np.ndarray]:
    with path.open("rb") as file, np.load(file, allow_pickle=False) as arrays:
        if str(arrays["stamp"]) != _stamp(key):
            raise ValueError("it was made from other inputs or settings")
        names = [name for name in arrays.files if name != "stamp"] if names is None else names
        return {name: arrays[name] for name in names}
