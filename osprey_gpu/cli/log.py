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


@contextmanager
def without_repeats() -> Iterator[None]:
    """A search reads a run once for each pass, but what the reader says of it is news only the first time."""
    said: set[str] = set()

    def is_news(record: logging.LogRecord) -> bool:
        if not record.name.startswith("osprey_gpu.spectra"):
            return True
        message = record.getMessage()
        is_new = message not in said
        said.add(message)
        return is_new

    handlers = list(_PACKAGE.handlers)
    for handler in handlers:
        handler.addFilter(is_news)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(is_news)


def be_verbose() -> None:
    _PACKAGE.setLevel(logging.DEBUG)


def is_verbose() -> bool:
    return _PACKAGE.isEnabledFor(logging.DEBUG)
