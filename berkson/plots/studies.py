"""Figures of the studies' tables."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from berkson.plots.canvas import THETA, axes_or_new, legible, literal

_REACH = 1.96  # Monte Carlo standard errors to each side
# column: (axis label, the value to hope for)
_PANELS = {
    "bias": ("bias", 0.0),
    "variance": ("variance of the estimate", None),
    "length": ("mean interval length", None),
    "coverage": ("coverage", 0.95),
}


def _bars(values: ArrayLike, errors: ArrayLike, *, proportion: bool) -> np.ndarray:
    """Return how far each 95% Monte Carlo interval reaches down and up."""
    reach, values = _REACH * np.nan_to_num(errors), np.asarray(values)
    return np.minimum(reach, [values, 1 - values]) if proportion else np.array([reach, reach])


@legible
def performance_panels(table: pd.DataFrame) -> Figure:
    """Plot a simulation study: one line for each ``label``, one panel for each measure."""
    import matplotlib.pyplot as plt

    names = [
        f"θ = {theta:g}, {literal(label)}"
        for theta, label in zip(table["true_theta"], table["label"], strict=True)
    ]
    colors = [f"C{code % 10}" for code in pd.factorize(table["label"])[0]]
    size = (8.4 + 0.07 * max(map(len, names)), 1.6 + 0.32 * len(table))
    figure, panels = plt.subplots(1, len(_PANELS), figsize=size, sharey=True, layout="constrained")
    for ax, (name, (label, target)) in zip(panels, _PANELS.items(), strict=True):
        for y, (value, error) in enumerate(table[[name, f"{name}_mcse"]].to_numpy()):
            if math.isfinite(value):
                reach = _bars([value], [error], proportion=name == "coverage")
                ax.errorbar(value, y, xerr=reach, fmt="o", color=colors[y], ms=5)
            else:
                text, place = "infinite" if value > 0 else "no result", ax.get_yaxis_transform()
                ax.text(0.98, y, text, ha="right", va="center", color=colors[y], transform=place)
        if target is None:
            ax.set_xlim(min(ax.get_xlim()[0], 0), 1.05 * max(ax.get_xlim()[1], 1e-9))
        else:
            ax.axvline(target, color="0.5", ls="--", lw=1, zorder=0)
        ax.set_xlabel(label)
        ax.tick_params(axis="y", length=0)
        ax.grid(axis="y", color="0.92")
        ax.spines[["top", "right"]].set_visible(False)
    panels[0].set_yticks(range(len(names)), names)
    panels[0].set_ylim(len(names) - 0.4, -0.6)
    figure.suptitle("Synthetic data sets. Bars are 95% Monte Carlo intervals.", size="medium")
    return figure


@legible
def power_curves(table: pd.DataFrame, alpha: float, ax: Axes | None) -> Axes:
    """Plot power against theta, one curve for each kind of errors."""
    ax = axes_or_new(ax)
    styles = ("o-", "s-", "x--")
    for (errors, rows), style in zip(table.groupby("errors", sort=False), styles, strict=False):
        rows = rows.sort_values("true_theta")
        reach = _bars(rows["power"], rows["power_mcse"], proportion=True)
        label = f"errors {errors}"
        ax.errorbar(rows["true_theta"], rows["power"], reach, fmt=style, capsize=2, label=label)
    ax.axhline(alpha, color="0.5", ls=":", lw=1, label=f"level of the test, {alpha:g}")
    ax.set(ylim=(0, 1.03), xlabel=f"true {THETA}", ylabel="power")
    ax.set_title("Synthetic data sets. Bars are 95% Monte Carlo intervals.", size="medium")
    ax.legend(frameon=False)
    return ax


@legible
def remeasured_intervals(
    table: pd.DataFrame, replicates: pd.DataFrame, ylabel: str, ax: Axes | None
) -> Axes:
    """Plot the refits in order of their estimates, over the original fit and their average."""
    ax = axes_or_new(ax)
    values = ["estimate", "lower", "upper"]
    rows = replicates.dropna(subset="estimate").sort_values("estimate")[values].to_numpy()
    original, average = table[values].to_numpy()
    everything = np.vstack([rows, original])
    finite = everything[np.isfinite(everything)]
    bottom = 1.1 * finite.min(initial=0)
    top = bottom + 1.3 * (finite.max(initial=0) - bottom or 1)  # room for the legend
    estimate, lower, upper = np.clip(rows, bottom, top).T
    rank = np.arange(1, len(rows) + 1)
    ax.vlines(rank, lower, upper, color="C0", alpha=0.35, lw=1)
    ax.plot(rank, estimate, ".", color="C0", label="remeasured, with 95% intervals")
    for (middle, low, high), name, color in (
        (original, "original", "C1"),
        (average, "average", "C0"),
    ):
        label = f"{name}, {middle:.3g} ({low:.3g} to {high:.3g})"
        for y, style, text in ((middle, "-", label), (low, "--", None), (high, "--", None)):
            ax.axhline(np.minimum(y, 2 * top), color=color, ls=style, lw=1.2, label=text)
    ax.set(ylim=(bottom, top), xlabel="refits, in order of their estimates", ylabel=ylabel)
    ax.legend(frameon=False, loc="upper left")
    return ax
