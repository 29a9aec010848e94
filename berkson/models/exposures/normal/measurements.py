"""Read measurements, true values, stated SDs and the exposure model, and check the design."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from berkson.data.columns import column, numbers, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.data.spelled_numbers import read_numbers
from berkson.models.exposures.base import ReadContext
from berkson.models.exposures.normal.parts import ClassicalPart, ColumnNames
from berkson.models.priors.distributions import SD_PRIORS, HalfCauchy, InverseGamma

type StatedSD = float | str | InverseGamma | HalfCauchy


def checked_sd(name: str, value: object) -> StatedSD:
    """Return the argument `name`, with a number as a plain float."""
    if isinstance(value, (str, *SD_PRIORS)):
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    raise ModelError(
        f"{name} must be a standard deviation of at least 0, a column of them, or a prior "
        f"(bk.priors.InverseGamma or HalfCauchy), not {value!r}."
    )


def missing_sds(
    stated: StatedSD | None, table: pd.DataFrame, needed: np.ndarray
) -> dict[str, np.ndarray]:
    """Say which rows need a value in a column of SDs and lack it."""
    if not isinstance(stated, str):
        return {}
    return {stated: read_numbers(column(table, stated, "SD")).missing & needed}


def known_sds(
    stated: StatedSD | None, table: pd.DataFrame, needed: np.ndarray
) -> np.ndarray | None:
    """Return each row's SD, NaN where it is not needed, or None if it is to be estimated."""
    if not isinstance(stated, str | float):
        return None
    sds = np.full(len(table), np.nan)
    if isinstance(stated, float):
        sds[needed] = stated
        return sds
    values = column(table, stated, "SD")[needed]
    sds[needed] = numbers(values)
    refuse_rows(values, sds[needed] < 0, "has negative SDs", "Check for missing-value codes.")
    return sds


def filled_rows(table: pd.DataFrame, names: tuple[str, ...]) -> np.ndarray:
    """Say which rows have a value in any of the columns."""
    filled = [~read_numbers(column(table, name, "exposure")).missing for name in names]
    return np.logical_or.reduce(filled)


def read_values(values: pd.Series, multiplicative: bool, *, gaps: bool) -> np.ndarray:
    """Return a column of exposures, with NaN for a missing one if `gaps` are allowed."""
    read = np.full(len(values), np.nan)
    filled = ~read_numbers(values).missing if gaps else np.ones(len(values), bool)
    if filled.any():
        read[filled] = numbers(values[filled])
    refuse_rows(
        values,
        multiplicative & (read <= 0),
        "has values of 0 or less",
        "A multiplicative error needs positive values, not their logs. Check for missing-value "
        "codes.",
    )
    return read


def read_classical(
    table: pd.DataFrame,
    context: ReadContext,
    *,
    replicates: tuple[str, ...],
    sd: StatedSD | None,
    true: str | None,
    exposure: str | None,
    multiplicative: bool,
) -> tuple[np.ndarray, ClassicalPart, dict[str, pd.Series]]:
    """Return each row's reported value on the working scale, the arrays, and the columns."""
    series = {name: column(table, name, "exposure") for name in replicates}
    if true is not None:
        series[true] = column(table, true, "true exposure")
    if len({values.name for values in series.values()}) < len(replicates) + (true is not None):
        raise ModelError("A column is named twice among the measurements and true values.")
    read = {name: read_values(values, multiplicative, gaps=True) for name, values in series.items()}
    columns = {name: pd.Series(values) for name, values in read.items()}
    if multiplicative:
        read = {name: np.log(values) for name, values in read.items()}

    each = np.column_stack([read[name] for name in replicates])
    counts = np.sum(~np.isnan(each), axis=1)
    measured = counts > 0
    if not measured.any():
        raise DataError(f"Column {replicates[0]!r} has no values. Check that it is the right one.")
    means = np.nansum(each, axis=1) / np.maximum(counts, 1)
    within = np.nansum((each - means[:, None]) ** 2, axis=1)
    known = np.full(len(table), np.nan) if true is None else read[true]
    values = np.where(measured, means, known)

    sds = known_sds(sd, table, measured)
    if sds is not None:
        if isinstance(sd, str):
            columns[sd] = pd.Series(sds)
        exact = sds == 0
        copies = np.column_stack([each, known])
        refuse_rows(
            series[replicates[0]],
            exact & (np.fmax.reduce(copies, axis=1) > np.fmin.reduce(copies, axis=1)),
            "disagrees with a replicate or true value, though the error's SD is 0",
            "Give an SD above 0, or leave it out to have it estimated.",
        )
        known = np.where(exact, means, known)
        counts, means, within = (array * ~exact for array in (counts, means, within))
        sds = np.where(counts > 0, sds, 1.0)
    prior = sd if isinstance(sd, SD_PRIORS) else None
    names = ColumnNames(replicates, true, sd if isinstance(sd, str) else None)
    part = ClassicalPart(
        counts, means, within, sds, known, *_design(context, exposure, len(table)), names, prior
    )
    part.require_exposure_model(replicates[0])
    if sd is None:
        _require_error_variance(part, replicates[0])
    return np.where(part.seen, values, part.design @ part.least_squares[0]), part, columns


def _design(context: ReadContext, exposure: str | None, rows: int) -> tuple[np.ndarray, tuple]:
    """Return the exposure model's covariates: by default the outcome's, with an intercept."""
    if exposure is not None:
        terms = context.terms(exposure)
        if not terms.coefficients:
            raise ModelError("The exposure model has no terms. Keep the intercept: exposure='1'.")
        return terms.covariates, terms.coefficients
    ones = np.ones((rows, 1))
    if context.covariates is None or not context.covariates.coefficients:
        return ones, ("Intercept",)
    names, design, _ = context.covariates
    scaled = design / np.abs(design).max(axis=0)
    if "Intercept" in names or np.allclose(scaled @ np.linalg.lstsq(scaled, ones)[0], 1, 0, 1e-8):
        return design, names
    return np.column_stack([ones, design]), ("Intercept", *names)


def _require_error_variance(part: ClassicalPart, name: str) -> None:
    if not part.error_freedom.any():
        raise ModelError(
            f"Nothing shows how large the error in {name!r} is: no row has two measurements, or a "
            "measurement and a true value. Supply the error's SD (sd=, as a number, a column or a "
            "prior), columns of replicates, or a column of true values for some rows (true=)."
        )
    if part.error_squares.sum() <= 1e-24 * np.sum(part.best**2):
        raise DataError(
            f"The replicates or true values of {name!r} always equal it, so they show no error. "
            "Check that they are not copies, or give sd=."
        )
