"""The outcome and the exactly measured covariates, from a formula."""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic.errors import DataMismatchWarning

from berkson.data.columns import column, matching_columns, refuse_rows
from berkson.data.covariates import covariate
from berkson.data.errors import DataError, ModelError
from berkson.data.limits import LIMITS
from berkson.data.outcomes import binary
from berkson.models.formula import ParsedFormula

_PARAMETER_NAMES = ("theta", "beta", "classical_share", "rho", "mu", "sigma2", "shared_error")


class Design(NamedTuple):
    """A formula applied to a table."""

    outcome_name: str
    outcome: np.ndarray
    coefficients: tuple[str, ...]
    covariates: np.ndarray
    variables: dict[str, pd.Series]  # the columns behind the covariates, as they were understood


def build_design(
    formula: ParsedFormula, table: pd.DataFrame, dose_name: str, case: object, similar_labels: str
) -> Design:
    """Evaluate ``outcome ~ covariates`` and check the result."""
    outcome_name = formula.outcome
    outcome = binary(column(table, outcome_name, "outcome"), case)
    if outcome.min() == outcome.max():
        lacking = "no cases" if outcome[0] == 0 else "only cases"
        raise DataError(
            f"Column {outcome_name!r} has {lacking} in its {outcome.size} rows, so risk cannot be "
            "estimated. Check that cases are coded 1 and everyone else 0."
        )
    variables = {}
    for name, use in formula.covariates.items():
        values, position = column(table, name, "covariate"), matching_columns(table, name)
        if position == matching_columns(table, dose_name):
            raise ModelError(
                f"The dose {dose_name!r} is in the formula, where it would be taken as exact. "
                "Remove it: it enters the model through the exposure."
            )
        if position == matching_columns(table, outcome_name):
            raise ModelError(f"The outcome {name!r} is also a covariate. Remove it after the '~'.")
        variables[name] = covariate(values, use, similar_labels)
        if use == "category" or variables[name].dtype == "category":
            _refuse_too_many_categories(name, variables[name])
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # formulaic only warns when it codes a category that it was not told of as all zeros.
            warnings.simplefilter("error", DataMismatchWarning)
            matrix = formula.terms.get_model_matrix(
                pd.DataFrame(variables, pd.RangeIndex(len(table)), copy=False),
                na_action="ignore",
                context={},
            )
        covariates = np.array(matrix, dtype=float, order="C")
    except Exception as error:  # a formula is code, and can fail in any way
        raise ModelError(f"Cannot evaluate the formula {formula.text!r}: {error}") from error
    coefficients = tuple(str(name) for name in matrix.columns)
    _check_names(coefficients)
    for name, values in zip(coefficients, covariates.T, strict=True):
        refuse_rows(
            pd.Series(values, table.index, name=name),
            ~np.isfinite(values),
            "is not finite",
            "Correct the values, or the transformation in the formula.",
        )
    _refuse_collinear(covariates, coefficients)
    return Design(outcome_name, outcome, coefficients, covariates, variables)


def _refuse_too_many_categories(name: str, values: pd.Series) -> None:
    count = values.nunique()
    if count * len(values) > LIMITS["cells"]:
        raise DataError(
            f"The covariate {name!r} has {count:,} categories for {len(values):,} people, which is "
            f"past the limit of {LIMITS['cells']:,} cells. Group the categories."
        )


def _check_names(coefficients: tuple[str, ...]) -> None:
    if not coefficients:
        raise ModelError("The formula has no terms. Keep the intercept: 'outcome ~ 1'.")
    for name in coefficients:
        if name.split("[")[0] in _PARAMETER_NAMES:
            raise ModelError(f"The covariate {name!r} has a parameter's name. Rename the column.")


def _refuse_collinear(covariates: np.ndarray, names: tuple[str, ...]) -> None:
    people, count = covariates.shape
    if count > people:
        raise DataError(
            f"The formula gives {count} coefficients for {people} people. Remove covariates, and "
            "check that no numeric column is held as text."
        )
    largest = np.abs(covariates).max(axis=0)
    scaled = covariates / np.where(largest > 0, largest, 1.0)
    triangle = np.linalg.qr(scaled, mode="r")
    dependent = np.abs(np.diag(triangle)) <= 1e-9 * np.linalg.norm(scaled, axis=0)
    if not dependent.any():
        return
    j = int(np.argmax(dependent))
    weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
    others = [repr(name) for name, w in zip(names, weights, strict=False) if abs(w) > 1e-6]
    relation = f"is determined by {', '.join(others)}" if others else "is 0"
    raise DataError(
        f"The covariates are collinear: {names[j]!r} {relation} in every row. "
        "Remove it from the formula."
    )
