"""The exactly measured covariates, from a formula."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import column, matching_columns, refuse_rows
from berkson.data.covariates import covariate
from berkson.data.errors import DataError, ModelError
from berkson.models.formula.matrix import model_matrix
from berkson.models.formula.parse import ParsedTerms

_INTERCEPT = "Intercept"
_SLOW_WORK = 5e9  # rows times the square of the coefficients, which each step of a fit costs


class Terms(NamedTuple):
    """A formula's right-hand side applied to a table."""

    coefficients: tuple[str, ...]
    covariates: np.ndarray
    variables: dict[str, pd.Series]  # the columns behind the covariates, as they were understood

    def without_intercept(self) -> "Terms":
        """Return the other terms."""
        kept = [j for j, name in enumerate(self.coefficients) if name != _INTERCEPT]
        names = tuple(self.coefficients[j] for j in kept)
        return Terms(names, np.ascontiguousarray(self.covariates[:, kept]), self.variables)


def evaluate_terms(
    formula: ParsedTerms,
    table: pd.DataFrame,
    exposure_columns: Sequence[str],
    similar_labels: str,
    outcome_name: str | None = None,
) -> Terms:
    """Evaluate covariates, which may be neither the exposure nor the outcome, and check them."""
    exposure = {j for name in exposure_columns for j in matching_columns(table, name)}
    variables = {}
    for name, use in formula.covariates.items():
        values, position = column(table, name, "covariate"), matching_columns(table, name)
        if exposure.intersection(position):
            raise ModelError(
                f"The exposure {name!r} is in the formula, where it would be taken as exact. "
                "Remove it: it enters the model through the exposure."
            )
        if outcome_name and position == matching_columns(table, outcome_name):
            raise ModelError(f"The outcome {name!r} is also a covariate. Remove it after the '~'.")
        variables[name] = covariate(values, use, similar_labels)
    coefficients, covariates, _ = model_matrix(formula.text, formula.terms, variables, len(table))
    if len(table) * len(coefficients) ** 2 > _SLOW_WORK:
        warnings.warn(
            f"The formula gives {len(coefficients):,} coefficients for {len(table):,} rows, so a "
            f"fit may take many minutes and {3 * covariates.nbytes / 1e9:.1f} GB. To adjust for "
            "a factor with many levels, take it out of the formula and give it as sets= with "
            "family='matched', or as strata= with family='cox'.",
            stacklevel=2,
        )
    refuse_infinite_terms(coefficients, covariates, table.index)
    if coefficients:
        refuse_collinear(covariates, coefficients)
    return Terms(coefficients, covariates, variables)


def refuse_infinite_terms(names: Sequence[str], covariates: np.ndarray, index: pd.Index) -> None:
    """Raise a DataError that names the rows in which a term is not a finite number."""
    for j in np.flatnonzero(~np.isfinite(covariates).all(axis=0)).tolist():
        refuse_rows(
            pd.Series(covariates[:, j], index, name=names[j]),
            ~np.isfinite(covariates[:, j]),
            "is not finite",
            "Correct the values, or the transformation in the formula.",
        )


def within_groups(values: np.ndarray, groups: np.ndarray) -> np.ndarray:
    """Return columns less their groups' means: exactly 0 for one that never varies in a group."""
    _, first, which = np.unique(groups, return_index=True, return_inverse=True)
    frame = pd.DataFrame(values - values[first][which])
    return (frame - frame.groupby(which).transform("mean")).to_numpy()


def conditional_terms(terms: Terms, groups: np.ndarray) -> Terms:
    """Return the terms of a likelihood that compares people only within groups."""
    terms = terms.without_intercept()
    if terms.coefficients:
        within = within_groups(terms.covariates, groups)
        for name, values in zip(terms.coefficients, within.T, strict=True):
            if not values.any():
                raise DataError(
                    f"The covariate {name!r} never varies within a matched set or baseline "
                    "stratum, which already adjusts for it. Remove it from the formula."
                )
        refuse_collinear(within, terms.coefficients)
    return terms


def refuse_collinear(covariates: np.ndarray, names: tuple[str, ...]) -> None:
    """Raise a DataError that names a column which the earlier ones determine."""
    people, count = covariates.shape
    if count > people:
        raise DataError(
            f"The formula gives {count} coefficients for {people} people. Remove covariates, and "
            "check that no numeric column is held as text."
        )
    # The cross-products clear most designs, without the copies that a QR decomposition needs.
    with np.errstate(all="ignore"):
        products = covariates.T @ covariates
        lengths = np.sqrt(np.diag(products))
        cosines = products / lengths / lengths[:, None]
    if np.isfinite(cosines).all() and np.all(np.linalg.eigvalsh(cosines) > 1e-8):
        return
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
