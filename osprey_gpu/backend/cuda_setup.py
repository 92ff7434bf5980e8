"""Whether the driver, CuPy and a GPU are there and fit each other, and the cure if not."""

import ctypes
import sys
from importlib import import_module
from typing import Any

from osprey_gpu.errors import OspreyError

MIN_CUPY = 14
_DRIVER_SERIES = {12: 525, 13: 580}  # the first NVIDIA driver for each major version of CUDA


class NoCupyError(OspreyError):
    """Nobody has asked for GPU support on this machine, so nothing is broken."""


def driver_version() -> int:
    """The newest CUDA that the NVIDIA driver runs, as 1000 * major + 10 * minor; 0 without a driver. Needs no CuPy."""
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return 0
    version = ctypes.c_int(0)
    driver.cuDriverGetVersion(ctypes.byref(version))
    return version.value


def dotted(version: int) -> str:
    return f"{version // 1000}.{version % 1000 // 10}"


def install_command(driver: int) -> str:
    return f"pip install 'cupy-cuda{13 if driver >= 13000 else 12}x[ctk]'"


def import_cupy() -> Any:
    try:
        return import_module("cupy")
    except Exception as error:  # a broken install raises errors of many kinds
        if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
            raise NoCupyError("CuPy is not installed") from None
        raise OspreyError(
            f"CuPy cannot be imported ({' '.join(str(error).replace('==', '').split())[:400]}); "
            f"uninstall every cupy package, then: {install_command(driver_version())}"
        ) from error


def load_cupy() -> Any:
    """CuPy, if it has a GPU to work on."""
    cupy = import_cupy()
    runtime = cupy.cuda.runtime
    if int(cupy.__version__.partition(".")[0]) < MIN_CUPY:
        raise OspreyError(f"CuPy {cupy.__version__} is older than {MIN_CUPY}; run: {install_command(driver_version())}")
    try:
        _check_driver(runtime.driverGetVersion(), runtime)
        if runtime.getDeviceCount():
            return cupy
        cause = "there is none"
    except runtime.CUDARuntimeError as error:
        cause = str(error)
    raise OspreyError(
        f"CUDA finds no GPU ({cause}); see that nvidia-smi lists one and that CUDA_VISIBLE_DEVICES does not hide it"
    )


def _check_driver(driver: int, runtime: Any) -> None:
    if not driver:
        raise OspreyError("there is no NVIDIA driver; install one, or start the container with --gpus all")
    # Within a major version any driver will do, since CuPy compiles to machine code.
    major = (needed := runtime.runtimeGetVersion()) // 1000
    if driver // 1000 < major:
        cure = f"update the driver to {_DRIVER_SERIES[major]} or later" if major in _DRIVER_SERIES else "update it"
        if driver >= 12000:
            cure += f", or uninstall cupy-cuda{major}x and run: {install_command(driver)}"
        raise OspreyError(f"the NVIDIA driver runs CUDA {dotted(driver)}, but CuPy needs CUDA {dotted(needed)}; {cure}")
