"""A second process for scikit-learn's fits.

Importing scikit-learn takes longer than the fits, and holds the interpreter's lock, so a thread cannot do it while the
search goes on. The trainer is only a short cut: without one, or if it fails, a fit runs in the caller's process and
gives the same model.
"""

import gc
import logging
import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from importlib import import_module
from itertools import count
from types import ModuleType
from typing import IO, Any, TypeVar

T = TypeVar("T")

log = logging.getLogger(__name__)

_ONE_THREAD = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")
# Half of the time of importing scikit-learn goes to these, which its network and SVM do not use.
_UNUSED = ("numpy.f2py", "numpy.testing", "scipy.stats", "scipy.integrate", "scipy.interpolate")
_running: list["_Trainer"] = []  # one at most


def start() -> None:
    try:
        _running[:] = _running or [_Trainer()]
    except OSError as error:
        log.debug("Training will be done in this process: %s", error)


def stop() -> None:
    while _running:
        _running.pop().stop()


def call(function: Callable[..., T], *arguments: Any) -> T:
    """`function(*arguments)`, in the trainer if one runs. Threads may call at once."""
    for trainer in list(_running):
        if (result := trainer.ask(function, arguments)) is not None:
            return result
        log.debug("The trainer gave no answer, so the fit is done in this process")
    return function(*arguments)


class _Trainer:
    """Requests and answers are numbered pickles on its standard input and output. None answers for any failure."""

    def __init__(self) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | dict.fromkeys(_ONE_THREAD, "1"),  # the same sums on any machine
            start_new_session=True,  # Ctrl-C is for the search, which then stops this
        )
        assert self._process.stdin and self._process.stdout
        self._requests, self._answers = self._process.stdin, self._process.stdout
        self._numbers, self._lock, self._is_alive = count(), threading.Lock(), True
        self._waiting: dict[int, Future[Any]] = {}
        threading.Thread(target=self._listen, daemon=True).start()

    def ask(self, function: Callable[..., T], arguments: tuple) -> T | None:
        with self._lock:
            if not self._is_alive:
                return None
            number = next(self._numbers)
            answer = self._waiting[number] = Future()
            try:
                _send((number, function, arguments), self._requests)
            except OSError:
                return None
        return answer.result()

    def stop(self) -> None:
        self._process.kill()
        self._process.wait()

    def _listen(self) -> None:
        with suppress(Exception):  # the end of the stream, or anything in it that is no answer
            while True:
                number, result = pickle.load(self._answers)
                self._waiting.pop(number).set_result(result)
        self._process.kill()
        with self._lock, suppress(OSError), self._answers, self._requests:
            self._is_alive = False
            for answer in self._waiting.values():
                answer.set_result(None)


def _send(message: tuple, stream: IO[bytes]) -> None:
    pickle.dump(message, stream, pickle.HIGHEST_PROTOCOL)
    stream.flush()


class _Unused(ModuleType):
    """Stands for a module that is imported but never called. Should a fit call it, the search does that fit."""

    def __getattr__(self, name: str) -> Callable[..., None]:
        def refuse(*arguments: object, **options: object) -> None:
            raise ImportError(f"the trainer does not load {self.__name__}")

        if name.startswith("__"):
            raise AttributeError(name)
        return refuse


def _serve(requests: IO[bytes], answers: IO[bytes]) -> None:
    """Until the requests end, as they do however the search ends."""
    gc.disable()  # collections would only walk the modules as they load
    for name in _UNUSED:
        package, _, module = name.partition(".")
        sys.modules[name] = _Unused(name)
        setattr(import_module(package), module, sys.modules[name])
    for module in ("sklearn.neural_network", "sklearn.svm"):
        import_module(module)
    lock = threading.Lock()

    def answer(number: int, function: Callable[..., Any], arguments: tuple) -> None:
        result = None
        with suppress(Exception):  # the search meets it again, and reports it
            result = function(*arguments)
        with lock:
            _send((number, result), answers)

    while True:
        threading.Thread(target=answer, args=pickle.load(requests), daemon=True).start()


if __name__ == "__main__":
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    _serve(sys.stdin.buffer, answers)
