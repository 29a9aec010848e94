"""What the figures have in common."""

import warnings
from collections.abc import Callable, Mapping, Set
from contextlib import suppress
from functools import wraps
from typing import Any

import xarray as xr
from matplotlib import font_manager
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.text import Text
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
    return f"{name}, {effect_words(spec)} per unit of {response.per.format(response.noun)}{where}"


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


def legible[**P, R: (Axes, Figure)](plot: Callable[P, R]) -> Callable[P, R]:
    """Let a plot's labels fall back on installed fonts for letters that their own font lacks."""

    @wraps(plot)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        drawn = plot(*args, **kwargs)
        texts: list[Text] = drawn.findobj(Text)
        letters = {letter for text in texts for letter in text.get_text() if letter.isalpha()}
        usual = font_manager.findfont(font_manager.FontProperties())
        if lacking := _lacking(usual, letters):
            _add_fonts(texts, _families_with(lacking))
        return drawn

    return wrapper


def _add_fonts(texts: list[Text], families: list[str]) -> None:
    for text in texts:
        text.set_fontfamily([*text.get_fontfamily(), *families])


def _lacking(font_path: str, letters: Set[str]) -> frozenset[str]:
    font = font_manager.get_font(font_path)
    return frozenset(letter for letter in letters if not font.get_char_index(ord(letter)))


def _families_with(letters: frozenset[str]) -> list[str]:
    manager = font_manager.fontManager
    # Matplotlib lists the fonts once, and so misses any that were installed later.
    for path in set(font_manager.findSystemFonts()) - {font.fname for font in manager.ttflist}:
        with suppress(OSError, RuntimeError):
            manager.addfont(path)
    families = []
    for font in sorted(manager.ttflist, key=lambda font: ("Sans" not in font.name, font.name)):
        with suppress(OSError, RuntimeError):
            # Matplotlib's own last resort has a box for every letter.
            if "Last Resort" not in font.name and (rest := _lacking(font.fname, letters)) < letters:
                families.append(font.name)
                letters = rest
        if not letters:
            return families
    warnings.warn(
        f"No installed font has {''.join(sorted(letters))[:20]}, so these will be drawn as boxes. "
        "Install one that does, such as Noto Sans CJK, or relabel the data.",
        stacklevel=3,
    )
    return families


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
