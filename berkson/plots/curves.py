"""The profile likelihood, the dose response and the SIMEX extrapolation."""

import math
from numbers import Real

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from berkson.data.errors import ModelError
from berkson.fit.likelihood.profile import CUTOFF
from berkson.fit.names import method_name
from berkson.fit.result import Fit
from berkson.plots.canvas import (
    THETA,
    axes_or_new,
    literal,
    log_x_axis,
    require_fit,
    title,
    trace_group,
)


def profile_likelihood(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot twice the log-likelihood lost at each theta, with the cut-off of the 95% interval.

    Parameters
    ----------
    fit : Fit
        From `maximum_likelihood` or `naive`, with the profile interval.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    profile = trace_group(
        fit, "profile", "bk.maximum_likelihood or bk.naive with interval='profile'"
    )
    theta, deviance = profile["theta"].values[1:-1], profile["deviance"].values[1:-1]
    estimate, lower, upper = fit.summary().loc["theta", ["estimate", "lower", "upper"]]
    # The signed root of the deviance is nearly straight, so it interpolates well.
    root = PchipInterpolator(np.log(theta), np.sign(theta - estimate) * np.sqrt(deviance))
    grid = np.geomspace(theta[0], theta[-1], 300)
    ax = axes_or_new(ax)
    color = ax.plot(grid, root(np.log(grid)) ** 2)[0].get_color()
    ax.axhline(CUTOFF, color="0.5", ls="--", lw=1, label="95% cut-off")
    span = np.clip([lower, upper], theta[0], theta[-1])
    legend = f"95% interval, {lower:.3g} to {upper:.3g}"
    ax.axvspan(*span, color=color, alpha=0.12, lw=0, label=legend)
    marker = "<" if estimate == 0 else ">" if estimate == math.inf else "o"
    x = np.clip(estimate, theta[0], theta[-1])
    ax.plot(x, 0, marker, color=color, clip_on=False, label=f"estimate, {estimate:.3g}")
    log_x_axis(ax, theta[0], theta[-1])
    top = max(min(deviance.max(), 3 * CUTOFF), 1.6 * CUTOFF)
    ax.set(ylim=(0, top), xlabel=THETA, ylabel="twice the log-likelihood lost", title=title(fit))
    ax.legend(frameon=False, loc="upper center")
    return ax


def dose_response(fit: Fit, *, max_dose: float | None = None, ax: Axes | None = None) -> Axes:
    """Plot the odds ratio against true dose, with its 95% band.

    Parameters
    ----------
    fit : Fit
        From any estimator. For `sample` the line is the posterior median.
    max_dose : float, optional
        The default is the 99th percentile of the doses above 0. A loaded fit does not hold the
        doses, and is drawn up to an odds ratio of about 5.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit)
    theta, lower, upper = fit.summary().loc["theta", ["median", "lower", "upper"]]
    typical = next((value for value in (theta, upper, lower) if 0 < value < math.inf), 1.0)
    if max_dose is None and fit._model is not None:
        doses = fit._model._reported_dose
        max_dose = float(np.quantile(doses[doses > 0], 0.99))
    elif max_dose is None:
        max_dose = 4 / typical
    elif not (isinstance(max_dose, Real) and 0 < max_dose < math.inf):
        raise ModelError(f"max_dose must be a positive number, not {max_dose!r}.")
    steepest = upper if 0 < upper < math.inf else 3 * typical
    dose, top = np.array([0, max_dose]), 1 + 1.05 * steepest * max_dose

    def odds_ratio(slope: float) -> np.ndarray:
        return 1 + min(slope, 1e4 * steepest) * dose  # an infinite slope is drawn upright

    ax = axes_or_new(ax)
    name = "posterior median" if fit.method == "sample" else method_name(fit.method)
    color = ax.plot(dose, odds_ratio(theta), label=f"{name}, θ = {theta:.3g}")[0].get_color()
    band = f"95% band, θ from {lower:.3g} to {upper:.3g}"
    ax.fill_between(
        dose, odds_ratio(lower), odds_ratio(upper), color=color, alpha=0.15, lw=0, label=band
    )
    ax.axhline(1, color="0.5", ls="--", lw=1, zorder=0)
    kind = "dose" if fit.method == "naive" else "true dose"
    ax.set(
        xlim=(0, max_dose),
        ylim=(0, top),
        xlabel=f"{kind}, in the unit of {literal(fit.specification['exposure']['dose'])}",
        ylabel="odds ratio against dose 0",
        title=title(fit),
    )
    ax.legend(frameon=False, loc="upper left")
    return ax


def simex_extrapolation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot theta against added classical error, and its extrapolation to no error.

    Parameters
    ----------
    fit : Fit
        From `simex`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    curve = trace_group(fit, "extrapolation", "bk.simex")["theta"]
    averages = trace_group(fit, "simulations", "bk.simex")["average"]
    added, theta = curve["added_variance"].values, curve.values
    ax = axes_or_new(ax)
    color = ax.plot(added[added > -1e-9], theta[added > -1e-9])[0].get_color()
    legend = f"{fit.settings['extrapolant']} extrapolation"
    ax.plot(added[added < 1e-9], theta[added < 1e-9], "--", color=color, label=legend)
    ax.plot(
        averages["added_variance"], averages, "o", color=color, label="average over simulations"
    )
    ax.plot(-1, theta[0], "*", color="C3", ms=12, label=f"SIMEX estimate, {theta[0]:.3g}")
    finite = [value for value in averages.values if 0 < value < math.inf]
    if theta[0] == math.inf and finite:
        ax.set_ylim(top=10 * max(finite))
    ax.set(
        xlim=(-1.15, added[-1] + 0.15),
        ylim=(0, None),
        xlabel="added variance, as a multiple of the classical error variance",
        ylabel=THETA,
        title=title(fit),
    )
    ax.legend(frameon=False)
    return ax
