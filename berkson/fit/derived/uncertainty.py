"""Carry a fit's uncertainty, whatever its form, over to functions of the parameters."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import xarray as xr
from scipy.special import ndtri

from berkson.data.errors import ModelError
from berkson.fit.derived.profiled import profile_limits, region_of
from berkson.fit.inference.bootstrap import percentile_limits
from berkson.fit.record import FitRecord
from berkson.models.dimensions import summary_names
from berkson.models.predictor import Predictor, PredictorDraws

_TAIL = 0.025
_LOPSIDED = 2.0  # the ratio of an interval's two arms
_STEP = 1e-4  # of a standard error
# Stands for infinity in arithmetic, where it may be multiplied by a dose of 0.
HUGE = 1e150
ALONG_A_CURVE = 7  # the results whose profile limits are searched for, if the rest lie between

# A *point* is a predictor's parameters end to end. A quantity takes one point a row, and returns
# one row of results for each.
type Quantity = Callable[[np.ndarray], np.ndarray]


class Interval(NamedTuple):
    """Estimates with their 95% limits."""

    estimate: np.ndarray
    median: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def parameter_rows(predictor: Predictor) -> list[str]:
    """Return the summary's row for each entry of a point."""
    dimensions = predictor.dimensions.items()
    return [row for name, axes in dimensions for row in summary_names(name, list(axes.values()))]


def predictor_at(
    predictor: Predictor, points: np.ndarray, exposure: np.ndarray, *, effect_only: bool = False
) -> np.ndarray:
    """Return eta by (point, category, row). Without categories that axis has length 1."""
    start, draws = 0, {}
    for name, axes in predictor.dimensions.items():
        shape = [len(labels) for labels in axes.values()]
        end = start + math.prod(shape)
        draws[name], start = points[:, start:end].reshape(-1, *shape), end
    stacked = PredictorDraws(predictor)
    eta = stacked.effect(draws, exposure) if effect_only else stacked(draws, exposure)
    return eta.reshape(len(points), -1, exposure.size)


def posterior_points(posterior: xr.Dataset, predictor: Predictor) -> np.ndarray:
    """Return one point for each draw, chain by chain."""
    draws = posterior.sizes["chain"] * posterior.sizes["draw"]
    parts = [
        posterior[name]
        .sel({axis: list(labels) for axis, labels in axes.items()})
        .transpose("chain", "draw", *axes)
        .to_numpy()
        .reshape(draws, -1)
        for name, axes in predictor.dimensions.items()
    ]
    return np.hstack(parts)


def from_draws(values: np.ndarray) -> Interval:
    """Return the mean, the median and the equal-tailed limits along the first axis."""
    return Interval(values.mean(axis=0), *np.quantile(values, [0.5, _TAIL, 1 - _TAIL], axis=0))


def sampled_points(fit: FitRecord, predictor: Predictor) -> np.ndarray | None:
    """Return the posterior draws or bootstrap replicates, if the fit has any."""
    if "posterior" in fit.trace.children:
        return posterior_points(fit.trace["posterior"].to_dataset(), predictor)
    group = fit.trace.children.get("bootstrap")
    if group is None or not group["estimate"].size:
        return None
    replicates = group["estimate"].sel(parameter=parameter_rows(predictor))
    return replicates.transpose(..., "parameter").to_numpy()


def interval(
    fit: FitRecord,
    predictor: Predictor,
    quantity: Quantity,
    back: Callable[[np.ndarray], np.ndarray],
    points: np.ndarray | None,
    searches: int = ALONG_A_CURVE,
) -> Interval:
    """Return the interval of ``back(quantity)``, given the fit's `sampled_points`.

    `back` is increasing, and `quantity` is on a scale where a normal approximation is reasonable.
    With no `searches`, that approximation is used even where the fit has profile intervals.
    """
    if points is not None and "posterior" in fit.trace.children:
        return from_draws(back(quantity(points)))
    rows = fit._summary.loc[parameter_rows(predictor)]
    if _has_only_the_effect(predictor):  # in which each result is monotone
        is_effect = rows.index.isin(predictor.effect_rows)
        ends = np.where(is_effect, rows[["estimate", "lower", "upper"]].T, 0.0)
        values = quantity(np.clip(ends, -HUGE, HUGE))
        estimate, lower, upper = values[0], values.min(axis=0), values.max(axis=0)
    else:
        point = finite_estimates(fit, predictor)
        estimate = quantity(point[None])[0]
        if points is not None:
            lower, upper = _percentiles(points, quantity)
        elif searches and (region := region_of(fit)):
            lower, upper = profile_limits(region, point.size, quantity, searches)
        else:
            lower, upper = _delta_method(fit, list(rows.index), point, quantity)
    return Interval(*map(back, (estimate, estimate, lower, upper)))


