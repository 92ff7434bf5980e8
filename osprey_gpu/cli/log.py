"""The log: plain lines on standard error."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

_PACKAGE = logging.getLogger("osprey_gpu")


class _Lines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        if record.levelno >= logging.WARNING:
            prefix = f"{record.levelname.lower()}:"
        else:
            prefix = time.strftime("%H:%M:%S", time.localtime(record.created))
        try:
            # Looked up each time: while progress bars are drawn, rich stands in for the stream to print above them.
            sys.stderr.write(f"{prefix} {self.format(record)}\n")
            sys.stderr.flush()
        except OSError:  # a full or closed log must not end a search
            self.handleError(record)


@contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler, level = _Lines(), _PACKAGE.level
    _PACKAGE.addHandler(handler)
    _PACKAGE.setLevel(logging.INFO)
    try:
        yield
    finally:
        _PACKAGE.removeHandler(handler)
        _PACKAGE.setLevel(level)


def be_verbose() -> None:
    _PACKAGE.setLevel(logging.DEBUG)
