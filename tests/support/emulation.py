"""A stand-in for the part of CuPy 14 that the CUDA backend uses, with CuPy's names and signatures.

It is stricter than a GPU. Arrays refuse host access; new memory is poisoned; and a stream does nothing until it is
synchronised, so whatever is read too early, or overwritten too early, is wrong every time.
"""

import ctypes
import math
import mmap
import threading
import weakref
from collections import Counter
from types import ModuleType, SimpleNamespace

import numpy as np

from support.emulation_kernels import Lanes

GUARD_BYTES = 4096  # between allocations, so that an overrun cannot land in another argument


class CUDARuntimeError(RuntimeError):
    def __init__(self, status):
        names = {2: "cudaErrorMemoryAllocation", 100: "cudaErrorNoDevice", 700: "cudaErrorIllegalAddress"}
        super().__init__(names[status])
        self.status = status


class CUDADriverError(CUDARuntimeError):
    pass


class OutOfMemoryError(MemoryError):
    pass


def sparse(count, dtype):
    """Zeros that take memory only where they are touched."""
    flags = mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | 0x4000  # MAP_NORESERVE
    return np.frombuffer(mmap.mmap(-1, count * np.dtype(dtype).itemsize, flags), dtype)


class _Current(threading.local):
    """As in CuPy, each thread has its own."""

    def __init__(self):
        self.devices, self.streams = [], []


class Gpu:
    """The state of one emulated device. `counts` holds what it has been asked to do."""

    def __init__(self, kernels=None, memory_bytes=1 << 30, driver=12090, runtime=12090, devices=1):
        self.kernels, self.memory_bytes, self.pinned_limit = kernels or Lanes(), memory_bytes, math.inf
        self.driver, self.runtime, self.devices = driver, runtime, devices
        self.reported_free = None  # in place of the truth, as when memory is fragmented
        self.pool_limit = 0
        self.counts, self.launches, self.uploads = Counter(), Counter(), []
        self.used = self.peak = 0
        self.current, self.lock, self.pinned = _Current(), threading.RLock(), {}

    def count(self, **amounts):
        with self.lock:
            self.counts.update(amounts)

    def stream(self):
        assert self.current.devices, "this thread has not chosen the device"
        assert self.current.streams, "work on the default stream would make all streams wait"
        return self.current.streams[-1]

    def new_bytes(self, size):
        memory = np.empty(size + 2 * GUARD_BYTES, np.uint8)
        if self.kernels.poison is not None:
            memory[:] = self.kernels.poison
        return memory[GUARD_BYTES : GUARD_BYTES + size]

    def is_pinned(self, address, size):
        with self.lock:
            return any(begin <= address <= end - size for begin, end in list(self.pinned.items()))

    def device_count(self):
        if not self.devices:
            raise CUDARuntimeError(100)
        return self.devices

    def module(self):
        """What `import cupy` should give."""
        properties = {"name": b"Emulated GPU", "major": 8, "minor": 6, "totalGlobalMem": self.memory_bytes}
        cupy = ModuleType("cupy")
        cupy.__version__, cupy.ndarray = "14.0.0", DeviceArray
        cupy.RawModule = lambda *, code, options=(): RawModule(self, code)
        cupy.cuda = SimpleNamespace(
            Device=lambda: Device(self),
            Stream=lambda *, non_blocking: Stream(self, non_blocking),
            MemoryPool=lambda: MemoryPool(self),
            PinnedMemoryPool=lambda: PinnedMemoryPool(self),
            driver=SimpleNamespace(CUDADriverError=CUDADriverError),
            runtime=SimpleNamespace(
                CUDARuntimeError=CUDARuntimeError,
                driverGetVersion=lambda: self.driver,
                runtimeGetVersion=lambda: self.runtime,
                getDeviceCount=self.device_count,
                getDeviceProperties=lambda device: properties,
            ),
        )
        cupy.cuda.Stream.null = Stream(self, non_blocking=False)
        return cupy


class Device:
    id = 0

    def __init__(self, gpu):
        self._gpu = gpu

    def __enter__(self):
        self._gpu.current.devices.append(self)

    def __exit__(self, *error):
        self._gpu.current.devices.pop()

    @property
    def mem_info(self):
        return self._gpu.reported_free or self._gpu.memory_bytes - self._gpu.used, self._gpu.memory_bytes


