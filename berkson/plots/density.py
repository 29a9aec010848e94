"""The posterior density of theta: Figures 1 and 2 of Li et al."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from berkson.data.errors import ModelError
from berkson.fit.availability import method_name
from berkson.fit.headline import skewed_effects
from berkson.fit.result import Fit
from berkson.models.specification import effect_rows, is_additive
from berkson.plots.canvas import (
    axes_or_new,
    effect_label,
    legible,
    literal,
    require_model_fit,
    title,
    trace_group,
)

_BINS = 1000
_SHOWN = 0.99  # of the posterior


@legible
def posterior_density(
    fit: Fit | Mapping[str, Fit], *, likelihood: Fit | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the posterior density of theta or the slope, with its median (circle) and mean (square).

    Parameters
    ----------
    fit : Fit or dict of Fit
        From `sample`. A dict draws one labelled curve for each fit, and a multinomial outcome
        one for each category.
    likelihood : Fit, optional
        A fit by another estimator, whose estimate is marked with a star.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    fits = dict(fit) if isinstance(fit, Mapping) else {"": fit}
    if not fits:
        raise ModelError("There are no fits to plot.")
    draws = {
        ", ".join(filter(None, (str(label), row if "[" in row else ""))): values.ravel()
        for label, each in fits.items()
        for row, values in effect_draws(each).items()
    }
    first = next(iter(fits.values()))
    rows = effect_rows(first._specification)
    if likelihood is not None:
        require_model_fit(likelihood)
    for other in filter(None, (*fits.values(), likelihood)):
        if (found := effect_rows(other._specification)) != rows:
            raise ModelError(
                f"One fit estimates {', '.join(rows)} and another {', '.join(found)}, which "
                "cannot share an axis. Plot them apart."
            )
    ax, single = axes_or_new(ax), len(draws) == 1
    signed = is_additive(first._specification) or any(x.min() < 0 for x in draws.values())
    curves = {label: _density(values, signed) for label, values in draws.items()}
    advice = " (skewed: report this)" if any(map(skewed_effects, fits.values())) else ""
    for label, values in draws.items():
        theta, density = curves[label]
        color = ax.plot(theta, density, label=literal(label) or None)[0].get_color()
        if single:
            lower, upper = np.quantile(values, [0.025, 0.975])
            inside = (lower <= theta) & (theta <= upper)
            legend = f"95% interval, {lower:.3g} to {upper:.3g}"
            ax.fill_between(
                theta, density, where=inside, color=color, alpha=0.15, lw=0, label=legend
            )
        for name, value, marker, remark in (
            ("median", np.median(values), "o", advice),
            ("mean", values.mean(), "s", ""),
        ):
            legend = f"posterior {name}, {value:.3g}{remark}" if single else "_"
            height = np.interp(value, theta, density)
            ax.plot(value, height, marker, color=color, mfc="white", label=legend)
    if not single:
        ax.plot([], [], "ko", mfc="white", label=f"posterior median{advice}")
        ax.plot([], [], "ks", mfc="white", label="posterior mean")
    right = max(np.quantile(values, _SHOWN) for values in draws.values())
    left = min(np.quantile(values, 1 - _SHOWN) for values in draws.values()) if signed else 0
    margin = (right - left) / 6 if signed else 0
    left, right = left - margin, right + margin
    if likelihood is not None:
        estimates = likelihood.summary().loc[rows, "estimate"]
        marks = [
            (x, xy) for x, xy in zip(estimates, curves.values(), strict=False) if math.isfinite(x)
        ]
        shown, heights = [x for x, _ in marks], [np.interp(x, *xy, right=0) for x, xy in marks]
        legend = ", ".join([method_name(likelihood.method), *(f"{x:.3g}" for x in estimates)])
        ax.plot(shown, heights, "*", color="C3", ms=12, clip_on=False, label=legend)
        right = max([right, *(value + (value - left) / 20 for value in shown)])
        left = min([left, *(value - margin for value in shown)])
    label = effect_label(first._specification)
    ax.set(xlim=(left, right), ylim=(0, None), xlabel=label, ylabel="posterior density")
    if signed or not single:  # the peak may lie under the legend
        ax.set_ylim(top=1.35 * ax.get_ylim()[1])
    if len(fits) == 1:
        ax.set_title(title(first))
    ax.legend(frameon=False, loc="upper right")
    return ax


def effect_draws(fit: Fit) -> dict[str, np.ndarray]:
    """Return the (chain, draw) values of theta or the slope, by their rows in the summary."""
    posterior, rows = trace_group(fit, "posterior", "bk.sample"), effect_rows(fit._specification)
    draws = np.atleast_3d(posterior[rows[0].split("[")[0]].to_numpy())
    return dict(zip(rows, np.moveaxis(draws, 2, 0), strict=True))


def _density(draws: np.ndarray, signed: bool) -> tuple[np.ndarray, np.ndarray]:
    """Smooth on the scale of log(theta + a constant), which suits a long tail and an edge."""
    edge = draws.min() if signed else 0.0
    offset = ((np.median(draws) - edge) * (1 if signed else 1 / 4) or 1.0) - edge
    logs = np.log(draws + offset)
    heights, edges = np.histogram(logs, _BINS, (math.log(edge + offset), logs.max()), density=True)
    bandwidth = max(logs.std() * min(draws.size, 10_000) ** -0.2 / (edges[1] - edges[0]), 1)
    shifted = np.exp((edges[1:] + edges[:-1]) / 2)
    return shifted - offset, gaussian_filter1d(heights, bandwidth, mode="reflect") / shifted
