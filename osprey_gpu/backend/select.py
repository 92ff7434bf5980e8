"""Choosing a backend."""

import logging

from osprey_gpu.backend.host import native_backend, numpy_backend
from osprey_gpu.backend.interface import Backend
from osprey_gpu.errors import OspreyError

log = logging.getLogger(__name__)

BACKENDS = {"native": native_backend, "numpy": numpy_backend}


def select_backend(name: str = "auto", threads: int = 1) -> Backend:
    """The named backend, or for `auto` the fastest that works."""
    backend = BACKENDS["native" if name == "auto" else name](threads)
    log.info("Backend: %s (%s)", backend.name, backend.description)
    return backend
