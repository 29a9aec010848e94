"""Strict JSON that keeps what plain JSON loses: tuples, arrays, infinities and keys' types.

A value of such a kind is an object with one key that starts with "$". This is part of the format
of saved fits, and must go on reading what it ever wrote.
"""

import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def to_json(value: Any) -> str:
    """Return a value as ASCII JSON. An object of any other kind is kept as its text."""
    return json.dumps(_tagged(value), allow_nan=False)


def from_json(text: str) -> Any:
    """Return the value that `to_json` was given."""
    return json.loads(text, object_hook=_untagged)


def _tagged(value: Any) -> Any:
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float):
        return value if math.isfinite(value) else {"$float": str(value)}
    if isinstance(value, list):
        return [_tagged(item) for item in value]
    if isinstance(value, tuple):
        return {"$tuple": _tagged(list(value))}
    if isinstance(value, np.ndarray):
        return {"$array": _tagged(value.tolist())}
    if isinstance(value, Mapping):
        if all(isinstance(key, str) and not key.startswith("$") for key in value):
            return {key: _tagged(item) for key, item in value.items()}
        return {"$dict": [[_tagged(key), _tagged(item)] for key, item in value.items()]}
    return str(value)


def _untagged(entries: dict[str, Any]) -> Any:
    kinds: dict[str, Any] = {"$float": float, "$tuple": tuple, "$array": np.array, "$dict": dict}
    for tag in entries.keys() & kinds.keys():
        return kinds[tag](entries[tag])
    return entries
