"""The forest plot."""

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from berkson.data.errors import DataError
from berkson.fit.headline import leading_values, marked_limit, median_rows
from berkson.plots.canvas import THETA, axes_or_new, legible, literal, log_x_axis

_VALUES = ["estimate", "lower", "upper"]
NOT_REACHED = "_not_reached"  # a column by which a study marks lower limits


@legible
def forest(
    table: pd.DataFrame,
    *,
    label: str | None = None,
    group: str | None = None,
    log: bool | None = None,
    xlabel: str = THETA,
    ax: Axes | None = None,
) -> Axes:
    """Plot estimates of theta with their intervals, one line for each row of a table.

    An arrow marks a limit that the axis cannot show: infinity, or 0 on the log scale.

    Parameters
    ----------
    table : pandas.DataFrame
        With columns ``estimate``, ``lower`` and ``upper``. If there is a column ``status``, rows
        other than ``"ok"`` get a hollow marker. Rows from `sample` are known by a column
        ``method`` or ``ess``: if any is skewed, they all show their ``median``.
    label : str, optional
        Column that names each line. The default is the index. Equal labels share a colour.
    group : str, optional
        Column whose values become headings.
    log : bool, optional
        Use a log scale. The default is to, unless a value is negative.
    xlabel : str, optional
        What is estimated, if it is not theta.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    if not isinstance(table, pd.DataFrame) or table.empty:
        raise DataError("A forest plot needs a DataFrame with at least one row.")
    if missing := [name for name in (*_VALUES, label, group) if name and name not in table]:
        raise DataError(f"The table has no column {missing[0]!r}. It has: {list(table.columns)}.")
    rows = table[_VALUES].assign(estimate=leading_values(table)).astype(float)
    rows["label"] = [literal(name) for name in (table[label] if label else table.index)]
    rows["group"] = [literal(name) for name in table[group]] if group else ""
    rows["sound"] = (table["status"] == "ok").to_numpy() if "status" in table else True
    rows[NOT_REACHED] = table.get(NOT_REACHED, False)
    colors = {name: f"C{k % 10}" for k, name in enumerate(rows["label"].unique())}
    log = not (rows[_VALUES] < 0).any(axis=None) if log is None else log
    low, high = _limits(rows[_VALUES].to_numpy(), log)
    ax = axes_or_new(ax, (8.5, 1.2 + 0.26 * (len(rows) + rows["group"].nunique())))

    names: list[str] = []
    headings = []
    for heading, members in rows.groupby("group", sort=False):
        if group:
            headings.append(len(names))
            names.append(heading)
        for estimate, lower, upper, name, _, sound, is_floor in members.itertuples(index=False):
            y, color, text = len(names), colors[name], "no result"
            names.append(name)
            if not math.isnan(estimate):
                start = marked_limit(_number(lower)) if is_floor else _number(lower)
                text = f"{_number(estimate)} ({start} to {_number(upper)})"
                ax.plot(np.clip([lower, upper], low, high), [y, y], color=color)
                for edge, beyond, arrow in ((low, lower < low, "<"), (high, upper > high, ">")):
                    if beyond:
                        ax.plot(edge, y, arrow, color=color, ms=5, clip_on=False)
                x, fill = np.clip(estimate, low, high), color if sound else "white"
                ax.plot(x, y, "o", color=color, mfc=fill, clip_on=False)
            ax.text(1.02, y, text, va="center", size="small", transform=ax.get_yaxis_transform())

    ax.set_yticks(range(len(names)), names)
    for position in headings:
        ax.get_yticklabels()[position].set_fontweight("bold")
    ax.tick_params(axis="y", length=0, pad=8)
    ax.set(xlim=(low, high), ylim=(len(names) - 0.4, -0.6), xlabel=f"{xlabel}, with 95% interval")
    if log:
        log_x_axis(ax, low, high)
    elif low < 0:
        ax.axvline(0, color="0.5", lw=1, zorder=0)
    remarks = {
        "Bayesian fits show the posterior median, as a posterior is skewed.": median_rows(table),
        "A hollow marker means that the fit has a warning.": ~rows["sound"],
        "* Lower limit not reached: the least possible value.": rows[NOT_REACHED],
    }
    ax.set_xlabel("\n".join([ax.get_xlabel(), *(text for text in remarks if remarks[text].any())]))
    ax.grid(axis="x", color="0.9")
    return ax


def _limits(values: np.ndarray, log: bool) -> tuple[float, float]:
    shown = values[np.isfinite(values) & ((values > 0) | (not log))]
    if not shown.size:
        return (0.1 if log else 0.0), 10.0
    if log:
        return shown.min() / 1.4, shown.max() * 1.4
    return min(shown.min() * 1.08, 0.0), max(shown.max() * 1.08, -shown.min() / 12) or 1.0


def _number(value: float) -> str:
    return f"{float(f'{value:.3g}'):g}".replace("inf", "∞")
