"""Relative and absolute risk at stated true exposures and covariates."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.columns import column, matching_columns, numbers, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.fit.derived.profiled import region_of
from berkson.fit.derived.uncertainty import (
    ALONG_A_CURVE,
    HUGE,
    Interval,
    far_from_normal,
    interval,
    parameter_rows,
    predictor_at,
    sampled_points,
)
from berkson.fit.record import FitRecord
from berkson.models.families import FAMILIES
from berkson.models.formula.design import Terms
from berkson.models.formula.new_rows import NEEDS_PEOPLE, terms_at
from berkson.models.options import number, one_of
from berkson.models.predictor import Predictor
from berkson.models.responses import RESPONSES
from berkson.models.specification import (
    exposure_name,
    has_baseline,
    is_additive,
    outcome_categories,
)
from berkson.numerics.array_math import chunks

_VALUES_AT_ONCE = 2**22
# Below this, a relative risk has been held at its floor.
_NO_RISK = -100.0
_MOST_PROFILED = 50  # rows, each of which takes a few searches
_ENDLESS = 1e5  # a search for a limit that gets to this relative risk has found none


def predict(
    fit: FitRecord, data: pd.DataFrame | None, exposure: Any, scale: str, reference: Any
) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of `Fit.predict`, and any doubts about it."""
    spec = fit._specification
    family = FAMILIES[spec["family"]]
    one_of("scale", scale, ("relative", "absolute"))
    absolute, reference = scale == "absolute", checked_reference(spec, reference)
    if absolute and not has_baseline(spec):
        cause = "A case-control study" if family.risk else f"family={spec['family']!r}"
        raise ModelError(
            f"{cause} does not estimate the baseline, so there is no absolute risk. Use "
            "scale='relative'."
        )
    if absolute and reference:
        raise ModelError("reference applies only to scale='relative'.")
    table, values = _rows(spec, data, exposure)
    predictor = predictor_for(fit, table, absolute=absolute)
    searches = values.size * (1 + len(predictor.categories)) * (values.size <= _MOST_PROFILED)
    found = curve(fit, predictor, values, None if absolute else reference, searches)
    columns = {name: part.T.ravel() for name, part in found._asdict().items()}
    each = found.estimate.shape[0]
    result = pd.DataFrame({"exposure": values.repeat(each), **columns}, table.index.repeat(each))
    if predictor.categories:
        labels = [spec["data"]["reference"]] * absolute + list(predictor.categories)
        result.insert(1, "category", labels * len(table))
    result.columns.name = family.risk if absolute else family.contrast
    doubts = _doubts(fit, predictor, values, result)
    if "posterior" not in fit.trace.children and not (searches and region_of(fit)):
        doubts += _approximation_doubts(fit, predictor)
    return result, doubts


def checked_reference(spec: dict[str, Any], reference: object) -> float:
    """Return the exposure with which others are compared. A dose is at least 0."""
    return number("reference", reference, -np.inf if is_additive(spec) else 0)


def _rows(spec: dict[str, Any], data: Any, exposure: Any) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the table and its exposures. A table of one row serves any number of them."""
    table = as_table(data)
    if exposure is None and not matching_columns(table, exposure := exposure_name(spec)):
        raise ModelError(
            "Give the true exposures at which to predict: exposure=[0, 0.5, 1], or the name of a "
            "column of the data."
        )
    if isinstance(exposure, str):
        given = column(table, exposure, "exposure")
    elif not (cells := np.array(exposure, object, ndmin=1)).size or any(map(np.ndim, cells)):
        raise ModelError("exposure must be a number, a list of numbers or a column's name.")
    else:
        given = pd.Series(np.atleast_1d(exposure), name="exposure")
    values = numbers(given)
    if not is_additive(spec):
        refuse_rows(given, values < 0, "has negative doses", "A true dose is at least 0.")
    if len(table) == 1 and values.size > 1:
        table = table.iloc[[0] * values.size].reset_index(drop=True)
    if values.size not in (1, len(table)):
        raise DataError(
            f"There are {values.size:,} exposures for {len(table):,} rows. Give one for each row, "
            "or one row for all."
        )
    return table, np.broadcast_to(values, len(table))


def as_table(data: Any) -> pd.DataFrame:
    """Return covariates given as a DataFrame, a dict of values or of lists, or None."""
    if data is None or isinstance(data, dict):
        rows = max((np.size(values) for values in (data or {}).values()), default=1)
        try:
            data = pd.DataFrame(data) if rows > 1 else pd.DataFrame(data, [0])
        except ValueError as error:
            raise DataError(f"The covariates do not make a table: {error}.") from error
    if not isinstance(data, pd.DataFrame) or not len(data):
        raise DataError("Give the covariates as a DataFrame with at least one row, or as a dict.")
    return data


def predictor_for(fit: FitRecord, table: pd.DataFrame, *, absolute: bool = False) -> Predictor:
    """Return the fit's predictor for new rows. Only absolute risk needs the covariates."""
    spec, problem = fit._specification, fit._problem
    # A fit from a study's checkpoint has the user's model, but the file's specification.
    trusted = problem is not None and not problem.loaded and spec["formula"] == problem.formula
    design = modifiers = Terms((), np.zeros((len(table), 0)), {})
    if absolute:
        fitted = problem.design if problem else None
        design = terms_at(spec["formula"], table, fitted, trusted=trusted, has_outcome=True)
        for name in map(exposure_name, spec.get("further", ())):
            true = numbers(column(table, name, "covariate"))
            columns = np.column_stack([design.covariates, true])
            design = Terms((*design.coefficients, name), columns, {})
    if text := spec.get("modifiers"):
        fitted = problem.terms[text] if problem else None
        modifiers = terms_at(text, table, fitted, trusted=trusted, has_outcome=False)
        modifiers = modifiers.without_intercept()
    predictor = replace(
        unmodified_predictor(spec, len(table)),
        covariates=design.covariates,
        coefficients=design.coefficients,
        modifiers=modifiers.covariates,
        modifier_terms=modifiers.coefficients,
    )
    if lacking := [row for row in parameter_rows(predictor) if row not in fit._summary.index]:
        raise ModelError(
            f"The fit has no parameter {lacking[0]!r}, probably because that column was fitted as "
            f"categories, and this fit does not hold them. {NEEDS_PEOPLE}"
        )
    return predictor


