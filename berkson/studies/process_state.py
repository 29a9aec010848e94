"""Settings of the whole process that a study changes while it fits, and then puts back."""

import signal
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's own BLAS, so that it is limited too)
from threadpoolctl import ThreadpoolController

from berkson.fit.result import FitWarning

_lock, _changes, _users = threading.Lock(), ExitStack(), 0
_linear_algebra = cache(ThreadpoolController)


@contextmanager
def fitting() -> Iterator[None]:
    """Hold back fits' warnings, which go into the table, and give BLAS one thread.

    Threads overlap in any order, so the first in makes the changes and the last out undoes them.
    """
    global _users
    with _lock:
        if not _users:
            _changes.enter_context(warnings.catch_warnings(action="ignore", category=FitWarning))
            _changes.enter_context(_linear_algebra().limit(limits=1))
        _users += 1
    try:
        yield
    finally:
        with _lock:
            _users -= 1
            if not _users:
                _changes.close()


@contextmanager
def interrupt_raised_again() -> Iterator[None]:
    """Raise Ctrl-C even if an estimator absorbed it.

    A fit interrupted between two stages looks complete, yet is shorter than it would have been.
    """
    pressed = []

    def note(number: int, frame: Any) -> None:
        pressed.append(number)
        raise KeyboardInterrupt

    in_main = threading.current_thread() is threading.main_thread()
    if not (in_main and signal.getsignal(signal.SIGINT) is signal.default_int_handler):
        yield
        return
    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            raise KeyboardInterrupt
