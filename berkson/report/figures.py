"""The report's figures, as images that the page can hold within itself."""

import base64
import io
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from berkson import plots
from berkson.fit.result import Fit


class Image(NamedTuple):
    """A PNG in base64, and what it shows."""

    png: str
    caption: str


def result_figures(fit: Fit) -> Iterator[Image]:
    """Draw the estimate."""
    if fit.method == "sample":
        caption = "How probable each value of θ is, given the data and the assumptions."
        yield _image(partial(plots.posterior_density, fit), caption)
    if "profile" in fit.trace.children:
        caption = "The values of θ at which the curve is below the line form the 95% interval."
        yield _image(partial(plots.profile_likelihood, fit), caption)
    if "extrapolation" in fit.trace.children:
        caption = "The estimate as error is added, extrapolated back to no error."
        yield _image(partial(plots.simex_extrapolation, fit), caption)
    caption = "The fitted odds of disease against dose, relative to those with no dose."
    yield _image(partial(plots.dose_response, fit), caption)


def diagnostic_figures(fit: Fit) -> Iterator[Image]:
    """Draw the checks of a Bayesian fit."""
    if fit.method != "sample":
        return
    caption = "Each chain's draws of θ. They should overlap, with no drift."
    yield _image(partial(_chains, fit), caption)
    if fit._model is None:
        return
    for by in ("dose", "stratum")[: 1 + (fit.specification["data"]["strata"] > 1)]:
        caption = f"Cases by {by}. If the model is right, nearly all points lie within their bars."
        yield _image(partial(plots.predictive_check, fit, by=by), caption)


def _chains(fit: Fit, ax: Axes) -> None:
    ax.plot(fit.trace["posterior"]["theta"].to_numpy().T, lw=0.3, alpha=0.6)
    ax.set(xlabel="draw", ylabel="θ")


def _image(draw: Callable[..., object], caption: str) -> Image:
    # Not through pyplot, which would show the figure in a notebook or want a display.
    figure = Figure((7.2, 3.8), layout="constrained")
    ax = figure.subplots()
    ax.spines[["top", "right"]].set_visible(False)
    draw(ax=ax)
    figure.savefig(content := io.BytesIO(), format="png", dpi=150)
    return Image(base64.b64encode(content.getvalue()).decode(), caption)
