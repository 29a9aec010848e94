"""The fitted dose response."""

import math
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from berkson.data.errors import ModelError
from berkson.fit.availability import method_name
from berkson.fit.derived.prediction import (
    as_table,
    checked_reference,
    curve,
    predictor_for,
    unmodified_predictor,
)
from berkson.fit.derived.uncertainty import Interval
from berkson.fit.result import Fit
from berkson.models.families import FAMILIES
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_rows, exposure_name, is_additive
from berkson.plots.canvas import axes_or_new, legible, literal, require_model_fit, title

_POINTS, _MOST_ROWS = 101, 10


@legible
def dose_response(
    fit: Fit,
    *,
    max_dose: float | None = None,
    modifiers: pd.DataFrame | dict[str, Any] | None = None,
    reference: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Plot relative risk, or the difference in mean, against true dose, with its 95% band.

    Parameters
    ----------
    fit : Fit
        From any estimator. For `sample` the line is the posterior median.
    max_dose : float, optional
        The default is the 99th percentile of the doses above 0. A loaded fit does not hold the
        doses, and is drawn up to a relative risk of about 5.
    modifiers : pandas.DataFrame or dict, optional
        Values of the modifiers, such as ``{"female": [0, 1]}``. Each row gets a curve. The default
        is one curve, at which every term of the modifiers is 0.
    reference : float, optional
        The exposure that others are compared with. The default is 0, or under a linear response
        the median exposure if 0 is far outside the data.
    ax : matplotlib.axes.Axes, optional

    Returns
    -------
    matplotlib.axes.Axes
    """
    require_model_fit(fit)
    spec = fit._specification
    family = FAMILIES[spec["family"]]
    low, high, usual = _span(fit, max_dose)
    reference = usual if reference is None else checked_reference(spec, reference)
    dose = np.linspace(min(low, reference), max(high, reference), _POINTS)
    curves = _curves(fit, dose, reference, modifiers)
    bottom, top = _heights(list(curves.values()), family.additive)

    def shown(values: np.ndarray) -> np.ndarray:  # an infinite slope is drawn upright
        return np.clip(values, bottom - 1e4 * (top - bottom), top + 1e4 * (top - bottom))

    ax = axes_or_new(ax)
    for label, found in curves.items():
        line, band = _legends(fit, label, len(curves))
        color = ax.plot(dose, shown(found.median), label=line)[0].get_color()
        lower, upper = shown(found.lower), shown(found.upper)
        ax.fill_between(dose, lower, upper, color=color, alpha=0.15, lw=0, label=band)
    ax.axhline(0 if family.additive else 1, color="0.5", ls="--", lw=1, zorder=0)
    noun = RESPONSES[spec["response"]].noun
    kind = noun if fit.method == "naive" else f"true {noun}"
    name = literal(exposure_name(spec))
    ax.set(
        xlim=(dose[0], dose[-1]),
        ylim=(bottom, top),
        xlabel=kind if name == noun else f"{kind}, in the unit of {name}",
        ylabel=f"{family.contrast} against {noun} {reference:g}",
        title=title(fit),
    )
    rises = all(found.median[-1] >= found.median[0] for found in curves.values())
    ax.legend(frameon=False, loc="upper left" if rises else "best")
    return ax


def _span(fit: Fit, max_dose: Any) -> tuple[float, float, float]:
    """Return the least and greatest exposure to draw, and the usual reference."""
    spec, low, reference = fit._specification, 0.0, 0.0
    if fit._problem is None:
        effects = fit._summary.loc[effect_rows(spec)[0], ["median", "upper", "lower"]]
        typical = next((value for value in effects if 0 < abs(value) < math.inf), 1.0)
        high = (1.6 if is_additive(spec) else 4 if typical > 0 else 0.8) / abs(typical)
    elif is_additive(spec):
        low, middle, high = np.quantile(fit._problem.reported, [0.01, 0.5, 0.99])
        if low == high:
            low, high = fit._problem.reported.min(), fit._problem.reported.max()
        if max(low, -high) > (high - low) / 2:
            reference = round(middle, 1 - math.floor(math.log10(high - low)))
    else:
        doses = fit._problem.reported
        high = np.quantile(doses[doses > 0], 0.99)
    if max_dose is None:
        return low, float(high), reference
    if not (isinstance(max_dose, Real) and low < float(max_dose) < math.inf):
        least = f"a number above {low:g}" if low else "a positive number"
        raise ModelError(f"max_dose must be {least}, not {max_dose!r}.")
    return low, float(max_dose), reference


def _curves(fit: Fit, dose: np.ndarray, reference: float, modifiers: Any) -> dict[str, Interval]:
    """Return a curve for each row of modifiers and each category of the outcome."""
    spec = fit._specification
    if modifiers is None:
        label = "modifiers at 0" if spec.get("modifiers") else ""
        predictors = {label: unmodified_predictor(spec, dose.size)}
    elif not spec.get("modifiers"):
        raise ModelError("This model has no modifiers. Leave them out, or give them to bk.Model.")
    elif len(table := as_table(modifiers)) > _MOST_ROWS:
        raise ModelError(f"Each row of modifiers is a curve. Give at most {_MOST_ROWS}.")
    else:
        predictors = {
            ", ".join(f"{name} = {value}" for name, value in row.items()): predictor_for(
                fit, table.iloc[[k] * dose.size]
            )
            for k, row in enumerate(table.to_dict("records"))
        }
    curves = {}
    for label, predictor in predictors.items():
        found = curve(fit, predictor, dose, reference)
        for k, category in enumerate(predictor.categories or [""]):
            curves[", ".join(filter(None, (category, label)))] = Interval(*(x[k] for x in found))
    return curves


def _heights(curves: list[Interval], additive: bool) -> tuple[float, float]:
    """Return the limits of the y axis, which leave room for an open band."""
    null, values = 0.0 if additive else 1.0, np.array(curves)[:, 1:]
    changes = values[np.isfinite(values)] - null
    room = 1.05 if np.isfinite(values).all() else 3
    size = np.abs(changes).max(initial=0) or 1.0
    top = null + max(room * changes.max(initial=0), size / 4)
    return room * min(changes.min(initial=0), -size / 20) if additive else 0.0, top


def _legends(fit: Fit, label: str, count: int) -> tuple[str, str]:
    """Name a line and its band, with the effect's value if that says it all."""
    spec = fit._specification
    name = "posterior median" if fit.method == "sample" else method_name(fit.method)
    if fit.method == "naive" and spec["scenario"] == "exact":
        name = "maximum likelihood"
    if count > 1:
        return f"{literal(label)}, with 95% band", "_"
    if label or RESPONSES[spec["response"]].theta2_power:
        return ", ".join(filter(None, (name, literal(label)))), "95% band"
    row = effect_rows(spec)[0]
    centre = "median" if fit.method == "sample" else "estimate"
    value, lower, upper = fit._summary.loc[row, [centre, "lower", "upper"]]
    symbol = row.replace("theta", "θ")
    start = f"{lower:.3g}" + (" (limit not reached)" if row in fit._lower_not_reached() else "")
    return f"{name}, {symbol} = {value:.3g}", f"95% band, {symbol} from {start} to {upper:.3g}"
