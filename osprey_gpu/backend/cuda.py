"""The kernels on an NVIDIA GPU, through CuPy."""

import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

import numpy as np

from osprey_gpu.backend.cuda_setup import compilation_error, load_cupy
from osprey_gpu.backend.cuda_transfers import Transfers
from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.errors import OspreyError
from osprey_gpu.kernels.layout import CONSTANTS, KERNELS, SOURCE

WARP = 32
COMPILER_OPTIONS = ("--std=c++17",)
MEMORY_SHARE = 0.6  # of what is free, for all queues together: buffers grow in steps, and others may use the GPU
MAX_BATCH_BYTES = 512 << 20  # some 20,000 precursors, a warp each: enough to fill a large GPU
_OUT_OF_MEMORY = 2  # the status, in both the runtime's and the driver's errors


@dataclass(frozen=True)
class CudaArray:
    """CuPy's arrays cannot be relied on to hold records, so each array is carried as bytes beside its type."""

    raw: Any
    dtype: np.dtype
    ndim = 1

    @property
    def flags(self) -> Any:
        return self.raw.flags


@cache
def memory_pool(cupy: Any) -> Any:
    """Not CuPy's default allocator, which importing cuDF replaces. One for the process, since a pool that is dropped
    never gives some of its blocks back to the device.
    """
    return cupy.cuda.MemoryPool()


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, threads: int) -> None:
        self.cupy = cupy = load_cupy()
        # While one queue's kernels run, the others copy, or prepare their next batch on the host.
        self.threads, self.queues = threads, 3 if threads > 2 else 2
        self._device = cupy.cuda.Device()
        with self.using(cupy.cuda.Stream.null):
            self.description = cupy.cuda.runtime.getDeviceProperties(self._device.id)["name"].decode()
            self.pool, self.pinned_pool = memory_pool(cupy), cupy.cuda.PinnedMemoryPool()
            self._uploads = cupy.cuda.Stream(non_blocking=True)
            self.kernels = _compile(cupy)
        self._idle_streams: deque[Any] = deque()
        weakref.finalize(self, _give_back, self._device, self.pool)

    @contextmanager
    def using(self, stream: Any) -> Iterator[None]:
        """Make the device and the stream current, which CuPy keeps for each thread, and translate CUDA's errors."""
        cuda = self.cupy.cuda
        try:
            with self._device, stream:
                yield
        except (cuda.runtime.CUDARuntimeError, cuda.driver.CUDADriverError) as error:
            if error.status == _OUT_OF_MEMORY:
                raise MemoryError(str(error)) from error
            raise OspreyError(f"the GPU failed ({error}); run `osprey-gpu doctor`, or use --backend native") from error

    def view(self, memory: Any, count: int, dtype: np.dtype) -> CudaArray:
        return CudaArray(self.cupy.ndarray((count * dtype.itemsize,), np.uint8, memory), dtype)

    def upload(self, array: np.ndarray) -> CudaArray:
        """On a stream of its own, so the queues' kernels run meanwhile."""
        transfers = Transfers(self.cupy, self.pinned_pool, self._uploads)
        with self.using(self._uploads):
            memory = self.pool.malloc(array.nbytes)
            try:
                transfers.copy_in(memory, array)
            finally:
                transfers.wait()  # the queues' streams do not wait for this one
            return self.view(memory, array.size, array.dtype)

    def open_queue(self) -> Queue:
        # The pool keeps freed memory for the stream that allocated it, so streams are handed on from queue to queue.
        try:
            stream = self._idle_streams.pop()
        except IndexError:
            with self.using(self._uploads):
                stream = self.cupy.cuda.Stream(non_blocking=True)
        transfers = Transfers(self.cupy, self.pinned_pool, stream)
        queue = CudaQueue(self, transfers)
        weakref.finalize(queue, self._retire, transfers)
        return queue

    def _retire(self, transfers: Transfers) -> None:
        """A dropped queue's memory goes to others, so its work must end first."""
        if transfers.is_busy():
            with suppress(OspreyError), self.using(transfers.stream):  # a failed device fails the next call too
                transfers.wait()
        self._idle_streams.append(transfers.stream)

    def batch_bytes(self) -> int:
        with self.using(self._uploads):
            free = self._device.mem_info[0] + self.pool.free_bytes()
            if limit := self.pool.get_limit():  # from CUPY_GPU_MEMORY_LIMIT
                free = min(free, limit - self.pool.used_bytes())
        return min(int(free * MEMORY_SHARE / self.queues), MAX_BATCH_BYTES)

    def release(self) -> None:
        with self.using(self._uploads):
            self.pool.free_all_blocks()
            self.pinned_pool.free_all_blocks()


class CudaQueue(Queue):
    """A stream. Copies go through pinned memory, so that only `fetch` and `wait` wait for the device."""

    def __init__(self, backend: CudaBackend, transfers: Transfers) -> None:
        self._backend, self._transfers, self._stream = backend, transfers, transfers.stream
        self._buffers: dict[str, tuple[Any, int]] = {}

    def buffer(self, name: str, count: int, dtype: np.dtype) -> CudaArray:
        size = int(count) * dtype.itemsize
        with self._backend.using(self._stream):
            if name not in self._buffers or self._buffers[name][1] < size:
                self._buffers.pop(name, None)
                capacity = size + size // 8 + 1  # room to spare, since batches differ a little
                self._buffers[name] = self._backend.pool.malloc(capacity), capacity
            return self._backend.view(self._buffers[name][0], int(count), dtype)

    def head(self, array: CudaArray, count: int) -> CudaArray:
        with self._backend.using(self._stream):
            return CudaArray(array.raw[: int(count) * array.dtype.itemsize], array.dtype)

    def send(self, name: str, array: np.ndarray) -> CudaArray:
        target = self.buffer(name, array.size, array.dtype)
        with self._backend.using(self._stream):
            self._transfers.copy_in(target.raw.data, array)
        return target

    def fetch(self, array: CudaArray) -> np.ndarray:
        with self._backend.using(self._stream):
            return self._transfers.copy_out(array.raw.data, array.raw.nbytes).view(array.dtype)

    def wait(self) -> None:
        """Afterwards, other queues see what this one has written."""
        with self._backend.using(self._stream):
            self._transfers.wait()

    def holds(self, value: object) -> bool:
        return isinstance(value, CudaArray)

    def call(self, kernel: str, arguments: list[Any]) -> None:
        teams = CONSTANTS["TEAMS_PER_BLOCK"]
        blocks = -(-int(arguments[0]) // teams)
        values = tuple(value.raw if isinstance(value, CudaArray) else value for value in arguments)
        with self._backend.using(self._stream):
            self._transfers.arguments.append(values)
            self._backend.kernels[kernel]((blocks,), (WARP * teams,), values)


def _give_back(device: Any, pool: Any) -> None:
    with suppress(RuntimeError), device:  # a failed device has been reported already
        pool.free_all_blocks()


def _compile(cupy: Any) -> dict[str, Any]:
    try:
        module = cupy.RawModule(code=SOURCE, options=COMPILER_OPTIONS)
        return {kernel: module.get_function(kernel) for kernel in KERNELS}
    except (cupy.cuda.runtime.CUDARuntimeError, cupy.cuda.driver.CUDADriverError):
        raise  # the device's failure, not the compiler's
    except Exception as error:  # a missing library, header or cache folder each raises a type of its own
        raise compilation_error(error, cupy) from error
