"""Choosing a backend."""

import logging

from osprey_gpu.backend.cuda import CudaBackend
from osprey_gpu.backend.cuda_setup import NoCupyError, gpus_are_hidden, install_command
from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.backend.interface import Backend
from osprey_gpu.errors import OspreyError

log = logging.getLogger(__name__)


def checked_cuda_backend(threads: int) -> Backend:
    """So that an untried GPU or compiler cannot give wrong results silently."""
    try:
        backend = CudaBackend(threads)
        from osprey_gpu.backend.check import check_backend  # a search on the CPU need not import it

        check_backend(backend)
    except MemoryError as error:
        raise OspreyError("the GPU has no free memory; nvidia-smi shows what is using it") from error
    return backend


BACKENDS = {"cuda": checked_cuda_backend, "native": native_backend, "numpy": numpy_backend}


def select_backend(name: str = "auto", threads: int = 1) -> Backend:
    """The named backend, or for `auto` the fastest that works."""
    backend, reason = _first_working(threads) if name == "auto" else (_demanded(name, threads), "as asked")
    log.info("Backend: %s (%s), %s", backend.name, backend.description, reason)
    return backend


def _demanded(name: str, threads: int) -> Backend:
    if name not in BACKENDS:
        raise OspreyError(f"there is no backend '{name}'; choose auto, {', '.join(BACKENDS)}")
    try:
        return BACKENDS[name](threads)
    except OspreyError as error:
        cure = f"; run: {install_command()}" if isinstance(error, NoCupyError) else ""
        raise OspreyError(f"the {name} backend cannot be used: {error}{cure}") from error


def _first_working(threads: int) -> tuple[Backend, str]:
    if gpus_are_hidden():
        return _on_cpu(threads, "since CUDA_VISIBLE_DEVICES hides all GPUs")
    try:
        return checked_cuda_backend(threads), "which agrees with numpy on a test batch"
    except NoCupyError:
        return _on_cpu(threads, "since CuPy is not installed for a GPU")
    except OspreyError as error:
        log.warning("searching on the CPU, because the GPU cannot be used: %s", error)
        return _on_cpu(threads, "since the GPU cannot be used")


def _on_cpu(threads: int, reason: str) -> tuple[Backend, str]:
    try:
        return native_backend(threads), reason
    except OspreyError as error:
        log.warning("using numpy, which is many times slower: %s", error)
        return numpy_backend(threads), "for want of a C++ compiler"
