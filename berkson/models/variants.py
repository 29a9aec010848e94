"""Copies of a model with other priors, errors or data, made without running a formula again."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.columns import matching_columns
from berkson.models.binding import bind
from berkson.models.formula.design import Terms
from berkson.models.model import Model
from berkson.models.priors.distributions import Prior
from berkson.models.problem import Problem


def with_priors(model: Model, priors: Mapping[str, Prior]) -> Model:
    """Return the model with some priors overridden."""
    model, problem = copy(model), model._bound
    model._stated_priors = {**model._stated_priors, **priors}
    exposures = [each.exposure for each in problem.exposures]
    model._bound = bind(problem, exposures, model._stated_priors, problem.terms)
    return model


def with_data(
    model: Model,
    outcome: Mapping[str, Any],
    measurements: Mapping[str, np.ndarray] | None = None,
    rows: np.ndarray | None = None,
    **changes: Any,
) -> Model:
    """Return the model of another data set, or raise a DataError if that cannot be used.

    It has these `rows`, which may repeat. `outcome` replaces columns of the family, by role, and
    `measurements` those of the table, by name. `changes` are arguments of the exposure.
    """
    model, problem = copy(model), model._bound
    columns = problem.outcome.columns
    if rows is not None:
        problem = _take(problem, rows)
        columns = {role: _taken(values, rows) for role, values in columns.items()}
    drawn = {role: pd.Series(values, name=problem.outcome_name) for role, values in outcome.items()}
    settings = {**problem.arguments, **problem.reading, "case": None}
    problem = replace(problem, outcome=type(problem.outcome)({**columns, **drawn}, settings))
    # Those who are at risk set theta's floor.
    same_risk = np.array_equal(problem.outcome.at_risk(), model._bound.outcome.at_risk())
    if measurements or changes or rows is not None or not same_risk:
        data = problem.data.copy(deep=False)
        for name, values in (measurements or {}).items():
            for place in matching_columns(data, name):
                data.isetitem(place, values)
        exposures = [each.exposure for each in problem.exposures]
        if changes:  # which are for the rows that are used, not for the user's whole table
            exposures[0], problem = replace(model.exposure, **changes), replace(problem, kept=None)
            model._stated_exposures = tuple(exposures)
        problem = bind(replace(problem, data=data), exposures, model._stated_priors, problem.terms)
    model._bound = problem
    return model


def _taken(values: pd.Series, rows: np.ndarray) -> pd.Series:
    return values.iloc[rows].reset_index(drop=True)


def _take(problem: Problem, rows: np.ndarray) -> Problem:
    """Return it with some rows of the table and the formulas, to be bound again."""

    def take(terms: Terms) -> Terms:
        variables = {name: _taken(values, rows) for name, values in terms.variables.items()}
        return terms._replace(covariates=terms.covariates[rows], variables=variables)

    return replace(
        problem,
        data=problem.data.iloc[rows].reset_index(drop=True),
        row_names=pd.RangeIndex(rows.size),
        design=take(problem.design),
        terms={text: take(terms) for text, terms in problem.terms.items()},
    )


def as_trend(model: Model) -> Model:
    """Return the model without its modifiers and theta2, which mean nothing if theta is 0."""
    predictor = model._bound.predictor
    if not predictor.dimensions.keys() & {"theta2", "modifier"}:
        return model
    model, problem = copy(model), model._bound
    observed = replace(problem, response="linear" if predictor.additive else "err", modifiers=None)
    model._stated_priors = {}
    model._bound = bind(observed, [each.exposure for each in problem.exposures], {}, problem.terms)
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
