"""A fitted formula applied to rows that were not fitted."""

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import column, listed, numbers, refuse_rows
from berkson.data.covariates import dates
from berkson.data.errors import ModelError
from berkson.models.formula.design import Terms, refuse_infinite_terms
from berkson.models.formula.matrix import model_matrix
from berkson.models.formula.parse import ParsedTerms, parse_formula, parse_terms
from berkson.models.formula.safety import unsafe_factor

NEEDS_PEOPLE = "Save the original fit with person_level=True (--person-level)."


def terms_at(
    text: str, table: pd.DataFrame, fitted: Terms | None, *, trusted: bool, has_outcome: bool
) -> Terms:
    """Evaluate a formula on a table, with the knots, centres and categories of the fitted data.

    Without those data, only a formula that learns nothing from them can be evaluated.
    """
    known = table if fitted is None else pd.DataFrame(fitted.variables)
    formula = parse_formula(text, known)[1] if has_outcome else parse_terms(text, known)
    if not trusted and (factor := unsafe_factor(formula)):
        raise ModelError(
            f"The formula of this loaded fit holds {factor!r}. Only arithmetic and well-known "
            "transforms are run from a file. Predict from the original fit, or make a column of "
            "that term and fit again."
        )
    terms = _alone(formula, table) if fitted is None else _like_fitted(formula, table, fitted)
    refuse_infinite_terms(terms.coefficients, terms.covariates, table.index)
    return terms


def _alone(formula: ParsedTerms, table: pd.DataFrame) -> Terms:
    given = {name: column(table, name, "covariate") for name in formula.covariates}
    labels = [name for name, values in given.items() if values.dtype.kind not in "biuf"]
    if part := unsafe_factor(formula, stateful=False) or next(iter(labels), None):
        raise ModelError(
            f"The meaning of {part!r} depends on the fitted data, which this fit does not hold. "
            + NEEDS_PEOPLE
        )
    variables = {name: pd.Series(numbers(values)) for name, values in given.items()}
    names, covariates, _ = model_matrix(formula.text, formula.terms, variables, len(table))
    return Terms(names, covariates, variables)


def _like_fitted(formula: ParsedTerms, table: pd.DataFrame, fitted: Terms) -> Terms:
    rows = len(fitted.covariates)
    *_, learned = model_matrix(formula.text, formula.terms, fitted.variables, rows)
    new = {
        name: _as_fitted(column(table, name, "covariate"), values)
        for name, values in fitted.variables.items()
    }
    # Beside the new rows, the fitted ones show whether a term looks beyond its own row.
    both = {name: pd.concat([fitted.variables[name], new[name]], ignore_index=True) for name in new}
    names, covariates, _ = model_matrix(formula.text, learned, both, rows + len(table))
    if set(fitted.coefficients) <= set(names):
        covariates = covariates[:, [names.index(name) for name in fitted.coefficients]]
        size = np.abs(fitted.covariates).max(axis=0)
        if np.all(np.abs(covariates[:rows] - fitted.covariates) <= 1e-9 * size):
            return Terms(fitted.coefficients, covariates[rows:], new)
    raise ModelError(
        f"The formula {formula.text!r} has a term that depends on other rows, so it would mean "
        "something else for new ones. Use center(x) or scale(x), or a number in place of a mean."
    )


def _as_fitted(values: pd.Series, fitted: pd.Series) -> pd.Series:
    """Return a new column in the type of the fitted one."""
    if fitted.dtype.kind in "mM":
        return dates(values)
    if fitted.dtype.kind == "f":
        return pd.Series(numbers(values))
    # Whole numbers keep their type only where they name categories.
    levels = fitted.cat.categories if fitted.dtype == "category" else fitted.unique()
    by_text = {as_text(level): level for level in levels}
    if fitted.dtype.kind == "b":
        by_text = {as_text(x): bool(x) for x in (False, True, 0, 1)}
    found = [by_text.get(as_text(cell)) for cell in values]
    refuse_rows(
        values,
        np.array([level is None for level in found]),
        "has values that the fitted data lack",
        f"Choose from {listed(list(levels))}.",
    )
    return pd.Series(found, dtype=fitted.dtype)
