"""Whether the driver, CuPy and a GPU are there and fit each other, and the cure if not."""

import ctypes
import os
import re
import sys
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from osprey_gpu.errors import OspreyError

MIN_CUPY = 14
MIN_CAPABILITY_OF_CUDA_13 = 75  # it compiles for nothing older than Turing
NO_DRIVER = "there is no NVIDIA driver; install one, or start the container with --gpus all"
_DRIVER_SERIES = {12: 525, 13: 580}  # the first NVIDIA driver for each major version of CUDA
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # CUdevice_attribute


class NoCupyError(OspreyError):
    """Nobody has asked for GPU support on this machine, so nothing is broken."""


def _driver() -> ctypes.CDLL | None:
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


def driver_version() -> int:
    """The newest CUDA that the NVIDIA driver runs, as 1000 * major + 10 * minor; 0 without a driver. Needs no CuPy."""
    version = ctypes.c_int(0)
    if driver := _driver():
        driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value


def compute_capability() -> int:
    """Of the first GPU, as in sm_86; 0 without one. Needs no CuPy."""
    device, major, minor = ctypes.c_int(0), ctypes.c_int(0), ctypes.c_int(0)
    driver = _driver()
    if driver and driver.cuInit(0) == 0 and driver.cuDeviceGet(ctypes.byref(device), 0) == 0:
        driver.cuDeviceGetAttribute(ctypes.byref(major), _CAPABILITY_MAJOR, device)
        driver.cuDeviceGetAttribute(ctypes.byref(minor), _CAPABILITY_MINOR, device)
    return 10 * major.value + minor.value


def gpus_are_hidden() -> bool:
    """In either of the ways in which users and job schedulers ask for no GPU."""
    return os.environ.get("CUDA_VISIBLE_DEVICES") in ("", "-1")


def dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def suitable_cuda() -> int:
    """The newest major version that the driver and the GPU can use."""
    return 13 if driver_version() >= 13000 and compute_capability() >= MIN_CAPABILITY_OF_CUDA_13 else 12


def install_command(major: int | None = None) -> str:
    """The kernels need NVRTC and the headers only. Double quotes work in every shell, cmd.exe included."""
    major = major or suitable_cuda()
    return f'pip install "cupy-cuda{major}x>={MIN_CUPY}" "cuda-toolkit[cudart,nvrtc]=={major}.*"'


def require_cupy() -> None:
    if find_spec("cupy") is None:
        raise NoCupyError("CuPy is not installed")


def import_cupy() -> Any:
    require_cupy()
    _check_one_cupy()
    _check_memory_limit()
    try:
        return import_module("cupy")
    except Exception as error:  # a broken install raises errors of many kinds
        raise _cache_error(error) or OspreyError(
            f"CuPy cannot be imported ({_one_line(error)}); uninstall every cupy package, then: {install_command()}"
        ) from error


def load_cupy() -> Any:
    """CuPy, if it has a GPU to work on."""
    require_cupy()
    if not driver_version():  # asked first, since importing CuPy takes most of a second
        raise OspreyError(NO_DRIVER)
    cupy = import_cupy()
    runtime = cupy.cuda.runtime
    if int(cupy.__version__.partition(".")[0]) < MIN_CUPY:
        raise OspreyError(f"CuPy {cupy.__version__} is older than {MIN_CUPY}; run: {install_command()}")
    try:
        _check_cuda_version(runtime.runtimeGetVersion())
        if runtime.getDeviceCount():
            return cupy
        cause = "there is none"
    except runtime.CUDARuntimeError as error:
        cause = str(error)
    raise OspreyError(
        f"CUDA finds no GPU ({cause}); see that nvidia-smi lists one and that CUDA_VISIBLE_DEVICES does not hide it"
    )


def describe_gpu(cupy: Any, number: int) -> str:
    gpu = cupy.cuda.runtime.getDeviceProperties(number)
    return f"{gpu['name'].decode()}, sm_{gpu['major']}{gpu['minor']}, {gpu['totalGlobalMem'] / 2**30:.1f} GiB"


def compilation_error(error: Exception, cupy: Any) -> OspreyError:
    command = install_command(cupy.cuda.runtime.runtimeGetVersion() // 1000)
    return _cache_error(error) or OspreyError(
        f"CuPy cannot compile the kernels ({_one_line(error)}); install NVRTC and the CUDA headers with: {command}"
    )


def _cache_error(error: Exception) -> OspreyError | None:
    """If the error is about CuPy's cache folder, or a file in it or a folder above it."""
    cache = Path(os.environ.get("CUPY_CACHE_DIR") or Path("~/.cupy/kernel_cache").expanduser()).absolute()
    if not isinstance(error, OSError) or not error.filename:
        return None
    path = Path(os.fsdecode(error.filename)).absolute()
    if not (path.is_relative_to(cache) or cache.is_relative_to(path)):
        return None
    return OspreyError(
        f"CuPy cannot keep compiled kernels in {cache} ({error.strerror}); set CUPY_CACHE_DIR to a writable folder"
    )


def _one_line(error: Exception) -> str:
    return " ".join(str(error).replace("==", "").split())[:400]


def _check_one_cupy() -> None:
    """Two builds of CuPy overwrite each other's files."""
    from importlib import metadata

    names = [f"cupy-cuda{major}x" for major in _DRIVER_SERIES]
    if all(any(metadata.distributions(name=name)) for name in names):
        raise OspreyError(f"two CuPys are installed; run: pip uninstall {' '.join(names)}, then: {install_command()}")


def _check_memory_limit() -> None:
    limit = os.environ.get("CUPY_GPU_MEMORY_LIMIT", "")
    share = re.fullmatch(r"(\d+\.?\d*|\.\d+)%", limit)
    if limit and not limit.strip().isdecimal() and not (share and float(share[1]) <= 100):
        raise OspreyError(
            f"CUPY_GPU_MEMORY_LIMIT is '{limit}'; give bytes, such as 4000000000 for 4 GB, or a share, such as 50%"
        )


def _check_cuda_version(needed: int) -> None:
    # Within a major version any driver will do, since CuPy compiles to machine code.
    driver, major = driver_version(), needed // 1000
    replace = f"uninstall cupy-cuda{major}x and run: {install_command(12)}"
    if major >= 13 and 0 < (capability := compute_capability()) < MIN_CAPABILITY_OF_CUDA_13:
        raise OspreyError(f"CUDA {major} does not support this GPU (sm_{capability}); {replace}")
    if driver // 1000 < major:
        cure = f"update the driver to {_DRIVER_SERIES[major]} or later" if major in _DRIVER_SERIES else "update it"
        if driver >= 12000:
            cure += f", or {replace}"
        raise OspreyError(f"the NVIDIA driver runs CUDA {dotted(driver)}, but CuPy needs CUDA {dotted(needed)}; {cure}")
