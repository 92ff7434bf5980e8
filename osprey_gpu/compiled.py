"""Loading the library that the package build compiled from kernels/ for this processor."""

import ctypes
from functools import cache
from importlib.util import find_spec

_INSTRUCTION_SETS = ("baseline", "avx2", "avx512")


def load(instruction_set: str) -> ctypes.CDLL | None:
    """The library of one instruction set, or None if the build left it out."""
    spec = find_spec(f"osprey_gpu.kernels.native_{instruction_set}")
    return ctypes.CDLL(spec.origin) if spec and spec.origin else None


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
