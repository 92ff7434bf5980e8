"""Running many items through a backend, in batches that fit its memory."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

from osprey_gpu.backend.interface import Backend, Queue
from osprey_gpu.errors import OspreyError
from osprey_gpu.progress import Advance

T = TypeVar("T")
MAX_ITEMS = 1 << 24  # kernels count items in 32 bits, and offsets in 64
MAX_ITEMS_OF_A_CORE = 4096  # some 20 ms of work: much beside the Python of a batch, and the threads end together


def map_batches(
    backend: Backend, items: int, item_bytes: int, work: Callable[[Queue, slice], T], advance: Advance | None = None
) -> list[T]:
    """The results of `work` on consecutive slices, in order. A batch that does not fit is tried again in halves."""
    most = MAX_ITEMS_OF_A_CORE if backend.has_one_team else MAX_ITEMS
    size = max(1, min(backend.batch_bytes() // item_bytes, most, -(-items // backend.queues)))
    local = threading.local()

    def run(begin: int) -> list[T]:
        if not hasattr(local, "queue"):
            local.queue, local.size = backend.open_queue(), size
        parts, end = [], min(begin + size, items)
        while begin < end:
            count = min(local.size, end - begin)
            try:
                parts.append(work(local.queue, slice(begin, begin + count)))
                begin += count
                continue
            except MemoryError as error:
                if count == 1:
                    raise OspreyError(f"the {backend.name} backend has no memory left for one precursor") from error
            # Outside the handler, whose traceback would keep the buffers alive.
            local.queue, local.size = backend.open_queue(), (count + 1) // 2
            backend.release()
        return parts

    starts, results = range(0, items, size), []
    with ThreadPoolExecutor(backend.queues) as pool:
        for done, parts in enumerate(pool.map(run, starts), start=1):
            results += parts
            if advance:
                advance(done / len(starts))
    return results
