"""A model's error-prone variables, jointly: the exposure, and any covariates.

The covariates' reported values are the last columns of the predictor's, so that an analysis that
ignores error needs to know nothing more. True values are correlated through the exposure models:
each has a coefficient for every variable that comes before it in `in_order`.
"""

import re
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import matching_columns
from berkson.data.errors import ModelError
from berkson.models.exposures import EXPOSURES, exposure_kind
from berkson.models.exposures.base import Exposure, Measured
from berkson.models.formula.design import Terms, conditional_terms, refuse_collinear


class ErrorProne(NamedTuple):
    """One variable that is known only with error."""

    exposure: Exposure
    measured: Measured
    prefix: str = ""  # of its parameters' names; the first exposure has none

    @property
    def name(self) -> str:
        """Its row in a summary, if it is not the first."""
        return self.exposure._name


def checked_exposures(stated: object) -> tuple[Exposure, ...]:
    """Check `Model`'s third argument, and return it as a tuple."""
    first, *others = stated if isinstance(stated, list | tuple) and stated else [stated]
    if not isinstance(first, Exposure):
        kinds = " or ".join(f"bk.{kind}" for kind in EXPOSURES)
        raise ModelError(f"exposure must be a {kinds}, not {first!r}.")
    for other in others:
        if not (isinstance(other, Exposure) and other._may_be_covariate):
            kinds = " or ".join(f"bk.{k}" for k in EXPOSURES if exposure_kind(k)._may_be_covariate)
            raise ModelError(
                f"Each exposure after the first must be a {kinds}, not {other!r}. Put a dose "
                "first, and exact covariates in the formula."
            )
    return (first, *others)


def value_columns(exposures: Iterable[Exposure]) -> tuple[str, ...]:
    """Return the columns that hold any of the exposures, which no formula may use."""
    return tuple(name for exposure in exposures for name in exposure._value_columns)


def in_order(variables: Sequence[ErrorProne]) -> list[ErrorProne]:
    """Put first those without an exposure model, which cannot depend on the others."""
    return sorted(variables, key=lambda variable: variable.measured.has_exposure_model)


def join(
    exposures: Sequence[Exposure], measured: Sequence[Measured], table: pd.DataFrame
) -> tuple[ErrorProne, ...]:
    """Name each variable's parameters, and let its model depend on the variables before it."""
    if len(exposures) == 1:
        return (ErrorProne(exposures[0], measured[0]),)
    for each in measured:
        if each.joint_refusal:
            raise ModelError(each.joint_refusal)
    # PyMC and netCDF refuse some signs in a name.
    prefixes = ["", *(re.sub(r"\W+", "_", f"{other._name}_") for other in exposures[1:])]
    places = [j for name in value_columns(exposures) for j in matching_columns(table, name)]
    if len(set(places)) < len(places) or len(set(prefixes)) < len(prefixes):
        raise ModelError(
            "Two exposures share a column, or have names that differ only in their signs. Give "
            "each its own columns."
        )
    joined: dict[str, ErrorProne] = {}
    earlier: dict[str, np.ndarray] = {}
    for variable in in_order(list(map(ErrorProne, exposures, measured, prefixes))):
        own = variable.measured.given_earlier(earlier, variable.name)
        joined[variable.prefix] = variable._replace(measured=own)
        earlier[variable.name] = own.regressor
    return tuple(joined[prefix] for prefix in prefixes)


def with_reported_values(
    design: Terms, covariates: Sequence[ErrorProne], groups: np.ndarray | None
) -> Terms:
    """Return the outcome's covariates followed by the error-prone ones, as reported."""
    if not covariates:
        return design
    names = (*design.coefficients, *(variable.name for variable in covariates))
    columns = np.column_stack([design.covariates, *(v.measured.reported for v in covariates)])
    refuse_collinear(columns, names)
    terms = design._replace(coefficients=names, covariates=columns)
    return terms if groups is None else conditional_terms(terms, groups)


def all_columns(first: Measured, covariates: Sequence[ErrorProne]) -> dict[str, pd.Series]:
    """Return every variable's columns. One of SDs may serve several, each in its own rows."""
    columns = dict(first.columns())
    for variable in covariates:
        for name, values in variable.measured.columns().items():
            has_gaps = name in columns and columns[name].hasnans
            columns[name] = columns[name].combine_first(values) if has_gaps else values
    return columns
