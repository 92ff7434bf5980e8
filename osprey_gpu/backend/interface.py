"""What a backend offers, and the one launcher through which every kernel is called."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from osprey_gpu.descent import Descent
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
        arguments = self._arguments(kernel, items, values)
        if items:
            self.call(kernel, arguments)

    def launch_steps(self, launches: Mapping[str, int], steps: int, values: Mapping[str, Any]) -> None:
        """Launch these kernels in turn, `steps` times over. The arguments are checked once, as only `step` changes."""
        calls = {kernel: self._arguments(kernel, items, {**values, "step": 0}) for kernel, items in launches.items()}
        stepped = [arguments for kernel, arguments in calls.items() if KERNELS[kernel][1].name == "step"]
        for step in range(steps):
            for arguments in stepped:
                arguments[1] = type(arguments[1])(step)
            for kernel, arguments in calls.items():
                self.call(kernel, arguments)

    def _arguments(self, kernel: str, items: int, values: Mapping[str, Any]) -> list[Any]:
        count, *parameters = KERNELS[kernel]
        arguments = [self._checked(kernel, parameter, values[parameter.name]) for parameter in parameters]
        return [self._checked(kernel, count, items), *arguments]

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

    def descend(self, descents: Sequence[Descent]) -> list[np.ndarray]:
        """The weights after each one's last step. An array that several of them share is sent once."""
        queue, learned = self.open_queue(), []
        given: dict[str, Any] = {}
        values: dict[str, Any] = {}
        for descent in descents:
            for name, value in descent.values.items():
                if value is not given.get(name):
                    values[name] = queue.send(name, value) if isinstance(value, np.ndarray) else value
            given = descent.values
            queue.launch_steps(descent.launches, descent.steps, values)
            learned.append(queue.fetch(values["weights"]).copy())
        return learned

    def release(self) -> None:  # noqa: B027
        """Give back memory that is cached but not in use."""
