"""Figures that check a model against its data (Li et al., section 5.3)."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import ndtri

from berkson.data.errors import ModelError
from berkson.fit.derived.checks import CASES_PER, group_name
from berkson.fit.result import Fit
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.families import FAMILIES
from berkson.models.model import Model, problem_of
from berkson.models.specification import exposure_name, reported_words
from berkson.plots.canvas import axes_or_new, legible, literal, require_model_fit, title

_PANELS, _PANELS_ACROSS = 12, 4
_MOST_POINTS, _MOST_LABELS = 1000, 60


@legible
def predictive_check(fit: Fit, *, by: str = "dose", ax: Axes | None = None) -> Axes:
    """Plot each group's observed cases against the range that the fitted model predicts.

    Parameters
    ----------
    fit : Fit
        From `sample`, with its person-level data.
    by : {"dose", "stratum"}, default "dose"
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_model_fit(fit)
    table = fit.predictive_check(by=by)
    # Dose groups differ in size by design, so rates show the response; strata can be tiny.
    spec, unit = fit._specification, str(table.columns[0])
    scale, ylabel = 1, "cases"
    if FAMILIES[spec["family"]].additive:
        ylabel = "mean outcome"
    elif by == "dose":
        per, out_of = CASES_PER[unit]
        scale, ylabel = per / table[unit], f"cases per {out_of}"
    observed, expected, lower, upper = (
        table[name] * scale for name in ("observed", "expected", "lower", "upper")
    )
    ax = axes_or_new(ax, (float(np.clip(0.22 * len(table), 6.4, 12)), 4.0))
    x, outside = np.arange(len(table)), (observed < lower) | (observed > upper)
    width = 14 if len(table) < 15 else 7 if len(table) <= _MOST_LABELS else 1
    ax.vlines(x, lower, upper, color="C0", alpha=0.3, lw=width, label="95% predictive range")
    ax.plot(x, expected, "_", color="C0", ms=width, label="expected")
    ax.plot(x[~outside], observed[~outside], "o", color="k", ms=4, label="observed")
    if outside.any():
        ax.plot(x[outside], observed[outside], "o", color="C3", label="observed, out of range")
    if len(table) <= _MOST_LABELS:
        names = [literal(group_name(name)) for name in table.index]
        upright = by == "stratum" or table.index.nlevels > 1
        ax.set_xticks(x, names, rotation=90 if upright else 0, size="small")
    dose = f"{reported_words(spec)}, in the unit of {literal(exposure_name(spec))}"
    ax.set(
        xlabel=dose.removesuffix(", in the unit of dose") if by == "dose" else "stratum",
        ylabel=ylabel,
        title=title(fit),
    )
    # A band of its own: among the bars, the legend's dot would pass for a group's cases.
    low, high = ax.get_ylim()
    ax.set_ylim(top=high + 0.25 * (high - low))
    ax.legend(frameon=False, loc="upper center", ncols=2)
    return ax


@legible
def log_dose_qq(model: Model, *, strata: Sequence[str] | None = None) -> Figure:
    """Plot each stratum's log doses against normal quantiles.

    With classical error the model takes log dose to be about normal within a stratum, so the
    points should follow the line. Without classical error it assumes nothing about them.

    Parameters
    ----------
    model : Model
    strata : list of str, optional
        The default is the twelve largest.

    Returns
    -------
    matplotlib.figure.Figure
        One panel for each stratum.
    """
    import matplotlib.pyplot as plt

    problem = problem_of(model)
    doses, labels = doses_of(problem).arrays, doses_of(problem).strata
    if strata is None:
        largest = np.argsort(-np.bincount(doses.stratum), kind="stable")[:_PANELS]
        strata = [labels[s] for s in largest]
    names = [strata] if isinstance(strata, str) else [str(name) for name in strata]
    if not names or not set(names) <= set(labels):
        raise ModelError(f"strata must name some of: {', '.join(labels[:_MOST_LABELS])}.")
    across = min(len(names), _PANELS_ACROSS)
    down = -(-len(names) // across)
    size = (max(2.4 * across, 4.5), max(2.1 * down + 0.7, 3.6))
    figure, panels = plt.subplots(down, across, figsize=size, layout="constrained", squeeze=False)
    for ax, name in zip(panels.flat, names, strict=False):
        values = np.sort(doses.log_dose[doses.stratum == labels.index(name)])
        normal = ndtri((np.arange(values.size) + 0.5) / values.size)
        shown = np.unique(np.searchsorted(normal, np.linspace(normal[0], normal[-1], _MOST_POINTS)))
        ax.plot(normal[shown], values[shown], ".", ms=3)
        ax.axline((0, values.mean()), slope=values.std(), color="0.4", lw=1)
        ax.set_title(f"{literal(name)}, n = {values.size:,}", size="medium")
        ax.spines[["top", "right"]].set_visible(False)
    for ax in panels.flat[len(names) :]:
        ax.remove()
    figure.supxlabel("standard normal quantile")
    figure.supylabel("log of reconstructed dose")
    synthetic = " (synthetic data)" if problem.data.attrs.get("synthetic") else ""
    figure.suptitle(f"Log dose by stratum{synthetic}")
    return figure
