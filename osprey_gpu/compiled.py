"""Loading the library that the package build compiled from kernels/ for this processor."""

import ctypes
import zlib
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any

_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


def load(instruction_set: str) -> ctypes.CDLL | None:
    """The library of one instruction set; None if the build left it out, or the kernels were edited since.

    Python lays out records by the kernels' text, so a library built from another would corrupt memory.
    """
    spec = find_spec(f"osprey_gpu.kernels.native_{instruction_set}")
    if not spec or not spec.origin:
        return None
    built = ctypes.CDLL(spec.origin)
    text = b"".join(path.read_bytes() for path in sorted(Path(spec.origin).parent.glob("*.cu*")))
    return built if built.kernels_crc() % 2**32 == zlib.crc32(text) else None


@cache
def instruction_sets() -> tuple[str, ...]:
    """Those that were built and that this processor runs, fastest first. Empty after an install with no compiler."""
    baseline = load("baseline")
    if baseline is None:
        return ()
    runnable = _INSTRUCTION_SETS[: baseline.instruction_set_level() + 1]
    return tuple(name for name in reversed(runnable) if find_spec(f"osprey_gpu.kernels.native_{name}"))


@cache
def library() -> ctypes.CDLL | None:
    """The fastest library. Calls into it release the GIL."""
    return next(map(load, instruction_sets()), None)


def call(function: Any, *arguments: Any) -> Any:
    """Passes an int as a long long, a float as a double, and a NumPy array by the address of its first element."""
    kinds = {int: ctypes.c_longlong, bool: ctypes.c_longlong, float: ctypes.c_double}
    return function(*(kinds[type(value)](value) if type(value) in kinds else value.ctypes for value in arguments))
