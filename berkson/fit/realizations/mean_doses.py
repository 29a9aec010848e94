"""Regression calibration from realizations, and its second-order extension."""

import math

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.second_order import SecondOrder
from berkson.engine.targets import known_exposure
from berkson.fit.inference.likelihood import likelihood_inference, wants_profile
from berkson.fit.inference.peak import highest_peak
from berkson.fit.result import Fit, finish
from berkson.fit.settings import whole_number
from berkson.models.problem import Problem
from berkson.models.remarks import Remarks
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.target import Target

_EXACT_METHODS = "bk.maximum_likelihood and bk.sample"
_LARGEST_FACTOR = 3


def calibrate_realizations(
    problem: Problem, calibration: str | None, order: int, interval: str | None
) -> Fit:
    """Fit each row's mean dose, with the likelihood expanded about it to the given order."""
    if calibration is not None:
        raise ModelError("calibration does not apply to realizations, whose mean is used.")
    interval = "profile" if interval is None else interval
    limits = wants_profile(interval)
    if (order := whole_number("order", order, 1)) > 2:
        raise ModelError(f"order must be 1 or 2, not {order}.")
    target: Target = known_exposure(problem)
    space, best, remarks = target.space, maximise(target), Remarks()
    if order == 1:
        remarks.notes.append(
            "Each dose is the mean of its realizations, and their spread is not used. With shared "
            f"error the interval is too narrow; {_EXACT_METHODS} allow for it."
        )
    else:
        target = expansion = SecondOrder(problem, space)
        with np.errstate(all="ignore"):
            first = expansion.factor(space.values(best.point))
        if not first > 0:
            raise ModelError(
                "The dose errors are too large for order=2: its approximation to the likelihood "
                f"is negative at the estimate for order=1. {_EXACT_METHODS} make no approximation."
            )
        best = maximise(expansion, Maximum(best.point))
        last = expansion.factor(space.values(best.point))
        factor = max(first, last, key=lambda each: abs(math.log(each)))
        if not 1 / _LARGEST_FACTOR < factor < _LARGEST_FACTOR:
            remarks.warnings.append(
                f"The second-order term multiplies the likelihood by {factor:.3g}. An expansion is "
                f"reliable only while that is near 1. {_EXACT_METHODS} make no approximation."
            )
    found = likelihood_inference(problem, highest_peak(target, best, limits=limits), remarks)
    return finish(
        problem,
        method="regression_calibration",
        title="regression calibration" if order == 1 else "extended regression calibration",
        settings={"order": order, "interval": interval},
        **found.fields(),
    )
