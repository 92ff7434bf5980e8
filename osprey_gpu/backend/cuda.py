"""The kernels on an NVIDIA GPU, through CuPy."""

import weakref
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from osprey_gpu.backend.cuda_setup import install_command, load_cupy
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


class CudaBackend(Backend):
    name = "cuda"

    def __init__(self, threads: int) -> None:
        self.cupy = cupy = load_cupy()
        # While one queue's kernels run, the others copy, or prepare their next batch on the host.
        self.threads, self.queues = threads, 3 if threads > 2 else 2
        self._device = cupy.cuda.Device()
        with self.using(cupy.cuda.Stream.null):
            self.description = cupy.cuda.runtime.getDeviceProperties(self._device.id)["name"].decode()
            # Pools of our own: importing cuDF replaces CuPy's default allocator.
            self.pool, self.pinned_pool = cupy.cuda.MemoryPool(), cupy.cuda.PinnedMemoryPool()
            self._uploads = cupy.cuda.Stream(non_blocking=True)
            self.kernels = _compile(cupy)
        self._idle_streams: deque[Any] = deque()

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

    def view(self, memory: Any, size: int, dtype: np.dtype) -> CudaArray:
        return CudaArray(self.cupy.ndarray((size,), np.uint8, memory), dtype)

    def upload(self, array: np.ndarray) -> CudaArray:
        array = np.ascontiguousarray(array)
        with self.using(self._uploads):
            memory = self.pool.malloc(array.nbytes)
            memory.copy_from_host_async(array.ctypes.data, array.nbytes, self._uploads)
            self._uploads.synchronize()  # the queues' streams do not wait for this one
            return self.view(memory, array.nbytes, array.dtype)

    def open_queue(self) -> Queue:
        # The pool keeps freed memory for the stream that allocated it, so streams are handed on from queue to queue.
        try:
            stream = self._idle_streams.pop()
        except IndexError:
            with self.using(self._uploads):
                stream = self.cupy.cuda.Stream(non_blocking=True)
        queue = CudaQueue(self, stream)
        weakref.finalize(queue, self._idle_streams.append, stream)
        return queue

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
    """A stream. Copies go through pinned memory, so that only `fetch` waits for the device."""

    def __init__(self, backend: CudaBackend, stream: Any) -> None:
        self._backend, self._stream = backend, stream
        self._buffers: dict[str, tuple[Any, int]] = {}
        self._pinned: dict[str, tuple[Any, int]] = {}
        self._sending: set[str] = set()  # pinned buffers that the stream may not have read yet

    def buffer(self, name: str, count: int, dtype: np.dtype) -> CudaArray:
        size = count * dtype.itemsize
        with self._current():
            return self._backend.view(_reserve(self._buffers, self._backend.pool, name, size), size, dtype)

    def send(self, name: str, array: np.ndarray) -> CudaArray:
        target = self.buffer(name, len(array), array.dtype)
        with self._current():
            if name in self._sending:
                self._wait()
            staged = self._staging(name, array.nbytes)
            staged[:] = np.ascontiguousarray(array).view(np.uint8)
            self._sending.add(name)
            target.raw.data.copy_from_host_async(staged.ctypes.data, staged.nbytes, self._stream)
        return target

    def fetch(self, array: CudaArray) -> np.ndarray:
        with self._current():
            staged = self._staging("fetched", array.raw.nbytes)
            array.raw.data.copy_to_host_async(staged.ctypes.data, staged.nbytes, self._stream)
            self._wait()
        return staged.view(array.dtype)

    def holds(self, value: object) -> bool:
        return isinstance(value, CudaArray)

    def call(self, kernel: str, arguments: list[Any]) -> None:
        teams = CONSTANTS["TEAMS_PER_BLOCK"]
        blocks = -(-int(arguments[0]) // teams)
        values = tuple(value.raw if isinstance(value, CudaArray) else value for value in arguments)
        with self._current():
            self._backend.kernels[kernel]((blocks,), (WARP * teams,), values)

    @contextmanager
    def _current(self) -> Iterator[None]:
        try:
            with self._backend.using(self._stream):
                yield
        except MemoryError:
            # The batch is given up, and its pinned memory will go to another queue: no copy may still be reading it.
            with self._backend.using(self._stream):
                self._wait()
            raise

    def _staging(self, name: str, size: int) -> np.ndarray:
        return np.frombuffer(_reserve(self._pinned, self._backend.pinned_pool, name, size), np.uint8, size)

    def _wait(self) -> None:
        self._stream.synchronize()
        self._sending.clear()


def _reserve(held: dict[str, tuple[Any, int]], pool: Any, name: str, size: int) -> Any:
    """At least `size` bytes under that name. There is room to spare, since batches differ a little."""
    if name not in held or held[name][1] < size:
        held.pop(name, None)
        capacity = size + size // 8 + 1
        held[name] = pool.malloc(capacity), capacity
    return held[name][0]


def _compile(cupy: Any) -> dict[str, Any]:
    try:
        module = cupy.RawModule(code=SOURCE, options=COMPILER_OPTIONS)
        return {kernel: module.get_function(kernel) for kernel in KERNELS}
    except Exception as error:  # a missing library, header or cache folder each raises a type of its own
        command = install_command(cupy.cuda.runtime.runtimeGetVersion())
        raise OspreyError(
            f"CuPy cannot compile or load the kernels ({' '.join(str(error).split())[:400]}); install NVRTC and the "
            f"CUDA headers with: {command}, and see that CUPY_CACHE_DIR is writable"
        ) from error
