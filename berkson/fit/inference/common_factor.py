"""A factor that is common to everyone's true dose.

The data cannot tell it from the dose's coefficients: with the factor F, one that is per dose to the
power p is estimated as itself times F ** p. So a fit leaves F out, and this puts it back.
"""

import math

import numpy as np
import xarray as xr

from berkson.fit.inference.likelihood import Inference
from berkson.fit.inference.peak import Peak
from berkson.fit.inference.wald import wald_rows
from berkson.models.problem import Problem
from berkson.numerics.profile import CUTOFF
from berkson.numerics.signed_root import SignedRoot
from berkson.numerics.space import Space

_ERRORS = np.linspace(-4, 4, 1601)  # of log F, in SDs
_REACH = 3.0


def common_log_sds(problem: Problem, space: Space) -> np.ndarray:
    """Return the SD of the log of the factor by which each parameter is uncertain."""
    response = problem.predictor.response
    single, double = response.unit_excess(np.array([1.0, 2.0]))
    powers = dict.fromkeys(space.layout, 0.0) | {
        response.effect: math.log2(double / single),
        "theta2": response.theta2_power,
        "modifier": float(response.log_linear),
    }
    return problem.measured.common_log_gsd * space.join(powers)


def allow_for_common_factor(problem: Problem, peak: Peak, found: Inference) -> None:
    """Widen a likelihood's standard errors and intervals. Log F is profiled, under its normal."""
    if not problem.measured.common_log_gsd:
        return
    space, summary = peak.target.space, found.summary
    log_sds, estimate = common_log_sds(problem, space), summary["estimate"].to_numpy()
    change = log_sds * np.where(np.isfinite(estimate), estimate, 0.0)
    widened = wald_rows(space, estimate, np.hypot(summary["sd"].to_numpy(), change))
    scaled = (change != 0) & np.isfinite(summary["sd"])
    summary.loc[scaled, "sd"] = widened["sd"]
    scaled &= ~summary.index.isin(list(peak.limits))
    summary.loc[scaled, ["lower", "upper"]] = widened[["lower", "upper"]]

    covariance = found.groups["wald"]["covariance"]
    change = change[: len(covariance)]
    if covariance["row"][0] == "log_theta":
        change[0] = log_sds[0]
    covariance.data = covariance.to_numpy() + np.outer(change, change)

    for name, limits in peak.limits.items():
        entry = space.names.index(name)
        if log_sds[entry]:
            root = SignedRoot(peak.profiles[name], limits, space.sizes[entry], _REACH)
            ends = _limits(root, limits, space.sizes[entry], log_sds[entry])
            summary.loc[name, ["lower", "upper"]] = ends
            if not entry:
                found.groups["profile"] = _curve(found.groups["profile"], root, ends, log_sds[0])
    found.remarks.notes.append(
        "The intervals include the factor common to everyone, about which the data say nothing."
    )


def _limits(
    root: SignedRoot, limits: tuple[float, float], size: float, log_sd: float
) -> tuple[float, float]:
    """Stretch each value within the limits by as much as is left of the cut-off."""
    low, high = np.arcsinh(np.clip(limits, -1e9 * size, 1e9 * size) / size)
    values = size * np.sinh(np.linspace(low, high, 4001))
    stretch = np.exp(log_sd * np.sqrt(np.maximum(CUTOFF - root(values) ** 2, 0)))
    reached = np.concatenate([values * stretch, values / stretch, limits])
    return float(reached.min()), float(reached.max())


def _curve(
    old: xr.Dataset, root: SignedRoot, ends: tuple[float, float], log_sd: float
) -> xr.Dataset:
    (axis,) = old["deviance"].dims
    marks = np.outer(ends, np.exp(log_sd * np.array([-0.5, 0, 0.5]))).ravel()
    values = np.union1d(old[axis], marks[np.isfinite(marks)])
    deviances = np.min(root(values[:, None] * np.exp(log_sd * _ERRORS)) ** 2 + _ERRORS**2, axis=1)
    # No factor moves 0 or infinity, which may lie beyond the root's reach.
    fixed = (values == 0) | np.isinf(values)
    deviances[fixed] = old["deviance"].reindex({axis: values[fixed]}, fill_value=0.0)
    return xr.Dataset({"deviance": (axis, deviances)}, {axis: values}, old.attrs)
