"""Checks and defaults for the settings that estimators share."""

import os
import secrets
from numbers import Integral
from typing import Any

from berkson.data.errors import ModelError


def whole_number(name: str, value: Any, at_least: int) -> int:
    """Return a setting as a plain int, or raise a ModelError that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise ModelError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def resolve_seed(seed: Any) -> int:
    """Return the user's seed, or a fresh one that the fit can record."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def resolve_cores(cores: Any) -> int:
    """Return the user's number of cores, or all that this process may use."""
    if cores is not None:
        return whole_number("cores", cores, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
