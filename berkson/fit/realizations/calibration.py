"""Regression calibration from realizations, and its second-order extension."""

import math

import numpy as np

from berkson.data.errors import ModelError
from berkson.engine.known_exposure import known_exposure
from berkson.engine.second_order import SecondOrder
from berkson.fit.inference.likelihood import regression_inference
from berkson.fit.likelihood.inference import check_interval
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.result import Fit, finish
from berkson.fit.settings import whole_number
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Search
from berkson.numerics.space import outcome_space

_EXACT_METHODS = "bk.maximum_likelihood and bk.sample"
_LARGEST_FACTOR = 3


def calibrate_realizations(
    problem: Problem, calibration: str | None, order: int, interval: str | None
) -> Fit:
    """Fit each row's mean dose, with the likelihood expanded about it to the given order."""
    if calibration is not None:
        raise ModelError("calibration does not apply to realizations, whose mean is used.")
    interval = "profile" if interval is None else interval
    check_interval(interval)
    if (order := whole_number("order", order, 1)) > 2:
        raise ModelError(f"order must be 1 or 2, not {order}.")
    space, remarks = outcome_space(problem), Remarks()
    search = Search(space, known_exposure(problem, problem.reported))
    best = search.maximise()
    if order == 1:
        remarks.notes.append(
            "Each dose is the mean of its realizations, and their spread is not used. With shared "
            f"error the interval is too narrow; {_EXACT_METHODS} allow for it."
        )
    else:
        expansion = SecondOrder(problem)
        with np.errstate(all="ignore"):
            first = expansion.factor(space.values(best.point))
        if not first > 0:
            raise ModelError(
                "The dose errors are too large for order=2: its approximation to the likelihood "
                f"is negative at the estimate for order=1. {_EXACT_METHODS} make no approximation."
            )
        search = Search(space, expansion)
        best = search.maximise(best._replace(directions=None))
        last = expansion.factor(space.values(best.point))
        factor = max(first, last, key=lambda each: abs(math.log(each)))
        if not 1 / _LARGEST_FACTOR < factor < _LARGEST_FACTOR:
            remarks.warnings.append(
                f"The second-order term multiplies the likelihood by {factor:.3g}. An expansion is "
                f"reliable only while that is near 1. {_EXACT_METHODS} make no approximation."
            )
    return finish(
        problem,
        method="regression_calibration",
        title="extended " * (order == 2) + "regression calibration",
        settings={"order": order, "interval": interval},
        **regression_inference(search, best, interval, remarks),
    )
