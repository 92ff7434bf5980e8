"""Time and peak memory, measured alike by every benchmark. A megabyte is 10^6 bytes.

A child's peak memory starts at its parent's, so a script stays small until it has run its commands.
"""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import IO, Any, NamedTuple

_MB_PER_RSS_UNIT = (1 if sys.platform == "darwin" else 1024) / 1e6


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float | None  # None on Windows
    peak_mb: float | None  # of the largest process; None on Windows


def own_peak_mb() -> float:
    """NaN on Windows."""
    if sys.platform == "win32":
        return float("nan")
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * _MB_PER_RSS_UNIT


def run_logged(command: Sequence[str | Path], log: IO[bytes], **options: Any) -> tuple[int, Cost]:
    """The command's exit status and cost. `options` are those of `subprocess.Popen`."""
    cpu_seconds = peak_mb = None
    start = time.perf_counter()
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=log, stderr=log, **options) as process:
        if hasattr(os, "wait4"):
            _, status, usage = os.wait4(process.pid, 0)
            process.returncode = os.waitstatus_to_exitcode(status)
            cpu_seconds, peak_mb = usage.ru_utime + usage.ru_stime, usage.ru_maxrss * _MB_PER_RSS_UNIT
    return process.returncode, Cost(time.perf_counter() - start, cpu_seconds, peak_mb)


def run_or_exit(command: Sequence[str | Path], log_path: Path | None = None, **options: Any) -> Cost:
    """The command's cost. If it fails, the benchmark ends with the last of its output."""
    with log_path.open("w+b") if log_path else tempfile.TemporaryFile() as log:
        status, cost = run_logged(command, log, **options)
        if status:
            log.seek(0)
            sys.exit(f"{command[0]} failed:\n{log.read().decode(errors='replace')[-2000:]}")
    return cost
