"""Copies of a model with other priors, errors or data, made without running a formula again."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from berkson.models.binding import bind
from berkson.models.model import Model
from berkson.models.priors.distributions import Prior


def with_priors(model: Model, priors: Mapping[str, Prior]) -> Model:
    """Return the model with some priors overridden."""
    model, problem = copy(model), model._bound
    model._stated_priors = {**model._stated_priors, **priors}
    exposures = [each.exposure for each in problem.exposures]
    model._bound = bind(problem, exposures, model._stated_priors, problem.terms)
    return model


def with_outcome(model: Model, values: np.ndarray) -> Model:
    """Return the model with other outcomes, or raise a DataError if its family refuses them."""
    model, problem = copy(model), model._bound
    columns = {**problem.outcome.columns, "outcome": pd.Series(values, name=problem.outcome_name)}
    settings = {**problem.arguments, **problem.reading, "case": None}
    outcome = type(problem.outcome)(columns, settings)
    model._bound = replace(model._bound, outcome=outcome)
    return model


def with_exposure(
    model: Model, columns: dict[str, tuple[str, np.ndarray]] | None = None, **changes: Any
) -> Model:
    """Return the model with some arguments of its exposure changed.

    `columns` gives, by argument, the name and values of a new column for it to read.
    """
    model, problem = copy(model), model._bound
    data = problem.data.copy(deep=False)
    for argument, (name, values) in (columns or {}).items():
        data[name], changes[argument] = values, name
    model._stated_exposures = (replace(model.exposure, **changes), *model._stated_exposures[1:])
    observed = replace(problem, data=data)
    model._bound = bind(observed, model._stated_exposures, model._stated_priors, problem.terms)
    return model
