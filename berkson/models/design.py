"""The outcome and the exactly measured covariates, from a formula."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from formulaic import Formula
from formulaic.errors import FormulaicError

from berkson.data.columns import binary, column, refuse_missing, refuse_rows
from berkson.data.errors import DataError, ModelError

_PARAMETER_NAMES = ("theta", "beta", "classical_share", "rho", "mu", "sigma2", "shared_error")


class Design(NamedTuple):
    """A formula applied to a table."""

    outcome_name: str
    outcome: np.ndarray
    coefficients: tuple[str, ...]
    covariates: np.ndarray


def build_design(formula: str, table: pd.DataFrame, dose_name: str) -> Design:
    """Evaluate ``outcome ~ covariates`` and check the result."""
    outcome_name, terms = _parse(formula)
    outcome = binary(column(table, outcome_name, "outcome"))
    if outcome.min() == outcome.max():
        lacking = "no cases" if outcome[0] == 0 else "only cases"
        raise DataError(
            f"Column {outcome_name!r} has {lacking} in its {outcome.size} rows, so risk cannot be "
            "estimated. Check that cases are coded 1 and everyone else 0."
        )
    for name in sorted(terms.required_variables):
        if name == dose_name:
            raise ModelError(
                f"The dose {dose_name!r} is in the formula, where it would be taken as exact. "
                "Remove it: it enters the model through the exposure."
            )
        refuse_missing(column(table, str(name), "covariate"))
    try:
        with np.errstate(all="ignore"):
            matrix = terms.get_model_matrix(table, na_action="ignore", context={})
        covariates = np.array(matrix, dtype=float, order="C")
    except (FormulaicError, ValueError, TypeError) as error:
        raise ModelError(f"Cannot evaluate the formula {formula!r}: {error}") from error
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
    return Design(outcome_name, outcome, coefficients, covariates)


def _parse(formula: str) -> tuple[str, Formula]:
    expected = "Write it as 'outcome ~ covariates', or 'outcome ~ 1' with no covariates."
    if not isinstance(formula, str):
        raise ModelError(f"The formula must be text. {expected}")
    try:
        parsed = Formula(formula)
    except (FormulaicError, SyntaxError) as error:
        reason = str(error).splitlines()[0]
        raise ModelError(f"Cannot read the formula {formula!r}: {reason} {expected}") from error
    left, right = getattr(parsed, "lhs", None), getattr(parsed, "rhs", None)
    if left is None or isinstance(left, tuple) or isinstance(right, tuple) or len(left) != 1:
        raise ModelError(f"The formula {formula!r} needs one outcome and one '~'. {expected}")
    return str(left[0].factors[0].expr if len(left[0].factors) == 1 else left[0]), right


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