def _has_only_the_effect(predictor: Predictor) -> bool:
    """Say whether no other parameter counts, as in rows whose modifiers are all 0."""
    return len(predictor.dimensions.keys() - {"modifier"}) == 1 and not predictor.modifiers.any()


def far_from_normal(fit: FitRecord, predictor: Predictor) -> list[str]:
    """Return the rows of an effect with modifiers or a curve that no normal approximation suits.

    Their intervals are open or lopsided, or the effect is too weak for a factor of it to be known.
    """
    response, dimensions = predictor.response, predictor.dimensions
    if response.log_linear or not dimensions.keys() & {"theta2", "modifier"}:
        return []
    if _has_only_the_effect(predictor):
        return []
    rows = fit._summary.loc[parameter_rows(replace(predictor, coefficients=()))]
    below, above = rows["estimate"] - rows["lower"], rows["upper"] - rows["estimate"]
    poor = ~np.isfinite(below + above + rows["sd"])
    if "bootstrap" not in fit.trace.children:
        poor |= (above > _LOPSIDED * below) | (below > _LOPSIDED * above)
        if not response.theta2_power or not response.polynomial:
            weak = rows["estimate"].abs() < 2 * rows["sd"]
            poor |= weak & rows.index.isin(predictor.effect_rows)
    return list(rows.index[poor])


def finite_estimates(fit: FitRecord, predictor: Predictor) -> np.ndarray:
    """Return the estimate as a point."""
    estimates = fit._summary.loc[parameter_rows(predictor), "estimate"]
    if len(unknown := estimates.index[~np.isfinite(estimates)]):
        raise ModelError(
            f"This needs {unknown[0]}, whose estimate is not finite. See the fit's warnings, and "
            "simplify the model or use bk.sample."
        )
    return estimates.to_numpy()


def _percentiles(points: np.ndarray, quantity: Quantity) -> tuple[np.ndarray, np.ndarray]:
    """Count a replicate that failed or is infinite as lying beyond both limits."""
    usable = np.isfinite(points).all(axis=1)
    values = quantity(np.where(usable[:, None], points, 0.0))
    values[~usable] = np.nan
    return percentile_limits(values)


def _delta_method(
    fit: FitRecord, names: list[str], point: np.ndarray, quantity: Quantity
) -> tuple[np.ndarray, np.ndarray]:
    """Give no limits to a result that depends on a parameter without a standard error."""
    covariance = _covariance(fit, names, point)
    known = np.isfinite(covariance.diagonal())
    sd = np.sqrt(np.where(known, covariance.diagonal(), 0))
    steps = _STEP * np.where(sd > 0, sd, np.abs(point) + _STEP)
    changes = quantity(point + np.diag(steps)) - quantity(point - np.diag(steps))
    gradient = np.moveaxis(changes, 0, -1) / (2 * steps)
    used = gradient[..., known]
    variance = np.sum(used @ covariance[np.ix_(known, known)] * used, axis=-1)
    reach = -ndtri(_TAIL) * np.sqrt(np.maximum(variance, 0))
    reach = np.where(gradient[..., ~known].any(axis=-1), np.inf, reach)
    estimate = quantity(point[None])[0]
    return estimate - reach, estimate + reach


def _covariance(fit: FitRecord, names: list[str], point: np.ndarray) -> np.ndarray:
    if "wald" not in fit.trace.children:
        return np.diag(np.full(len(names), np.inf))
    stored, scale = fit.trace["wald"]["covariance"], np.ones(len(names))
    if "log_theta" in stored["row"] and "theta" not in stored["row"]:
        names, scale[0] = ["log_theta", *names[1:]], point[0] or 1.0
    return stored.sel(row=names, column=names).to_numpy() * np.outer(scale, scale)
