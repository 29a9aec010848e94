"""Ctrl-C during a compiled kernel."""

from collections.abc import Callable
from functools import wraps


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
