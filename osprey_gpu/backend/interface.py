"""What a backend offers, and the one launcher through which every kernel is called."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import Any

import numpy as np

from osprey_gpu.kernels.layout import KERNELS, Parameter

DeviceArray = Any
"""A flat array where the backend's kernels can reach it. It has `dtype`, `ndim` and `flags.c_contiguous`."""


class Queue(ABC):
    """One thread's line of work on a backend. Buffers are named, and reused from batch to batch."""

    @abstractmethod
    def buffer(self, name: str, count: int, dtype: np.dtype) -> DeviceArray:
        """Raises MemoryError if it does not fit."""

    @abstractmethod
    def send(self, name: str, array: np.ndarray) -> DeviceArray: ...

    @abstractmethod
    def fetch(self, array: DeviceArray) -> np.ndarray:
        """Waits for the queue. The result holds until the next batch."""

    @abstractmethod
    def head(self, array: DeviceArray, count: int) -> DeviceArray:
        """The first `count` elements, with no copy."""

    @abstractmethod
    def holds(self, value: object) -> bool:
        """Whether `value` is an array of this backend."""

    @abstractmethod
    def call(self, kernel: str, arguments: list[Any]) -> None:
        """Runs a kernel on arguments that `launch` has checked."""

    def teams(self, items: int) -> int:
        """How many teams work on that many items, each with its own share of the buffers to work in."""
        return items

    def launch(self, kernel: str, items: int, values: Mapping[str, Any]) -> None:
        """Run a kernel on `items` items, with the arguments that it declares taken by name from `values`.

        Neither CuPy nor ctypes checks arguments, so a wrong one would corrupt memory silently.
        """
        count, *parameters = KERNELS[kernel]
        arguments = [self._checked(kernel, parameter, values[parameter.name]) for parameter in parameters]
        if items:
            self.call(kernel, [self._checked(kernel, count, items), *arguments])

    def _checked(self, kernel: str, parameter: Parameter, value: Any) -> Any:
        if parameter.is_array:
            if self.holds(value) and value.dtype == parameter.dtype and value.ndim == 1 and value.flags.c_contiguous:
                return value
            raise TypeError(f"{kernel}: {parameter.name} must be a flat device array of {parameter.dtype}")
        if type(value) is not (float if parameter.dtype.kind == "f" else int):
            raise TypeError(f"{kernel}: {parameter.name} must be a Python number that fits {parameter.dtype}")
        return parameter.dtype.type(value)  # NumPy raises OverflowError where it does not fit


class Backend(ABC):
    name: str
    description: str
    threads: int  # for work on the host
    queues: int  # that should run side by side
    has_one_team = False  # whether a queue takes one item at a time, and so needs room to work on only one

    @abstractmethod
    def upload(self, array: np.ndarray) -> DeviceArray:
        """For data that all queues read."""

    @abstractmethod
    def open_queue(self) -> Queue: ...

    @abstractmethod
    def batch_bytes(self) -> int:
        """How much the buffers of one queue should take."""

    def release(self) -> None:  # noqa: B027
        """Give back memory that is cached but not in use."""
