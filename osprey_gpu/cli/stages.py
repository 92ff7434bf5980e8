"""Showing the stages as they run: bars on a terminal, plain lines in a log. Stages may overlap on threads."""

import logging
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

from osprey_gpu.progress import Advance, Progress

if TYPE_CHECKING:
    import rich.progress

log = logging.getLogger(__name__)

_SECONDS_BETWEEN_LINES = 30


class _TitledProgress(Progress):
    def __init__(self, runs: Sequence[str]) -> None:
        super().__init__()
        self._places = {run: f" ({number} of {len(runs)})" for number, run in enumerate(runs, 1) if len(runs) > 1}

    def _title(self, name: str, subject: str) -> str:
        return f"{name} {subject}".strip() + self._places.get(subject, "")


class _LoggedProgress(_TitledProgress):
    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        title = self._title(name, subject)
        start = last_line = time.perf_counter()

        def advance(fraction: float) -> None:
            nonlocal last_line
            if time.perf_counter() - last_line > _SECONDS_BETWEEN_LINES:
                last_line = time.perf_counter()
                log.info("%s: %.0f%%", title, 100 * fraction)

        log.debug("%s: started", title)
        with super().stage(name, subject):
            yield advance
        log.info("%s: %.1f s", title, time.perf_counter() - start)


class _DrawnProgress(_TitledProgress):
    def __init__(self, runs: Sequence[str], bars: "rich.progress.Progress") -> None:
        super().__init__(runs)
        self._bars = bars

    @contextmanager
    def stage(self, name: str, subject: str = "") -> Iterator[Advance]:
        task = self._bars.add_task(self._title(name, subject), total=None)  # pulses until it first advances
        try:
            with super().stage(name, subject):
                yield lambda fraction: self._bars.update(task, total=1, completed=fraction)
        finally:
            self._bars.remove_task(task)


@contextmanager
def shown_progress(runs: Sequence[str] = ()) -> Iterator[Progress]:
    """`runs` are the runs' names in the order of the work, so that a stage can say how far the experiment is."""
    if sys.stderr.isatty():
        from rich import console, progress

        terminal = console.Console(stderr=True, soft_wrap=True)
        if terminal.is_interactive:
            title = progress.TextColumn("{task.description}", markup=False)
            columns = (title, progress.BarColumn(), progress.TaskProgressColumn(), progress.TimeElapsedColumn())
            with progress.Progress(
                *columns, console=terminal, transient=True, redirect_stdout=False, refresh_per_second=5
            ) as bars:
                yield _DrawnProgress(runs, bars)
            return
    yield _LoggedProgress(runs)
