"""The outcome against an exposure, for each genotype."""

import numpy as np
from matplotlib.axes import Axes

from berkson.data.errors import ModelError
from berkson.fit.gene_environment.tables import Z
from berkson.fit.result import Fit
from berkson.plots.canvas import axes_or_new, legible, literal, require_fit


@legible
def genotype_lines(fit: Fit, *, exposure: str | None = None, ax: Axes | None = None) -> Axes:
    """Plot each genotype's mean outcome against a true exposure, with the crude lines dashed.

    Other exposures are held at their means. The bands are pointwise 95% intervals.

    Parameters
    ----------
    fit : Fit
        From `gene_environment`.
    exposure : str, optional
        The exposure's name. The default is the first.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit)
    spec = fit.specification
    if spec.get("kind") != "gene_environment":
        raise ModelError("This plot needs a fit from bk.gene_environment.")
    exposures, estimates = fit.trace["exposures"], fit.trace["estimates"]
    names = exposures["exposure"].to_numpy().tolist()
    exposure = names[0] if exposure is None else exposure
    if exposure not in names:
        raise ModelError(f"Unknown exposure {exposure!r}. Choose from: {', '.join(names)}.")
    i = names.index(exposure)
    x = np.linspace(float(exposures["low"][i]), float(exposures["high"][i]), 101)
    design = np.tile(np.append(1, exposures["mean"]), (x.size, 1))
    design[:, i + 1] = x

    ax = axes_or_new(ax)
    for k, label in enumerate(spec["genotype"]["labels"]):
        line, color = design @ estimates["beta"].to_numpy()[:, k], f"C{k}"
        if "posterior" in fit.trace.children:
            draws = fit.trace["posterior"]["beta"].to_numpy()[..., k] @ design.T
            lower, upper = np.quantile(draws, [0.025, 0.975], axis=(0, 1))
        else:
            covariance = estimates["covariance"].to_numpy()[k::3, k::3]
            reach = Z * np.sqrt(np.sum(design @ covariance * design, axis=1))
            lower, upper = line - reach, line + reach
        ax.fill_between(x, lower, upper, color=color, alpha=0.15, lw=0)
        ax.plot(x, line, color=color, label=label)
        ax.plot(x, design @ fit.trace["crude"]["beta"].to_numpy()[:, k], "--", color=color, lw=1)
    ax.plot([], [], "k--", lw=1, label="errors ignored")
    synthetic = " (synthetic data)" if spec["data"]["synthetic"] else ""
    ax.set(
        xlim=(x[0], x[-1]),
        xlabel=literal(f"true {exposure}"),
        ylabel=literal(f"mean {spec['outcome']}, with 95% interval"),
        title=literal(f"{spec['outcome']} by genotype{synthetic}"),
    )
    ax.legend(frameon=False)
    return ax
