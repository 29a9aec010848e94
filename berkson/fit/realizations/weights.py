"""How much each realization counts in a result, and whether that is too few of them."""

from typing import Any

import numpy as np
import xarray as xr

from berkson.engine.mixture import realizations_of
from berkson.models.problem import Problem

_ENOUGH_REALIZATIONS = 10


def weights_group(problem: Problem, weight: np.ndarray, **further: Any) -> xr.Dataset:
    """Return the trace's group ``realizations``."""
    labels = {"realization": list(realizations_of(problem).labels)}
    return xr.Dataset({"weight": ("realization", weight), **further}, labels)


def weight_remarks(problem: Problem, weight: np.ndarray) -> tuple[list[str], list[str]]:
    """Return warnings and notes, one of which gives the effective number of realizations."""
    effective, heaviest = 1 / np.sum(weight**2), realizations_of(problem).labels[weight.argmax()]
    facts = (
        f"effective number is {effective:,.1f} of {weight.size:,}, and {heaviest} has "
        f"{weight.max():.1%} of the weight."
    )
    if effective >= min(_ENOUGH_REALIZATIONS, (weight.size + 1) / 2):
        return [], [f"The realizations' {facts}"]
    return [
        f"The result rests on few realizations: their {facts} Another batch of realizations could "
        "give a different estimate, and the interval may be too narrow. Use more of them, or "
        "compare with a fit of DoseRealizations.to_reconstructed."
    ], []