def unmodified_predictor(spec: dict[str, Any], rows: int) -> Predictor:
    """Return the exposure's effect alone, where every term of the modifiers is 0."""
    none, response = np.zeros((rows, 0)), RESPONSES[spec["response"]]
    return Predictor(
        response, is_additive(spec), none, (), none, (), outcome_categories(spec), highest=None
    )


def curve(
    fit: FitRecord,
    predictor: Predictor,
    exposure: np.ndarray,
    reference: float | None,
    searches: int = ALONG_A_CURVE,
) -> Interval:
    """Return risk relative to that at `reference`, or else absolute, by (category, row)."""
    points, parts = sampled_points(fit, predictor), []
    each = len(parameter_rows(predictor)) if points is None else len(points)
    for rows in chunks(exposure.size, each * (1 + len(predictor.categories)), _VALUES_AT_ONCE):
        some = predictor.take(np.arange(exposure.size)[rows])
        with np.errstate(over="ignore"):
            parts.append(_interval(fit, some, exposure[rows], reference, points, searches))
    values = np.concatenate(parts, axis=-1)
    return Interval(*np.where(np.abs(values) > HUGE**0.5, np.copysign(np.inf, values), values))


def _interval(
    fit: FitRecord,
    predictor: Predictor,
    exposure: np.ndarray,
    reference: float | None,
    points: np.ndarray | None,
    searches: int,
) -> Interval:
    family = FAMILIES[fit._specification["family"]]

    def linked_risk(points: np.ndarray) -> np.ndarray:
        return family.linked_risk(predictor_at(predictor, points, exposure))

    def contrast(points: np.ndarray) -> np.ndarray:
        baseline = predictor_at(predictor, points, np.full(exposure.size, reference))
        return predictor_at(predictor, points, exposure) - baseline

    def ratio(change: np.ndarray) -> np.ndarray:
        return change if family.additive else np.where(change > _NO_RISK, np.exp(change), 0.0)

    if reference is None:
        return interval(fit, predictor, linked_risk, family.inverse_link, points, searches)
    found = interval(fit, predictor, contrast, ratio, points, searches)
    if family.additive or not (searches and region_of(fit)):
        return found
    endless = found.upper > _ENDLESS * np.maximum(found.estimate, 1)
    return found._replace(upper=np.where(endless, np.inf, found.upper))


def _approximation_doubts(fit: FitRecord, predictor: Predictor) -> list[str]:
    if not (rows := far_from_normal(fit, predictor)):
        return []
    kind = "bootstrap" if "bootstrap" in fit.trace.children else "Wald"
    return [
        f"The {kind} interval of a prediction is unreliable here, as the likelihood is far from "
        f"normal in {', '.join(rows)}. Use bk.sample. bk.maximum_likelihood gives profile "
        f"intervals for up to {_MOST_PROFILED} rows at a time, if the fit has interval='profile', "
        "holds its person-level data and has no common_gsd."
    ]


def _doubts(
    fit: FitRecord, predictor: Predictor, exposure: np.ndarray, result: pd.DataFrame
) -> list[str]:
    doubts = []
    if not predictor.additive:
        centre = fit._summary.loc[parameter_rows(predictor), "median"].to_numpy()
        effect = predictor_at(predictor, centre.clip(max=HUGE)[None], exposure, effect_only=True)
        if (beyond := (effect[0] < _NO_RISK).any(axis=0)).any():
            doubts.append(
                f"At an exposure of {exposure[beyond].min():g} the fitted relative risk would be "
                "negative, so the model does not hold there. It is shown as 0, and its interval "
                "means nothing."
            )
    any_probability = (result["lower"] == 0) & (result["upper"] == 1)
    if np.isinf(result["upper"]).any() or any_probability.any():
        doubts.append(
            "Some predictions have no finite limit, because a parameter behind them has none or "
            "has no standard error. See the fit's warnings and notes, or use bk.sample."
        )
    return doubts
