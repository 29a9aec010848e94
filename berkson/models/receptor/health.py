"""The daily health outcome and its covariates, from a formula."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning

from berkson.data.columns import column, matching_columns, numbers, refuse_rows
from berkson.data.covariates import covariate, missing_covariate
from berkson.data.errors import DataError, ModelError
from berkson.data.spelled_numbers import read_numbers
from berkson.models.design import _refuse_collinear
from berkson.models.formula import ParsedFormula

_PARAMETER_NAMES = (
    *("effect", "effect_per_sd", "contribution_sd", "correlation", "profile"),
    *("mu", "sigma2", "outcome_sigma2"),
)


class Health(NamedTuple):
    """A formula applied to a table."""

    outcome: np.ndarray
    coefficients: tuple[str, ...]
    covariates: np.ndarray  # (day, coefficient), the intercept first


def incomplete_days(formula: ParsedFormula, table: pd.DataFrame, missing: str) -> np.ndarray:
    """Say which rows lack the outcome or a covariate, or refuse them."""
    outcome = column(table, formula.outcome, "outcome")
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
    formula: ParsedFormula,
    table: pd.DataFrame,
    family: str,
    species: tuple[str, ...],
    similar_labels: str,
) -> Health:
    """Evaluate ``outcome ~ covariates`` and check the result."""
    taken = {matching_columns(table, name)[0]: "a species" for name in species}
    for name in (formula.outcome, *formula.covariates):
        if role := taken.get(position := matching_columns(table, name)[0]):
            raise ModelError(f"{name!r} is {role} already. Remove it from the formula.")
        if name == formula.outcome:
            taken[position] = "the outcome"
    cells = column(table, formula.outcome, "outcome")
    outcome = numbers(cells)
    refuse_rows(
        cells,
        ((outcome < 0) | (outcome % 1 != 0)) & (family == "poisson"),
        "is not a count",
        "Counts are whole numbers from 0. For a measurement or a rate use family='gaussian'.",
    )
    if np.ptp(outcome) == 0:
        raise DataError(
            f"The outcome {formula.outcome!r} is {outcome[0]:g} on every day. Check the column."
        )
    matrix = _model_matrix(formula, table, similar_labels)
    names, covariates = tuple(map(str, matrix.columns)), matrix.to_numpy()
    if names[:1] != ("Intercept",):
        raise ModelError(
            f"The formula {formula.text!r} needs its intercept, because contributions are measured "
            "from their averages."
        )
    for name, values in matrix.items():
        if str(name).split("[")[0] in _PARAMETER_NAMES:
            raise ModelError(f"The covariate {name!r} has a parameter's name. Rename the column.")
        remedy = "Correct the values, or the transformation in the formula."
        refuse_rows(values, ~np.isfinite(values.to_numpy()), "is not finite", remedy)
    if len(names) >= len(table):
        raise DataError(
            f"The formula gives {len(names)} coefficients for {len(table)} days. Remove covariates."
        )
    _refuse_collinear(covariates, names)
    return Health(outcome, names, covariates)


def _model_matrix(formula: ParsedFormula, table: pd.DataFrame, similar: str) -> pd.DataFrame:
    columns = pd.DataFrame(index=pd.RangeIndex(len(table)))
    for name, use in formula.covariates.items():
        columns[name] = covariate(column(table, name, "covariate"), use, similar)
    try:
        with (
            np.errstate(all="ignore"),
            warnings.catch_warnings(action="error", category=DataMismatchWarning),
        ):
            matrix = formula.terms.get_model_matrix(columns, na_action="ignore", context={})
        return pd.DataFrame(np.array(matrix, dtype=float), table.index, list(matrix.columns))
    except Exception as error:  # a formula is code, and can fail in any way
        raise ModelError(f"Cannot evaluate the formula {formula.text!r}: {error}") from error
