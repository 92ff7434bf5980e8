"""Stage timing and progress, with no terminal code: the command line subclasses `Progress` to draw it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]
"""Reports the fraction of a stage that is done, from 0 to 1."""


class Progress:
    """Adds up the seconds spent in each stage, and shows nothing."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        """Time the block under `name`; `subject` is the run or file that it works on."""
        start = time.perf_counter()
        try:
            yield lambda fraction: None
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start
