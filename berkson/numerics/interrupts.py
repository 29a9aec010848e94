"""Ctrl-C during a kernel, or while one is being compiled."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import wraps

from numba.core import event


class KernelThreads(ThreadPoolExecutor):
    """Threads that give up compiling after Ctrl-C, which only the main thread receives."""

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is KeyboardInterrupt:
            with event.install_listener("numba:run_pass", _GiveUp()):
                self.shutdown(cancel_futures=True)
        self.shutdown()


class _GiveUp(event.Listener):
    def on_start(self, _: event.Event) -> None:
        raise KeyboardInterrupt

    def on_end(self, _: event.Event) -> None:
        pass


def interruptible[**P, R](function: Callable[P, R]) -> Callable[P, R]:
    """Raise Ctrl-C as KeyboardInterrupt, even if it arrives as a kernel returns an array.

    Numba runs Python code at that moment, and wraps any exception from it in a SystemError.
    """

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        try:
            return function(*args, **kwargs)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise

    return wrapper
