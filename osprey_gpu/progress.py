"""Stage timing and progress, with no terminal code: the command line subclasses `Progress` to draw it."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

Advance = Callable[[float], None]
"""Reports the fraction of a stage that is done, from 0 to 1."""


def unwatched(fraction: float) -> None:
    """The Advance of work that nobody waits for."""


class Progress:
    """Adds up the seconds spent in each stage, and shows nothing."""

    def __init__(self) -> None:
        self.seconds: dict[str, float] = {}

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        """Time the block under `name`; `subject` is the run or file that it works on."""
        start = time.perf_counter()
        try:
            with self.task(name, subject) as advance:
                yield advance
        finally:
            self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - start

    @contextmanager
    def task(self, name: str, subject: str = "") -> Iterator[Advance]:
        """Work that is shown but not timed, such as a loop over runs whose stages have their own times."""
        yield unwatched
