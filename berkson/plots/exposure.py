"""The estimated distribution of true exposure: Figure 4.7 of Gustafson (2004)."""

import numpy as np
from matplotlib.axes import Axes

from berkson.data.errors import ModelError
from berkson.fit.derived.exposure_distribution import measurements_of
from berkson.fit.result import Fit
from berkson.plots.canvas import axes_or_new, legible, literal, require_fit, title


@legible
def exposure_distribution(fit: Fit, *, ax: Axes | None = None) -> Axes:
    """Plot the estimated density of true exposure, with its pointwise 95% band.

    A dashed line adds the error back. It should follow the histogram of each row's mean
    measurement, which is drawn if the fit holds the data. With multiplicative errors all are on
    the log scale.

    Parameters
    ----------
    fit : Fit
        From `sample`, for a `ClassicalError` with a normal or a grid exposure model.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_fit(fit)
    if "exposure_distribution" not in fit.trace.children:
        raise ModelError(
            "This plot needs a fit from bk.sample, of a model with a single bk.ClassicalError "
            "whose error is not 0."
        )
    curves, spec, ax = fit.trace["exposure_distribution"], fit.specification, axes_or_new(ax)
    points, density = curves["true_value"].to_numpy(), curves["density"].to_numpy()
    shown = points[density > density.max() / 1000]
    if "measured" in curves:
        part = None if fit._problem is None else measurements_of(fit._problem)
        if part is not None:
            means = part.means[part.counts > 0]
            bins = int(np.clip(np.sqrt(means.size), 10, 60))
            ax.hist(means, bins, density=True, color="0.85", label="measurements")
            shown = np.append(shown, means)
        ax.plot(points, curves["measured"], "--", color="0.3", label="measurements, as fitted")
    shape = "grid" if "grid" in spec else "normal given covariates"
    ax.plot(points, density, color="C0", label=f"true values ({shape})")
    lower, upper = curves["lower"], curves["upper"]
    ax.fill_between(points, lower, upper, color="C0", alpha=0.15, lw=0, label="95% band", zorder=2)
    name = literal(np.atleast_1d(spec["exposure"]["columns"])[0])
    ax.set(
        xlabel=f"log {name}" if spec["exposure"]["multiplicative"] else name,
        ylabel="density",
        xlim=(shown.min(), shown.max()),
        ylim=(0, None),
        title=title(fit),
    )
    ax.legend(frameon=False)
    return ax
