"""The Numba options that every kernel is compiled with."""

import os
import warnings
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache


class _OptionalCache(FunctionCache):
    """Numba's disk cache, but a full or unreadable disk costs only the time to compile."""

    def load_overload(self, *args: Any) -> Any:
        with suppress(OSError):
            return super().load_overload(*args)

    def save_overload(self, *args: Any) -> None:
        try:
            super().save_overload(*args)
        except OSError:
            # The index is written first, and may now point to the code of an older source.
            with suppress(OSError):
                os.remove(self._cache_file._index_path)
            _warn_once()


@cache
def _warn_once() -> None:
    warnings.warn(
        "Compiled code cannot be saved, so every run will compile it again. Set the environment "
        "variable NUMBA_CACHE_DIR to a folder that can be written and has room.",
        stacklevel=2,
    )


def _compiler(*flags: str, **options: bool) -> Any:
    def compiled(function: Callable[..., Any]) -> Any:
        # NumPy's error model drops the zero checks that stop divisions from vectorising. NaN and
        # infinity keep their meaning under every flag used here.
        fastmath = {"contract", *flags}
        dispatcher = njit(nogil=True, error_model="numpy", fastmath=fastmath, **options)(function)
        try:
            dispatcher._cache = _OptionalCache(function)
        except RuntimeError:  # no folder can be written, as in a read-only install
            _warn_once()
        return dispatcher

    return compiled


kernel = _compiler()

# For sums and products, which vectorise only if their terms may be regrouped.
reduction = _compiler("reassoc")

# For scalar functions called from loops that must vectorise.
inline = _compiler(forceinline=True)

# Without Numba's run-time, arrays passed between kernels are not reference-counted.
no_allocation = _compiler(_nrt=False)
