"""A hash of a model's data that depends on the values, and not on the file they came in."""

import hashlib
import json
from collections.abc import Iterable

import numpy as np
import pandas as pd

from berkson.data.cells import is_numeric


def fingerprint(columns: Iterable[pd.Series]) -> str:
    """Return the SHA-256 of the columns' values, in order.

    Saved fits are compared by it, so the recipe must not change.
    """
    digest = hashlib.sha256()
    for values in columns:
        if is_numeric(values):
            cells, levels = values.to_numpy(dtype=float), []
        else:
            codes, distinct = pd.factorize(values)
            cells, levels = codes.astype(float), [str(level) for level in distinct]
        digest.update(json.dumps([cells.size, levels]).encode())
        # One spelling each for NaN and for zero.
        digest.update(np.where(np.isnan(cells), -np.inf, cells + 0.0).astype("<f8").data)
    return digest.hexdigest()
