"""The daily health outcome and its covariates, from a formula."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import column, matching_columns, numbers, refuse_rows
from berkson.data.covariates import missing_covariate
from berkson.data.errors import DataError, ModelError
from berkson.data.spelled_numbers import read_numbers
from berkson.models.formula.design import evaluate_terms
from berkson.models.formula.parse import ParsedTerms

_PARAMETER_NAMES = (
    *("effect", "effect_per_sd", "contribution_sd", "correlation", "profile"),
    *("mu", "sigma2", "outcome_sigma2"),
)


class Health(NamedTuple):
    """A formula applied to a table."""

    outcome: np.ndarray
    coefficients: tuple[str, ...]
    covariates: np.ndarray  # (day, coefficient), the intercept first


def incomplete_days(
    outcome_name: str, formula: ParsedTerms, table: pd.DataFrame, missing: str
) -> np.ndarray:
    """Say which rows lack the outcome or a covariate, or refuse them."""
    outcome = column(table, outcome_name, "outcome")
    gaps = [(outcome, read_numbers(outcome).missing)]
    for name in formula.covariates:
        gaps.append((values := column(table, name, "covariate"), missing_covariate(values)))
    remedy = "Fill them in, or leave those days out with missing='drop' in bk.ReceptorModel."
    for values, rows in gaps:
        refuse_rows(values, rows & (missing == "error"), "has missing values", remedy)
    incomplete = np.logical_or.reduce([rows for _, rows in gaps])
    if incomplete.all():
        raise DataError("Every day lacks the outcome or a covariate. Check those columns.")
    return incomplete


def read_health(
    outcome_name: str,
    formula: ParsedTerms,
    table: pd.DataFrame,
    family: str,
    species: tuple[str, ...],
    similar_labels: str,
) -> Health:
    """Evaluate ``outcome ~ covariates`` and check the result."""
    taken = [matching_columns(table, name) for name in species]
    for name in (outcome_name, *formula.covariates):
        if matching_columns(table, name) in taken:
            raise ModelError(f"{name!r} is a species already. Remove it from the formula.")
    cells = column(table, outcome_name, "outcome")
    outcome = numbers(cells)
    refuse_rows(
        cells,
        ((outcome < 0) | (outcome % 1 != 0)) & (family == "poisson"),
        "is not a count",
        "Counts are whole numbers from 0. For a measurement or a rate use family='gaussian'.",
    )
    if np.ptp(outcome) == 0:
        raise DataError(
            f"The outcome {outcome_name!r} is {outcome[0]:g} on every day. Check the column."
        )
    names, covariates, _ = evaluate_terms(formula, table, (), similar_labels, outcome_name)
    if names[:1] != ("Intercept",):
        raise ModelError(
            f"The formula {formula.text!r} needs its intercept, because contributions are measured "
            "from their averages."
        )
    for name in names:
        if name.split("[")[0] in _PARAMETER_NAMES:
            raise ModelError(f"The covariate {name!r} has a parameter's name. Rename the column.")
    return Health(outcome, names, covariates)
