"""Showing how far the work is: bars on a terminal, an occasional line in a log. Stages may overlap on threads."""

import logging
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from osprey_gpu.progress import Advance, Progress

if TYPE_CHECKING:
    import rich.progress

log = logging.getLogger(__name__)

# A log hears of a task once it has taken a few seconds and needs as many more, and then again at the interval.
FEW_SECONDS, SECONDS_BETWEEN_LINES = 5.0, 30.0
_SECONDS_BETWEEN_LOOKS = 0.5


def duration(seconds: float) -> str:
    if seconds < 100:
        return f"{max(seconds, 1):.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 6000 else f"{seconds / 3600:.1f} h"


@dataclass(eq=False)
class _Task:
    title: str
    usual_seconds: float  # what the same stage took for the last run; 0 if there was none
    start: float
    fraction: float = 0.0
    foreseen_seconds: float = 0.0  # for the whole task, at its pace so far

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self.start

    @property
    def seconds_left(self) -> float:
        """Below 0 if it is not known."""
        return (self.foreseen_seconds or self.usual_seconds) - self.seconds

    def advance(self, fraction: float) -> None:
        if fraction > 0:
            self.fraction, self.foreseen_seconds = fraction, self.seconds / fraction

    def __str__(self) -> str:
        done = f"{self.fraction:.0%}" if self.fraction else f"{duration(self.seconds)} so far"
        return f"{done}, about {duration(self.seconds_left)} left" if self.seconds_left > 0 else done


class _ShownProgress(Progress):
    def __init__(self, runs: Sequence[str]) -> None:
        super().__init__()
        self._places = {run: f" ({number} of {len(runs)})" for number, run in enumerate(runs, 1) if len(runs) > 1}
        self._usual_seconds: dict[str, float] = {}  # by stage

    @contextmanager
    def task(self, name: str, subject: str = "") -> Iterator[Advance]:
        title = f"{name} {subject}".strip() + self._places.get(subject, "")
        task = _Task(title, self._usual_seconds.get(name, 0.0), time.perf_counter())
        log.debug("%s: started", task.title)
        with self._showing(task) as advance:
            yield advance
        log.debug("%s: %.1f s", task.title, task.seconds)
        if subject in self._places:
            self._usual_seconds[name] = task.seconds

    @contextmanager
    def _showing(self, task: _Task) -> Iterator[Advance]:
        yield task.advance


class _LoggedProgress(_ShownProgress):
    def __init__(self, runs: Sequence[str]) -> None:
        super().__init__(runs)
        self._next_line: dict[_Task, float] = {}  # for each running task, in seconds from its start
        self._lock = threading.Lock()

    @contextmanager
    def _showing(self, task: _Task) -> Iterator[Advance]:
        with self._lock:
            self._next_line[task] = FEW_SECONDS
        try:
            yield task.advance
        finally:
            with self._lock:
                del self._next_line[task]

    def watch(self, stop: threading.Event) -> None:
        """On a thread of its own, since not every stage can say how far it is."""
        while not stop.wait(_SECONDS_BETWEEN_LOOKS):
            with self._lock:
                for task, due in self._next_line.items():
                    is_long = task.seconds_left >= FEW_SECONDS or task.seconds >= SECONDS_BETWEEN_LINES
                    if is_long and task.seconds >= due:
                        self._next_line[task] = task.seconds + SECONDS_BETWEEN_LINES
                        log.info("%s: %s", task.title, str(task))


class _DrawnProgress(_ShownProgress):
    def __init__(self, runs: Sequence[str], bars: "rich.progress.Progress") -> None:
        super().__init__(runs)
        self._bars = bars

    @contextmanager
    def _showing(self, task: _Task) -> Iterator[Advance]:
        bar = self._bars.add_task(task.title, total=None, state=task)  # pulses until it first advances

        def advance(fraction: float) -> None:
            task.advance(fraction)
            self._bars.update(bar, total=1, completed=fraction)

        try:
            yield advance
        finally:
            self._bars.remove_task(bar)


@contextmanager
def shown_progress(runs: Sequence[str] = ()) -> Iterator[Progress]:
    """`runs` are the runs' names in the order of the work, so that a stage can say how far the experiment is."""
    if sys.stderr.isatty():
        from rich import console, progress

        terminal = console.Console(stderr=True, soft_wrap=True)
        if terminal.is_interactive:
            title = progress.TextColumn("{task.description}", markup=False)
            columns = (title, progress.BarColumn(), progress.TextColumn("{task.fields[state]}", markup=False))
            with progress.Progress(
                *columns, console=terminal, transient=True, redirect_stdout=False, refresh_per_second=5
            ) as bars:
                yield _DrawnProgress(runs, bars)
            return
    logged, stop = _LoggedProgress(runs), threading.Event()
    watcher = threading.Thread(target=logged.watch, args=(stop,), daemon=True)
    watcher.start()
    try:
        yield logged
    finally:
        stop.set()
        watcher.join()
