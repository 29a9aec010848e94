"""Dimension names and labels that graphs and traces have in common."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np
import pandas as pd

from berkson.models.arrays import Doses


def person_labels(index: pd.Index) -> np.ndarray:
    """Return the table's index if it tells people apart by number or name, else row numbers."""
    plain = pd.api.types.is_integer_dtype(index) or pd.api.types.is_string_dtype(index)
    if plain and index.nlevels == 1 and index.is_unique:
        return index.to_numpy()
    return np.arange(len(index))


def rho_dimension(doses: Doses, strata: tuple[str, ...]) -> tuple[str, tuple[str, ...]]:
    """Return the name and labels of the strata whose correlation is a parameter."""
    varies = doses.rho_varies
    labels = tuple(label for label, free in zip(strata, varies, strict=True) if free)
    return "stratum" if varies.all() else "rho_stratum", labels


def summary_names(name: str, labels: Sequence[Iterable[object]]) -> list[str]:
    """Return a variable's rows in a summary, given the labels along each of its dimensions."""
    rows = []
    for cell in product(*labels):
        # A coefficient goes by its covariate's name.
        *rest, head = cell if name == "beta" else (*cell, name)
        rows.append(f"{head}[{', '.join(map(str, rest))}]" if rest else str(head))
    return rows
