"""Error-prone covariates besides the exposure.

Their reported values are the last columns of the predictor's covariates, so that an analysis that
ignores error needs to know nothing more. True values are correlated through the exposure models:
each has a coefficient for every variable that comes before it in `in_order`.
"""

import re
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import matching_columns
from berkson.data.errors import ModelError
from berkson.models.exposures import EXPOSURE_KINDS
from berkson.models.exposures.base import Exposure, Measured, PriorSlot
from berkson.models.formula.design import Terms, conditional_terms, refuse_collinear


class ErrorProne(NamedTuple):
    """One variable that is known only with error."""

    exposure: Exposure
    measured: Any
    prefix: str = ""  # of its parameters' names; the first exposure has none

    @property
    def name(self) -> str:
        """Its row in a summary, if it is not the first."""
        return self.exposure._name


def split_exposures(stated: Any) -> tuple[Exposure, tuple[Exposure, ...]]:
    """Check `Model`'s third argument, and return the first exposure and the others."""
    first, *further = stated if isinstance(stated, list | tuple) and stated else [stated]
    if not isinstance(first, Exposure):
        kinds = " or ".join(f"bk.{kind}" for kind in EXPOSURE_KINDS)
        raise ModelError(f"exposure must be a {kinds}, not {first!r}.")
    for other in further:
        if type(other).__name__ not in ("ClassicalError", "BerksonError"):
            raise ModelError(
                "Each exposure after the first must be a bk.ClassicalError or bk.BerksonError, "
                f"not {other!r}. Put a dose first, and exact covariates in the formula."
            )
    return first, tuple(further)


def value_columns(exposures: Iterable[Exposure]) -> tuple[str, ...]:
    """Return the columns that hold any of the exposures, which no formula may use."""
    return tuple(name for exposure in exposures for name in exposure._value_columns)


def has_exposure_model(measured: Measured) -> bool:
    """Say whether the true value has a normal regression, which other variables can join."""
    from berkson.models.exposures.normal.measured import NormalErrors

    return type(measured) is NormalErrors and measured.classical is not None


def in_order(variables: Sequence[ErrorProne]) -> list[ErrorProne]:
    """Put first those without an exposure model, which cannot depend on the others."""
    return sorted(variables, key=lambda variable: has_exposure_model(variable.measured))


def join(
    exposures: Sequence[Exposure], measured: Sequence[Measured], table: pd.DataFrame
) -> tuple[Measured, tuple[ErrorProne, ...]]:
    """Let each exposure model depend on the variables before it. Returns the first and the rest."""
    if len(exposures) == 1:
        return measured[0], ()
    from berkson.models.exposures.grid.measured import GridErrors
    from berkson.models.exposures.normal.measured import NormalErrors
    from berkson.models.exposures.normal.measurements import with_earlier_values

    if any(isinstance(each, GridErrors) for each in measured):
        raise ModelError("A GridDistribution is for one error-prone variable, not several.")
    if measured[0].has_realizations or any(type(m) is not NormalErrors for m in measured[1:]):
        raise ModelError(
            "Several error-prone variables cannot be combined with dose realizations, and all but "
            "the first need a normal exposure model."
        )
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
        own = variable.measured
        if earlier and has_exposure_model(own):
            own = with_earlier_values(own, earlier, variable.name)
        joined[variable.prefix] = variable._replace(measured=own)
        earlier[variable.name] = own.values if isinstance(own, NormalErrors) else own.reported
    return joined[""].measured, tuple(joined[prefix] for prefix in prefixes[1:])


def with_reported_values(
    design: Terms, further: Sequence[ErrorProne], groups: np.ndarray | None
) -> Terms:
    """Return the outcome's covariates followed by the further variables as they were reported."""
    if not further:
        return design
    names = (*design.coefficients, *(variable.name for variable in further))
    columns = np.column_stack([design.covariates, *(v.measured.reported for v in further)])
    refuse_collinear(columns, names)
    terms = design._replace(coefficients=names, covariates=columns)
    return terms if groups is None else conditional_terms(terms, groups)


def further_prior_slots(further: Sequence[ErrorProne]) -> dict[str, PriorSlot]:
    """Return the priors of their error models."""
    return {
        variable.prefix + name: slot
        for variable in further
        for name, slot in variable.measured.prior_slots().items()
    }


def all_columns(first: Measured, further: Sequence[ErrorProne]) -> dict[str, pd.Series]:
    """Return every variable's columns. One of SDs may serve several, each in its own rows."""
    columns = dict(first.columns())
    for variable in further:
        for name, values in variable.measured.columns().items():
            has_gaps = name in columns and columns[name].hasnans
            columns[name] = columns[name].combine_first(values) if has_gaps else values
    return columns
