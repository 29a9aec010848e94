"""What the figures have in common."""

from collections.abc import Mapping
from typing import Any

import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from berkson.data.errors import ModelError
from berkson.fit.result import Fit
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_words

THETA = "θ, excess relative risk per unit of dose"


def effect_label(spec: Mapping[str, Any]) -> str:
    """Label an axis of theta or the slope."""
    response = RESPONSES[spec["response"]]
    name = response.effect.replace("theta", "θ")
    where = ", with modifiers at 0" if spec.get("modifiers") else ""
    return f"{name}, {effect_words(spec)} per unit of {response.noun}{where}"


def axes_or_new(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    """Return the user's axes, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=size, layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def log_x_axis(ax: Axes, low: float, high: float) -> None:
    """Give the x axis a log scale labelled with plain numbers."""
    ax.set(xscale="log", xlim=(low, high))
    if high / low < 1000:
        ax.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    ax.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    ax.xaxis.set_minor_formatter(NullFormatter())


def require_fit(fit: Any) -> None:
    """Raise a ModelError unless this is a Fit."""
    if not isinstance(fit, Fit):
        raise ModelError(f"This plot needs a bk.Fit, not a {type(fit).__name__}.")


def require_model_fit(fit: Any) -> None:
    """Raise a ModelError unless this is the Fit of a Model."""
    require_fit(fit)
    fit._require_model_fit()


def trace_group(fit: Fit, name: str, source: str) -> xr.Dataset:
    """Return a group of the fit's trace, or say which estimator makes it."""
    require_model_fit(fit)
    if name not in fit.trace.children:
        raise ModelError(f"This plot needs a fit from {source}; this one is from {fit.method}.")
    return fit.trace[name].to_dataset()


def literal(text: object) -> str:
    """Keep Matplotlib from reading a name with dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def title(fit: Fit) -> str:
    """Name the outcome and the error scenario, and say if the data are synthetic."""
    spec = fit.specification
    errors = "dose error ignored" if fit.method == "naive" else f"{spec['scenario']} errors"
    if spec["scenario"] == "exact":
        errors = "exposure taken as exact"
    elif fit.method != "naive" and spec["scenario"] == "realizations":
        errors = "dose realizations"
    synthetic = " (synthetic data)" if spec["data"]["synthetic"] else ""
    return literal(f"{spec['formula'].split('~')[0].strip()}, {errors}{synthetic}")
