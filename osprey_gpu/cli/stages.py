"""Showing the stages as they run: bars on a terminal, plain lines in a log. Stages may overlap on threads."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from osprey_gpu.progress import Advance, Progress

if TYPE_CHECKING:
    import rich.progress

logger = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 30


class _LoggedProgress(Progress):
    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        title = f"{name} {subject}".strip()
        start = last_line = time.perf_counter()

        def advance(fraction: float) -> None:
            nonlocal last_line
            if time.perf_counter() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.perf_counter()
                logger.info("%s: %.0f%%", title, 100 * fraction)

        logger.debug("%s: started", title)
        with super().stage(name, subject):
            yield advance
        logger.info("%s: %.1f s", title, time.perf_counter() - start)


class _DrawnProgress(Progress):
    def __init__(self, bars: "rich.progress.Progress") -> None:
        super().__init__()
        self._bars = bars

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        task = self._bars.add_task(f"{name} {subject}".strip(), total=None)  # pulses until it first advances
        try:
            with super().stage(name, subject):
                yield lambda fraction: self._bars.update(task, total=1, completed=fraction)
        finally:
            self._bars.remove_task(task)


@contextmanager
def shown_progress() -> Iterator[Progress]:
    if sys.stderr.isatty():
        from rich import console, progress

        terminal = console.Console(stderr=True, soft_wrap=True)
        if terminal.is_interactive:
            title = progress.TextColumn("{task.description}", markup=False)
            columns = (title, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
            with progress.Progress(
                *columns, console=terminal, transient=True, redirect_stdout=False, refresh_per_second=5
            ) as bars:
                yield _DrawnProgress(bars)
            return
    yield _LoggedProgress()