class Stream:
    def __init__(self, gpu, non_blocking):
        self._gpu, self._non_blocking, self._pending = gpu, non_blocking, []
        gpu.count(streams=non_blocking)

    def __enter__(self):
        self._gpu.current.streams.append(self)

    def __exit__(self, *error):
        self._gpu.current.streams.pop()

    def enqueue(self, work):
        assert self._non_blocking, "this stream would wait for the default stream"
        self._pending.append(work)

    def synchronize(self):
        self._gpu.count(synchronisations=1)
        pending, self._pending = self._pending, []
        for work in pending:
            work()


class MemoryPointer:
    def __init__(self, gpu, memory):
        self._gpu, self._bytes = gpu, memory

    def copy_from_host_async(self, mem, size, stream=None):
        gpu, target = self._gpu, self._bytes
        assert type(mem) is int and size <= len(target)
        is_pinned = gpu.is_pinned(mem, size)
        if is_pinned:
            gpu.count(copies_in=1, bytes_in=size)
        else:
            gpu.uploads.append(size)

        def copy():
            assert not is_pinned or gpu.is_pinned(mem, size), "pinned memory was freed during a copy"
            ctypes.memmove(target.ctypes.data, mem, size)

        (stream or gpu.stream()).enqueue(copy)

    def copy_to_host_async(self, mem, size, stream=None):
        gpu, source = self._gpu, self._bytes
        assert type(mem) is int and size <= len(source)
        assert gpu.is_pinned(mem, size), "a copy to pageable memory would wait for the device"
        gpu.count(copies_out=1, bytes_out=size)
        (stream or gpu.stream()).enqueue(lambda: ctypes.memmove(mem, source.ctypes.data, size))


class DeviceArray:
    flags = SimpleNamespace(c_contiguous=True)

    def __init__(self, shape, dtype=float, memptr=None):
        self.nbytes, self.data = math.prod(shape) * np.dtype(dtype).itemsize, memptr
        assert self.nbytes <= len(memptr._bytes)

    def __array__(self, *arguments, **options):
        raise TypeError("Implicit conversion to a NumPy array is not allowed")


class MemoryPool:
    """Caches nothing, so that each allocation is poisoned afresh."""

    def __init__(self, gpu):
        self._gpu = gpu

    def malloc(self, size):
        gpu = self._gpu
        gpu.stream()
        with gpu.lock:
            if gpu.used + size > min(gpu.memory_bytes, gpu.pool_limit or math.inf):
                gpu.count(failed_allocations=1)
                raise OutOfMemoryError(f"Out of memory allocating {size:,} bytes")
            self._add(size)
        gpu.count(allocations=1)
        pointer = MemoryPointer(gpu, gpu.new_bytes(size))
        weakref.finalize(pointer, self._add, -size)
        return pointer

    def _add(self, size):
        with self._gpu.lock:
            self._gpu.used += size
            self._gpu.peak = max(self._gpu.peak, self._gpu.used)

    def free_bytes(self):
        return 0

    def used_bytes(self):
        return self._gpu.used

    def get_limit(self):
        return self._gpu.pool_limit

    def free_all_blocks(self):
        self._gpu.count(releases=1)


class PinnedMemoryPool:
    def __init__(self, gpu):
        self._gpu = gpu

    def malloc(self, size):
        if size > self._gpu.pinned_limit:
            self._gpu.count(failed_allocations=1)
            raise CUDARuntimeError(2)  # CuPy does not make this one a MemoryError
        memory = self._gpu.new_bytes(size)
        self._gpu.pinned[memory.ctypes.data] = memory.ctypes.data + size
        weakref.finalize(memory.base, self._gpu.pinned.pop, memory.ctypes.data)
        return memoryview(memory)

    def free_all_blocks(self):
        pass


class RawModule:
    def __init__(self, gpu, code):
        self._gpu, self._code = gpu, code

    def get_function(self, name):
        gpu, run = self._gpu, self._gpu.kernels.load(self._code, name)

        def kernel(grid, block, args):
            # CuPy would pass a Python number as 64 bits, and a NumPy array of one element by value.
            assert all(isinstance(value, DeviceArray | np.generic) for value in args), f"{name} got a host value"
            (blocks,), (threads,) = grid, block
            assert 0 < blocks < 2**31
            values = [value.data._bytes[: value.nbytes] if isinstance(value, DeviceArray) else value for value in args]
            with gpu.lock:
                gpu.launches[name] += 1
            gpu.stream().enqueue(lambda: run(blocks, threads, values))

        return kernel
