"""Warn where a matched analysis overstates the effect: see `models.graph.matched`."""

from collections.abc import Mapping
from typing import Any

from berkson.models.graph.matched import has_expected_risks
from berkson.models.problem import Problem

_AVERAGING = ("sample", "maximum_likelihood", "model_average")


def matched_doubts(problem: Problem, method: str, settings: Mapping[str, Any]) -> list[str]:
    """Return a warning if the estimator averages matched sets' likelihood over Berkson errors."""
    averages = method in _AVERAGING or settings.get("order") == 2
    berkson = any(each.measured.has_berkson_error for each in problem.exposures)
    if not (problem.outcome.retrospective and averages and berkson) or has_expected_risks(problem):
        return []
    remedy = " Compare with first-order bk.regression_calibration, which does not."
    return [
        "With Berkson error in matched sets, this method overstates the effect, the more so the "
        "larger the unshared part of the error: theta can be 40% too large at a GSD of 2."
        + ("" if problem.further else remedy)
    ]
