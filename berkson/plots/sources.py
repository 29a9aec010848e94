"""Figures of a receptor model: profiles, contributions over time, and health effects."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from berkson.data.errors import ModelError
from berkson.fit.result import Fit
from berkson.plots.canvas import axes_or_new, legible, literal, require_fit


@legible
def source_profiles(fit: Fit, *, log: bool = True) -> Figure:
    """Plot each source's composition, with 95% intervals. A cross marks a preassigned zero.

    Parameters
    ----------
    fit : Fit
        Of a `ReceptorModel`.
    log : bool, default True
        Use a log scale, on which trace species can be seen.

    Returns
    -------
    matplotlib.figure.Figure
    """
    spec = _specification(fit)
    figure, panels = _panels(spec, "Source profiles", max(6.4, 0.3 * len(spec["species"])))
    draws, x = fit.trace["posterior"]["profile"].to_numpy(), np.arange(len(spec["species"]))
    mean, (lower, upper) = draws.mean(axis=(0, 1)), np.quantile(draws, [0.025, 0.975], axis=(0, 1))
    for k, ax in enumerate(panels):
        free = mean[k] > 0
        ax.bar(x[free], mean[k, free], color=f"C{k % 10}", alpha=0.6)
        ax.vlines(x[free], lower[k, free], upper[k, free], color="black", lw=1)
        ax.plot(x[~free], [0.07] * (~free).sum(), "x", c="0.4", transform=ax.get_xaxis_transform())
    if log:
        panels[0].set(yscale="log", ylim=(mean[mean > 0].min() / 3, 1))
    panels[-1].set_xticks(x, map(literal, spec["species"]), rotation=60, ha="right")
    figure.supylabel("share of the source's mass, with 95% interval", size="medium")
    return figure


@legible
def source_contributions(fit: Fit) -> Figure:
    """Plot each source's daily contribution, less its average, with 95% intervals.

    Parameters
    ----------
    fit : Fit
        Of a `ReceptorModel`.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, panels = _panels(_specification(fit), "Source contributions", 8.5)
    daily = fit.trace["contributions"].to_dataset()
    if daily["day"].dtype.kind in "iuM":
        daily = daily.sortby("day")
    else:  # text has no order but that of the rows
        daily = daily.assign_coords(day=np.arange(daily.sizes["day"]))
    for k, ax in enumerate(panels):
        source, color = daily.isel(source=k), f"C{k % 10}"
        ax.axhline(0, color="0.7", lw=0.8)
        ax.fill_between(daily["day"], source["lower"], source["upper"], fc=color, alpha=0.3)
        ax.plot(daily["day"], source["estimate"], color=color, lw=0.8)
    panels[-1].set_xlabel("day")
    figure.supylabel("contribution less its average, with 95% interval", size="medium")
    return figure


@legible
def source_effects(fit: Fit, *, per_sd: bool = True, ax: Axes | None = None) -> Axes:
    """Plot each source's health effect with its 95% interval: for counts, as a rate ratio.

    Parameters
    ----------
    fit : Fit
        Of a `ReceptorModel` with an outcome.
    per_sd : bool, default True
        Show the effect of one standard deviation of each contribution, not of one unit.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    spec = _specification(fit)
    if spec["family"] is None:
        raise ModelError("This fit has no health effects. Give bk.ReceptorModel a formula.")
    name, sources = "effect_per_sd" if per_sd else "effect", list(spec["zeros"])
    rows = fit.summary().loc[[f"{name}[{source}]" for source in sources]]
    values, counts = rows[["estimate", "lower", "upper"]].to_numpy(), spec["family"] == "poisson"
    ax = axes_or_new(ax, (6.4, 1.4 + 0.4 * len(sources)))
    ax.axvline(int(counts), color="0.6", lw=0.8)
    for k, (estimate, lower, upper) in enumerate(np.exp(values) if counts else values):
        ax.plot([lower, upper], [k, k], color=f"C{k % 10}")
        ax.plot(estimate, k, "o", color=f"C{k % 10}")
    ax.set_yticks(range(len(sources)), map(literal, sources))
    ax.set(
        ylim=(len(sources) - 0.4, -0.6),
        xlabel=f"{'rate ratio' if counts else 'change'} per {'SD' if per_sd else 'unit'} of "
        "contribution, with 95% interval",
        title=_title(spec, f"Effects on {spec['outcome']}"),
    )
    return ax


def _specification(fit: Fit) -> dict[str, Any]:
    require_fit(fit)
    if fit._specification.get("kind") != "ReceptorModel":
        raise ModelError("This plot needs a fit of a bk.ReceptorModel.")
    return fit._specification


def _title(spec: dict[str, Any], subject: str) -> str:
    return literal(f"{subject} (synthetic data)" if spec["data"]["synthetic"] else subject)


def _panels(spec: dict[str, Any], subject: str, width: float) -> tuple[Figure, list[Axes]]:
    """Return a figure with a panel for each source, all on the same scales."""
    import matplotlib.pyplot as plt

    count = len(spec["zeros"])
    figure = plt.figure(figsize=(width, max(3.8, 1.2 + 1.4 * count)), layout="constrained")
    panels = list(figure.subplots(count, sharex=True, sharey=True, squeeze=False)[:, 0])
    figure.suptitle(_title(spec, subject))
    for ax, source in zip(panels, spec["zeros"], strict=True):
        ax.set_title(literal(source), loc="left", size="medium")
        ax.spines[["top", "right"]].set_visible(False)
    return figure, panels
