"""A stand-in for the NVIDIA driver, on which the real CuPy runs NVRTC's own PTX without a GPU.

api.cpp answers CuPy's calls, translate.py turns each kernel's PTX into C++, warps.cpp runs that on 32 lanes a warp,
and watch.cpp checks and counts its memory accesses. docs/gpu.md says what this proves.
"""

import ctypes
import gc
import os
import platform
import shutil
import sys
from collections import defaultdict
from contextlib import contextmanager
from functools import cache
from importlib import import_module, metadata
from unittest import mock

from osprey_gpu.backend.cuda import CudaArray, CudaQueue, memory_pool
from osprey_gpu.backend.cuda_setup import driver_version
from osprey_gpu.kernels.layout import KERNELS
from stand_in_driver import build
from stand_in_driver.translate import translate

PACKAGES = "cupy-cuda12x", "cuda-bindings", "nvidia-cuda-nvrtc-cu12", "nvidia-cuda-runtime-cu12"
# In the order of Settings in device.h, which describes them.
DEFAULTS = {
    "driver_version": 12090,
    "runtime_version": 12090,
    "devices": 1,
    "capability": 86,
    "memory_bytes": 1 << 30,
    "pinned_bytes": 1 << 30,
    "reported_free": 0,
    "poison": 0xFF,  # NaN, and -1
    "lane_stride": 1,
    "find_races": True,
    "count_requests": False,
    "last_block_only": False,
    "ignored_sync": 0,
}


def _structure(names):
    return type("Structure", (ctypes.Structure,), {"_fields_": [(name, ctypes.c_longlong) for name in names]})


Settings = _structure(DEFAULTS)
Counts = _structure(
    (
        *("streams", "synchronisations", "allocations", "failed_allocations", "used", "peak", "pinned", "pinned_peak"),
        *("copies_in", "bytes_in", "copies_out", "bytes_out", "pageable_bytes"),
    )
)
KernelCounts = _structure(
    (
        *("launches", "instructions", "lane_instructions", "float64_instructions"),
        *("sectors", "fewest_sectors", "bank_passes", "fewest_bank_passes"),
    )
)
_Pointer = ctypes.POINTER(ctypes.c_void_p)
_Translate = ctypes.CFUNCTYPE(ctypes.c_bool, ctypes.c_char_p, ctypes.c_char_p, _Pointer, _Pointer)


@cache
def why_unavailable():
    """None if the stand-in can run here."""
    if sys.platform != "linux" or platform.machine() != "x86_64" or not shutil.which("g++"):
        return "the stand-in driver needs Linux on x86-64, and g++"
    if missing := [name for name in PACKAGES if not any(metadata.distributions(name=name))]:
        return f"the stand-in driver needs {', '.join(missing)}"
    if tuple(map(int, metadata.version("cupy-cuda12x").split(".")[:2])) < (14, 3):
        return "the stand-in driver needs CuPy 14.3, which takes CUDA's runtime from cuda-bindings"
    if driver_version():
        return "a process has one driver, and this machine has NVIDIA's"
    return None


class Gpu:
    """The one stand-in of this process. Outside `plugged_in` it answers as if there were no driver."""

    def __init__(self):
        self._driver = driver = build.load_driver()
        self.settings, self.counts = Settings.in_dll(driver, "settings"), Counts.in_dll(driver, "counts")
        self.kernels = defaultdict(KernelCounts)
        self.ptx = ""  # of the last module loaded
        self.idle_kernels = set()  # are loaded as if compiled to nothing
        self._fault = (ctypes.c_char * 512).in_dll(driver, "fault")
        self._loaded, self._callback = {}, _Translate(self._load)
        ctypes.c_void_p.in_dll(driver, "translate").value = ctypes.cast(self._callback, ctypes.c_void_p).value
        driver.declare_argument.argtypes = ctypes.c_void_p, ctypes.c_uint64, ctypes.c_bool, ctypes.c_char_p
        self.cupy = _import_cupy(driver)

    def reset(self, **settings):
        """A fresh device with these settings."""
        self._driver.reset()
        if self.counts.used or self.counts.pinned:
            gc.collect()
            memory_pool(self.cupy).free_all_blocks()
        memory_pool.cache_clear()  # a pool reads its limit only once
        for name, value in (DEFAULTS | settings).items():
            assert name in DEFAULTS, f"there is no setting {name}"
            setattr(self.settings, name, value)
        self.idle_kernels = set()
        self.clear_counts()
        return self

    def clear_counts(self):
        used, pinned = self.counts.used, self.counts.pinned
        for counts in (self.counts, *self.kernels.values()):
            ctypes.memset(ctypes.addressof(counts), 0, ctypes.sizeof(counts))
        self.counts.used = self.counts.peak = used
        self.counts.pinned = self.counts.pinned_peak = pinned

    def fail(self, cause):
        self._fault.value = cause.encode()[: len(self._fault) - 1]

    def declare(self, name, array, is_writable=True):
        """Bounds this thread's next launch by the CuPy array, and not by the larger allocation that holds it."""
        self._driver.declare_argument(array.data.ptr, array.nbytes, is_writable, name.encode())

    def _load(self, ptx, name, kernel, counts):
        self.ptx = ptx.decode()
        try:
            if (ptx, name) not in self._loaded:
                self._loaded[ptx, name] = build.load_kernel(translate(self.ptx, name.decode()))
        except Exception as error:  # none can pass through CuPy, which reports the text instead
            self.fail(f"{name.decode()}: {error}")
            return False
        if name.decode() not in self.idle_kernels:
            kernel[0] = ctypes.addressof(ctypes.c_char.in_dll(self._loaded[ptx, name], "kernel"))
        counts[0] = ctypes.addressof(self.kernels[name.decode()])
        return True


_gpu = cache(Gpu)


@contextmanager
def plugged_in(**settings):
    """Within this, the process has a GPU."""
    assert why_unavailable() is None, why_unavailable()
    gpu, call = _gpu().reset(**settings), CudaQueue.call

    def declared_call(queue, kernel, arguments):
        for parameter, value in zip(KERNELS[kernel], arguments, strict=True):
            if isinstance(value, CudaArray):
                gpu.declare(parameter.name, value.raw, parameter.is_output)
        call(queue, kernel, arguments)

    with mock.patch.object(CudaQueue, "call", declared_call), mock.patch.dict(os.environ):
        os.environ.pop("CUDA_VISIBLE_DEVICES", None)
        os.environ["CUPY_CACHE_DIR"] = str(build.CACHE / "cupy")
        try:
            yield gpu
        finally:
            gpu.settings.driver_version = 0


def _import_cupy(driver):
    """CuPy finds the driver by its name, but CUDA's runtime is linked into cuda-bindings, and speaks to the driver in
    ways that are not documented. So the stand-in's runtime calls go into the table from which CuPy takes its own.
    """
    assert "cupy" not in sys.modules, "CuPy was imported before the stand-in driver"
    capsule = ctypes.PYFUNCTYPE(ctypes.c_int, ctypes.py_object, ctypes.c_void_p)
    set_pointer = capsule(("PyCapsule_SetPointer", ctypes.pythonapi))
    for name, entry in import_module("cuda.bindings.cyruntime").__pyx_capi__.items():
        if function := getattr(driver, name, None) or getattr(driver, f"{name}_v2", None):
            set_pointer(entry, ctypes.cast(function, ctypes.c_void_p))
    with mock.patch.dict(os.environ, CUPY_COMPILE_WITH_PTX="1", CUPY_CACHE_DIR=str(build.CACHE / "cupy")):
        return import_module("cupy")
