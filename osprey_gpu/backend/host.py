"""The two backends that run on the CPU: the compiled kernels, and their NumPy counterparts."""

import ctypes
from collections.abc import Callable
from typing import Any

import numpy as np

from osprey_gpu import compiled
from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import KERNELS, Parameter

Call = Callable[[str, list[Any]], None]


class HostQueue(Queue):
    def __init__(self, call: Call) -> None:
        self._call = call
        self._buffers: dict[str, np.ndarray] = {}
        self._views: dict[str, np.ndarray] = {}

    def buffer(self, name: str, count: int, dtype: np.dtype) -> np.ndarray:
        last = self._views.get(name)
        if last is not None and len(last) == count and last.dtype is dtype:
            return last  # the launcher then need not check it again
        size = count * dtype.itemsize
        if name not in self._buffers or len(self._buffers[name]) < size:
            memory = np.empty(size + size // 4 + 64, np.uint8)
            self._buffers[name] = memory[-memory.ctypes.data % 64 :]  # vectors then never straddle cache lines
        self._views[name] = self._buffers[name][:size].view(dtype)
        return self._views[name]

    def send(self, name: str, array: np.ndarray) -> np.ndarray:
        return array

    def fetch(self, array: np.ndarray) -> np.ndarray:
        return array

    def head(self, array: np.ndarray, count: int) -> np.ndarray:
        return array[:count]

    def teams(self, items: int) -> int:
        return 1  # and the NumPy stages work in arrays of their own

    def holds(self, value: object) -> bool:
        return isinstance(value, np.ndarray)

    def call(self, kernel: str, arguments: list[Any]) -> None:
        self._call(kernel, arguments)


class NativeQueue(HostQueue):
    """Checks an array and finds its address once, not for each kernel: that holds the GIL, which bounds many cores."""

    def __init__(self, call: Call) -> None:
        super().__init__(call)
        self._addresses: dict[str, tuple[np.ndarray, np.dtype, int]] = {}

    def _checked(self, kernel: str, parameter: Parameter, value: Any) -> Any:
        if not parameter.is_array:
            return super()._checked(kernel, parameter, value).item()
        known = self._addresses.get(parameter.name)
        if known is None or known[0] is not value or known[1] is not parameter.dtype:
            address = super()._checked(kernel, parameter, value).ctypes.data
            known = self._addresses[parameter.name] = value, parameter.dtype, address
        return known[2]


class HostBackend(Backend):
    def __init__(self, name: str, description: str, threads: int, call: Call, batch_bytes: int) -> None:
        self.name, self.description = name, description
        self.threads = self.queues = threads
        self._call, self._batch_bytes = call, batch_bytes
        self.has_one_team = name == "native"

    def upload(self, array: np.ndarray) -> np.ndarray:
        return array

    def open_queue(self) -> Queue:
        return NativeQueue(self._call) if self.name == "native" else HostQueue(self._call)

    def batch_bytes(self) -> int:
        return self._batch_bytes


def native_backend(threads: int, instruction_set: str | None = None) -> Backend:
    instruction_set = instruction_set or next(iter(compiled.instruction_sets()), None)
    library = compiled.load(instruction_set) if instruction_set else None
    if library is None:
        raise OspreyError(
            "the native kernels were not compiled at install, or have been edited since; install a C++17 compiler "
            "(g++, clang++ or Visual Studio's Build Tools), then install osprey-gpu again"
        )
    functions = {kernel: library[kernel] for kernel in KERNELS}
    for kernel, function in functions.items():
        function.restype = None
        function.argtypes = [
            ctypes.c_void_p if parameter.is_array else np.ctypeslib.as_ctypes_type(parameter.dtype)
            for parameter in KERNELS[kernel]
        ]

    def call(kernel: str, arguments: list[Any]) -> None:
        functions[kernel](*[value.ctypes.data if type(value) is np.ndarray else value for value in arguments])

    # Batches are small enough for one stage's output to be in the cache for the next.
    return HostBackend("native", f"{instruction_set}, {threads} threads", threads, call, batch_bytes=16 << 20)


def numpy_backend(threads: int) -> Backend:
    from osprey_gpu.cpu_fallback import stage

    def call(kernel: str, arguments: list[Any]) -> None:
        values = (value if value.ndim else value.item() for value in arguments)
        stage(kernel)(**{parameter.name: value for parameter, value in zip(KERNELS[kernel], values, strict=True)})

    return HostBackend("numpy", f"{threads} threads", threads, call, batch_bytes=24 << 20)


def cpu_backend(threads: int) -> Backend:
    """The faster of the two that works, for small jobs beside a search."""
    return native_backend(threads) if compiled.library() else numpy_backend(threads)
