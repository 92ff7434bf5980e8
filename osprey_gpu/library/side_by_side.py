"""Two steps of a load that do not depend on each other, done at once."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

A = TypeVar("A")
B = TypeVar("B")


def side_by_side(first: Callable[[], A], second: Callable[[], B], threads: int) -> tuple[A, B]:
    """The results of both. If both fail, the error is the first's, as it is with one thread."""
    if threads <= 1:
        return first(), second()
    with ThreadPoolExecutor(1) as pool:
        future = pool.submit(second)
        return first(), future.result()
