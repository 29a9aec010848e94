"""The profile likelihood and the SIMEX extrapolation."""

import math

import numpy as np
from matplotlib.axes import Axes
from scipy.interpolate import PchipInterpolator

from berkson.fit.result import Fit
from berkson.numerics.profile import CUTOFF
from berkson.plots.canvas import (
    axes_or_new,
    effect_label,
    legible,
    literal,
    log_x_axis,
    title,
    trace_group,
)


@legible
def profile_likelihood(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot twice the log-likelihood lost at each theta or slope, with the 95% cut-off.

    Parameters
    ----------
    fit : Fit
        From `maximum_likelihood` or `naive`, with the profile interval. Of a multinomial
        outcome's categories, the first is drawn.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    profile = trace_group(
        fit, "profile", "bk.maximum_likelihood or bk.naive with interval='profile'"
    )
    row = profile.attrs.get("row", "theta")
    log = profile[row.split("[")[0]].values[-1] == math.inf  # it then runs from 0 to infinity
    kept = slice(1, -1) if log else slice(None)
    theta, deviance = profile[row.split("[")[0]].values[kept], profile["deviance"].values[kept]
    estimate, lower, upper = fit.summary().loc[row, ["estimate", "lower", "upper"]]
    scaled, spaced = (np.log, np.geomspace) if log else (np.asarray, np.linspace)
    # The signed root of the deviance is nearly straight, so it interpolates well.
    root = PchipInterpolator(scaled(theta), np.sign(theta - estimate) * np.sqrt(deviance))
    grid = spaced(theta[0], theta[-1], 300)
    ax = axes_or_new(ax)
    color = ax.plot(grid, root(scaled(grid)) ** 2)[0].get_color()
    ax.axhline(CUTOFF, color="0.5", ls="--", lw=1, label="95% cut-off")
    span = np.clip([lower, upper], theta[0], theta[-1])
    floor = " (not reached)" if row in fit._lower_not_reached() else ""
    legend = f"95% interval, {lower:.3g}{floor} to {upper:.3g}"
    ax.axvspan(*span, color=color, alpha=0.12, lw=0, label=legend)
    marker = "<" if estimate < theta[0] else ">" if estimate == math.inf else "o"
    x = np.clip(estimate, theta[0], theta[-1])
    ax.plot(x, 0, marker, color=color, clip_on=False, label=f"estimate, {estimate:.3g}")
    if log:
        log_x_axis(ax, theta[0], theta[-1])
    top = max(min(deviance.max(), 3 * CUTOFF), 1.6 * CUTOFF)
    ax.set(
        ylim=(0, top),
        xlabel=_label(fit, row),
        ylabel="twice the log-likelihood lost",
        title=title(fit),
    )
    ax.legend(frameon=False, loc="upper center")
    return ax


@legible
def simex_extrapolation(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot theta or the slope against added classical error, and its extrapolation to no error.

    Parameters
    ----------
    fit : Fit
        From `simex`.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    extrapolated = trace_group(fit, "extrapolation", "bk.simex")
    row = extrapolated.attrs.get("row", "theta")
    curve = extrapolated[row.split("[")[0]]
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
        ylim=(0 if theta.min() >= 0 else None, None),
        xlabel="added variance, as a multiple of the classical error variance",
        ylabel=_label(fit, row).replace(" per unit", "\nper unit"),
        title=title(fit),
    )
    ax.legend(frameon=False)
    return ax


def _label(fit: Fit, row: str) -> str:
    return effect_label(fit._specification) + literal(f" ({row})" if "[" in row else "")
