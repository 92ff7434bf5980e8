"""Settings for a process that does nothing but one search. A Python caller's process is left as it is."""

import ctypes
import gc
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from osprey_gpu.config import Config

_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD, _M_ARENA_MAX = -1, -3, -8  # glibc's malloc.h


def is_fresh() -> bool:
    return "numpy" not in sys.modules


@contextmanager
def tuned_for_search(config: Config) -> Iterator[None]:
    if not config.quant_dir:
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # the search has its own threads, and idle ones spin
    _reuse_freed_memory()
    yield
    gc.freeze()  # spares the exit a walk through every module


def _reuse_freed_memory() -> None:
    """Fresh pages are slow. In one heap, what a stage's threads have freed serves the next stage's."""
    if sys.platform == "linux" and (mallopt := getattr(ctypes.CDLL(None), "mallopt", None)):
        for option, value in ((_M_ARENA_MAX, 1), (_M_MMAP_THRESHOLD, 32 << 20), (_M_TRIM_THRESHOLD, 128 << 20)):
            mallopt(option, value)
