"""Normal-theory intervals, and the covariance behind them."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from berkson.models.exposures.latent import Latent
from berkson.models.format1 import has_short_layout
from berkson.models.problem import Problem
from berkson.numerics.curvature import Curvature
from berkson.numerics.profile import CUTOFF
from berkson.numerics.space import Space, Values


def summary_rows(
    names: Sequence[str], estimate: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    """Lay out rows of a summary."""
    values = np.column_stack([estimate, sd, estimate, lower, upper])
    return pd.DataFrame(values, list(names), ["estimate", "sd", "median", "lower", "upper"])


def on_log_scale(space: Space) -> np.ndarray:
    """Say which entries have their Wald intervals on the log scale: thetas that are at least 0."""
    return (space.least == 0) & np.isfinite(space.greatest)


def wald_rows(space: Space, estimate: np.ndarray, sd: np.ndarray) -> pd.DataFrame:
    """Return normal-theory intervals. Those of SDs and variances stop at 0."""
    known = np.isfinite(sd)
    reach = np.where(known, CUTOFF**0.5 * sd, 0.0)
    lower = np.where(known, estimate - reach, -np.inf)
    upper = np.where(known, estimate + reach, np.inf)
    logged = on_log_scale(space) & known
    factor = np.exp(np.minimum(reach[logged] / estimate[logged], 300))
    lower[logged], upper[logged] = estimate[logged] / factor, estimate[logged] * factor
    upper[upper > space.greatest] = np.inf
    stops_at_zero = space.least >= 0
    stops_at_zero[space.layout.get("theta2", slice(0))] = False  # going below 0 draws a warning
    lower[stops_at_zero] = np.maximum(lower[stops_at_zero], 0.0)
    return summary_rows(space.names, estimate, sd, lower, upper)


def wald_summary(curvature: Curvature, latent: Latent | None = None) -> pd.DataFrame:
    """Return every row. A stratum's entry that was held has the first stage's standard error."""
    space, sd = curvature.target.space, curvature.sd
    if latent is not None and np.isinf(local := sd[space.common :]).any():
        first_stage = latent.standard_errors(space.values(curvature.best.point))
        sd[space.common :] = np.where(np.isinf(local), first_stage, local)
    return wald_rows(space, curvature.estimates(), sd)


def first_stage_rows(latent: Latent, values: Values) -> list[pd.DataFrame]:
    """Return the rows of the error model, from the measurements alone, if there are any."""
    if not latent.blocks:
        return []
    space = Space(latent.blocks)
    return [wald_rows(space, space.reported(space.point(values)), latent.standard_errors(values))]


def covariance_group(names: Sequence[str], covariance: np.ndarray) -> xr.Dataset:
    """Return the trace's group ``wald``."""
    labels = {"row": list(names), "column": list(names)}
    return xr.Dataset({"covariance": (("row", "column"), covariance)}, labels)


def wald_group(problem: Problem, space: Space, curvature: Curvature | None) -> xr.Dataset:
    """Return that of a maximum. Without a curvature, no entry has a standard error."""
    short = has_short_layout(problem)
    names = space.names[: space.common if short else None]
    covariance = np.diag(np.full(len(names), np.inf))
    if curvature is not None:
        covariance = curvature.covariance(strata=not short)
        if short and np.isfinite(covariance[0, 0]):
            theta = curvature.estimates()[0]
            covariance[0] /= theta
            covariance[:, 0] /= theta
    group = covariance_group(["log_theta", *names[1:]] if short else names, covariance)
    return group.assign_attrs(interval_scale="log" if on_log_scale(space)[0] else "natural")
