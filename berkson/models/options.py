"""How a family or an exposure declares an argument, and checks of arguments' values."""

import math
import os
import secrets
from collections.abc import Collection
from enum import StrEnum
from numbers import Integral, Real
from typing import NamedTuple

from berkson.data.errors import ModelError


class Takes(StrEnum):
    """What an option's value is, as the command line's help shows it."""

    COLUMN = "COLUMN"
    COLUMNS = "COLUMNS"
    OPTIONAL_COLUMN = "[COLUMN]"  # True if the option stands alone
    NUMBER = "NUMBER"
    NUMBER_OR_COLUMN = "NUMBER|COLUMN"
    RANGE = "LOW[,HIGH]"
    TERMS = "TERMS"
    VALUE = "VALUE"
    NOTHING = ""


class Option(NamedTuple):
    """One argument."""

    help: str  # empty for those that the command line has among its reading options
    takes: Takes = Takes.COLUMN
    choices: tuple[str, ...] | None = None
    required: bool = False
    remedy: str = ""  # an exposure's: what to do if a required option cannot be given
    argument: str | None = None  # an exposure's: its name in Python, if that differs
    phrase: str = ""  # a family's: its words in a methods section, with {} for the value


def require_column_name(argument: str, value: object, *, optional: bool = False) -> None:
    """Raise a ModelError unless the value can name a column."""
    if not (isinstance(value, str) or (optional and value is None)):
        raise ModelError(f"{argument} must be a column's name, not a {type(value).__name__}.")


def one_of(name: str, value: object, choices: Collection[str]) -> str:
    """Return a setting, or raise a ModelError that lists what it may be."""
    if not (isinstance(value, str) and value in choices):
        *others, last = map(repr, choices)
        raise ModelError(f"{name} must be {', '.join(others)} or {last}, not {value!r}.")
    return value


def whole_number(name: str, value: object, at_least: int) -> int:
    """Return a setting as a plain int, or raise a ModelError that names it."""
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < at_least:
        raise ModelError(f"{name} must be a whole number of at least {at_least}, not {value!r}.")
    return int(value)


def number(
    name: str, value: object, low: float, high: float = math.inf, *, open_: bool = False
) -> float:
    """Return a finite setting within a range as a float, or raise a ModelError that names it."""
    if isinstance(value, Real) and not isinstance(value, bool) and math.isfinite(value):
        x = float(value)
        if low < x < high or (not open_ and x in (low, high)):
            return x
    span = f" {'above' if open_ else 'of at least'} {low:g}" if low > -math.inf else ""
    if high < math.inf:
        span = f" {'strictly ' if open_ else ''}between {low:g} and {high:g}"
    raise ModelError(f"{name} must be a {'' if span else 'finite '}number{span}, not {value!r}.")


def resolve_seed(seed: object) -> int:
    """Return the user's seed, or a fresh one that the fit can record."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def resolve_cores(cores: object) -> int:
    """Return the user's number of cores, or all that this process may use."""
    if cores is not None:
        return whole_number("cores", cores, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
