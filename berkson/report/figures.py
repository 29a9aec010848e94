"""The report's figures, as images that the page can hold within itself."""

import base64
import io
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from berkson import plots
from berkson.data.errors import ModelError
from berkson.fit.result import Fit
from berkson.models.families import FAMILIES
from berkson.models.responses import RESPONSES
from berkson.plots.canvas import literal
from berkson.plots.density import effect_draws
from berkson.report.prose import symbol


class Image(NamedTuple):
    """A PNG in base64, and what it shows."""

    png: str
    caption: str


def result_figures(fit: Fit) -> Iterator[Image]:
    """Draw the estimate."""
    spec = fit._specification
    effect = symbol(RESPONSES[spec["response"]].effect)
    if fit.method == "sample":
        caption = f"How probable each value of {effect} is, given the data and the assumptions."
        yield _image(partial(plots.posterior_density, fit), caption)
    if "profile" in fit.trace.children:
        caption = f"The 95% interval for {effect} is where the curve is below the line."
        yield _image(partial(plots.profile_likelihood, fit), caption)
    if "extrapolation" in fit.trace.children:
        caption = "The estimate as error is added, extrapolated back to no error."
        yield _image(partial(plots.simex_extrapolation, fit), caption)
    caption = f"The fitted {FAMILIES[spec['family']].contrast} at each exposure."
    with suppress(ModelError):  # an infinite estimate has no curve, and the warnings say so
        yield _image(partial(plots.dose_response, fit), caption)


def diagnostic_figures(fit: Fit, by_stratum: bool) -> Iterator[Image]:
    """Draw the checks of a Bayesian fit."""
    if fit.method != "sample":
        return
    for row, draws in effect_draws(fit).items():
        caption = f"Each chain's draws of {symbol(row)}. They should overlap, with no drift."
        yield _image(partial(_chains, row, draws), caption)
    if fit._problem is None or fit._problem.outcome.groups is not None or fit._problem.further:
        return
    what = "The mean outcome" if fit._problem.outcome.additive else "Cases"
    for by in ("dose", "stratum") if by_stratum else ("dose",):
        caption = f"{what} by {by}. If the model is right, nearly all points lie within their bars."
        yield _image(partial(plots.predictive_check, fit, by=by), caption)


def _chains(row: str, draws: np.ndarray, ax: Axes) -> None:
    ax.plot(draws.T, lw=0.3, alpha=0.6)
    ax.set(xlabel="draw", ylabel=literal(row.replace("theta", "θ")))


def _image(draw: Callable[..., object], caption: str) -> Image:
    # Not through pyplot, which would show the figure in a notebook or want a display.
    figure = Figure((7.2, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax=ax)
    figure.savefig(content := io.BytesIO(), format="png", dpi=150)
    return Image(base64.b64encode(content.getvalue()).decode(), caption)
