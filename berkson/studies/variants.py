"""Copies of a model with other data, made without evaluating its formula again."""

from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np

from berkson.models.model import Model


def with_outcome(model: Model, outcome: np.ndarray) -> Model:
    """Return the paper's model with other cases."""
    model = copy(model)
    model._outcome, model._hash = copy(model._outcome), None
    model._outcome.values = outcome
    return model


def with_exposure(
    model: Model, columns: dict[str, tuple[str, np.ndarray]] | None = None, **changes: Any
) -> Model:
    """Return the model with some arguments of its exposure changed.

    `columns` gives, by argument, the name and values of a new column for it to read.
    """
    model = copy(model)
    model._data = model._data.copy(deep=False)
    for argument, (name, values) in (columns or {}).items():
        model._data[name], changes[argument] = values, name
    model._stated_exposure = replace(model.exposure, **changes)
    model._apply(model._stated_exposure)
    return model


def for_everyone(model: Model, exposed: np.ndarray, otherwise: float) -> np.ndarray:
    """Put values of the exposed, ordered as in `Doses`, in the order of the model's rows."""
    values = np.full(model._cohort.outcome.size, otherwise)
    values[model._cohort.doses.rows] = exposed
    return values
