"""Warn where a matched analysis overstates the effect: see `models.matched_graph`."""

from collections.abc import Mapping
from typing import Any

from berkson.models.exposures.base import Measured
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.graph.matched import has_expected_risks
from berkson.models.problem import Problem

_AVERAGING = ("sample", "maximum_likelihood", "model_average")


def matched_doubts(problem: Problem, method: str, settings: Mapping[str, Any]) -> list[str]:
    """Return a warning if the estimator averages matched sets' likelihood over Berkson errors."""
    if problem.family != "matched" or not (method in _AVERAGING or settings.get("order") == 2):
        return []
    if has_expected_risks(problem):
        return []
    if not any(map(_has_berkson_error, [problem.measured, *(v.measured for v in problem.further)])):
        return []
    remedy = " Compare with first-order bk.regression_calibration, which does not."
    return [
        "With Berkson error in matched sets, this method overstates the effect, the more so the "
        "larger the unshared part of the error: theta can be 40% too large at a GSD of 2."
        + ("" if problem.further else remedy)
    ]


def _has_berkson_error(measured: Measured) -> bool:
    if isinstance(measured, MeasuredDoses) and measured.arrays.share_low == 1:
        return False
    return not measured.exact and measured.scenario != "classical"
