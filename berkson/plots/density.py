"""The posterior density of theta: Figures 1 and 2 of Li et al."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from scipy.ndimage import gaussian_filter1d

from berkson.data.errors import ModelError
from berkson.fit.names import method_name
from berkson.fit.result import Fit
from berkson.plots.canvas import THETA, axes_or_new, literal, require_fit, title, trace_group

_BINS = 1000
_SHOWN = 0.99  # of the posterior


def posterior_density(
    fit: Fit | Mapping[str, Fit], *, likelihood: Fit | None = None, ax: Axes | None = None
) -> Axes:
    """Plot the posterior density of theta, with its median (circle) and mean (square).

    Parameters
    ----------
    fit : Fit or dict of Fit
        From `sample`. A dict draws one labelled curve for each fit.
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
        label: trace_group(each, "posterior", "bk.sample")["theta"].values.ravel()
        for label, each in fits.items()
    }
    if likelihood is not None:
        require_fit(likelihood)
    ax, single = axes_or_new(ax), len(fits) == 1
    curves = {label: _density(values) for label, values in draws.items()}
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
        for name, value, marker in (
            ("median", np.median(values), "o"),
            ("mean", values.mean(), "s"),
        ):
            legend = f"posterior {name}, {value:.3g}" if single else "_"
            height = np.interp(value, theta, density)
            ax.plot(value, height, marker, color=color, mfc="white", label=legend)
    if not single:
        ax.plot([], [], "ko", mfc="white", label="posterior median")
        ax.plot([], [], "ks", mfc="white", label="posterior mean")
    right = max(np.quantile(values, _SHOWN) for values in draws.values())
    if likelihood is not None:
        estimate = likelihood.summary().loc["theta", "estimate"]
        first_theta, first_density = next(iter(curves.values()))
        shown = [estimate] if math.isfinite(estimate) else []
        legend = f"{method_name(likelihood.method)}, {estimate:.3g}"
        heights = np.interp(shown, first_theta, first_density, right=0)
        ax.plot(shown, heights, "*", color="C3", ms=12, clip_on=False, label=legend)
        right = max([right, *(1.05 * value for value in shown)])
    ax.set(xlim=(0, right), ylim=(0, None), xlabel=THETA, ylabel="posterior density")
    if single:
        ax.set_title(title(next(iter(fits.values()))))
    ax.legend(frameon=False, loc="upper right")
    return ax


def _density(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Smooth on the scale of log(theta + a constant), which suits a long tail and an edge at 0."""
    offset = np.median(draws) / 4
    logs = np.log(draws + offset)
    heights, edges = np.histogram(logs, _BINS, (math.log(offset), logs.max()), density=True)
    bandwidth = max(logs.std() * min(draws.size, 10_000) ** -0.2 / (edges[1] - edges[0]), 1)
    shifted = np.exp((edges[1:] + edges[:-1]) / 2)
    return shifted - offset, gaussian_filter1d(heights, bandwidth, mode="reflect") / shifted
