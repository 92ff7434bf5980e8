"""The stages of kernels/ in NumPy, file for file: the reference that the other backends are tested against.

Each stage takes its kernel's arguments by name, and writes to the same flat arrays.
"""

from collections.abc import Callable
from importlib import import_module

from osprey_gpu.kernels.layout import FILE_OF_KERNEL


def stage(kernel: str) -> Callable[..., None]:
    """The function of the kernel's name, in the file of its file's name."""
    return getattr(import_module(f"{__name__}.{FILE_OF_KERNEL[kernel]}"), kernel)
