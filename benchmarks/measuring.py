"""Time and peak memory, measured alike by every benchmark. A megabyte is 10^6 bytes.

A child's peak memory starts at its parent's, so a script stays small until it has run its commands.
"""

import os
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

import psutil

# -P, so that the installed package runs and not the unbuilt source of a clone that is the working directory.
OSPREY_GPU = (sys.executable, "-P", "-m", "osprey_gpu")
_SAMPLE_SECONDS = 0.1
_MB_PER_RSS_UNIT = (1 if sys.platform == "darwin" else 1024) / 1e6


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float | None  # None on Windows
    peak_mb: float | None  # of the command and its child processes together; None on Windows


def own_peak_mb() -> float:
    """NaN on Windows."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_RSS_UNIT


@contextmanager
def _watching(pid: int) -> Iterator[list[float]]:
    """Samples of the resident memory of a process and its descendants. The system records only the largest one's."""
    totals_mb: list[float] = []
    done = threading.Event()

    def watch() -> None:
        while not done.wait(_SAMPLE_SECONDS):
            with suppress(psutil.Error):
                root = psutil.Process(pid)
                totals_mb.append(sum(each.memory_info().rss for each in (root, *root.children(recursive=True))) / 1e6)

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield totals_mb
    finally:
        done.set()


def run_logged(command: Sequence[str | Path], log: IO[bytes], **options: Any) -> tuple[int, Cost]:
    """The command's exit status and cost. `options` are those of `subprocess.Popen`."""
    cpu_seconds = peak_mb = None
    start = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options) as process:
        if hasattr(os, "wait4"):
            with _watching(process.pid) as totals_mb:
                _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            cpu_seconds = usage.ru_utime + usage.ru_stime
            peak_mb = max([usage.ru_maxrss * _MB_PER_RSS_UNIT, *totals_mb])
    return process.returncode, Cost(time.perf_counter() - start, cpu_seconds, peak_mb)


def run_or_exit(command: Sequence[str | Path], log_path: Path | None = None, **options: Any) -> Cost:
    """The command's cost. If it fails, the benchmark ends with the last of its output."""
    with log_path.open("w+b") if log_path else tempfile.TemporaryFile() as log:
        status, cost = run_logged(command, log, **options)
        if status:
            log.seek(0)
            sys.exit(f"{command[0]} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    return cost
