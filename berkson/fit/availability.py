"""Which estimators are defined for which models."""

from collections.abc import Callable

from berkson.data.errors import ModelError
from berkson.models.arrays import require_centered_form
from berkson.models.exposures.grid.measured import GridErrors, grid_refusal
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.li import is_li_model
from berkson.models.model import problem_of
from berkson.models.problem import Problem


def refusal(problem: Problem, method: str) -> str | None:
    """Say why the estimator with this function name cannot fit the model, and name one that can.

    Returns None if it can.
    """
    if method not in _RULES:
        return f"Unknown method {method!r}. Choose from: {', '.join(_RULES)}."
    if problem.further and method not in ("sample", "naive"):
        return f"bk.{method} corrects one error-prone variable, not several. Use bk.sample."
    if isinstance(problem.measured, GridErrors) and method != "naive":
        return grid_refusal(method, compared=problem.outcome.groups is not None)
    if method in ("maximum_likelihood", "regression_calibration", "simex"):
        return _needs_a_prior(problem) or _RULES[method](problem)
    return _RULES[method](problem)


def available_problem(model: object, method: str) -> Problem:
    """Return a Model's Problem, or raise a ModelError if this estimator cannot fit it."""
    problem = problem_of(model)
    if reason := refusal(problem, method):
        raise ModelError(reason)
    return problem


def _needs_a_prior(problem: Problem) -> str | None:
    measured = problem.measured
    if not isinstance(measured, NormalErrors) or measured.exact:
        return None
    classical, berkson = measured.classical, measured.berkson
    unidentified = classical and classical.sd is None and not classical.error_freedom.any()
    if unidentified or (berkson and berkson.sd is None):
        return (
            "Only its prior says how large the error is, and this method uses no priors. Give the "
            "SD as a number, or use bk.sample."
        )
    return None


def _maximum_likelihood(problem: Problem) -> str | None:
    measured = problem.measured
    if problem.outcome.groups is None or measured.exact or measured.has_realizations:
        return None
    return (
        f"With family={problem.family!r} people are compared with each other, so their errors "
        "cannot be integrated out one at a time. Use bk.sample or bk.regression_calibration."
    )


def _mcem(problem: Problem) -> str | None:
    if not is_li_model(problem):
        other = "sample" if refusal(problem, "maximum_likelihood") else "maximum_likelihood"
        return (
            "MCEM is defined only for a binary outcome, a ReconstructedDose and response='err', "
            f"without modifiers. Use bk.{other}."
        )
    try:
        require_centered_form(
            doses_of(problem).arrays.at_midpoints(),
            "bk.maximum_likelihood, which has the same estimate",
        )
    except ModelError as error:
        return str(error)
    return None


def _simex(problem: Problem) -> str | None:
    if problem.measured.has_classical_error:
        return None
    remedy = (
        "Give a classical_share above 0, or use"
        if isinstance(problem.measured, MeasuredDoses)
        else "Use"
    )
    other = "sample" if refusal(problem, "maximum_likelihood") else "maximum_likelihood"
    return (
        f"SIMEX corrects classical error, and this model has none. {remedy} bk.{other} or "
        "bk.regression_calibration."
    )


def _model_average(problem: Problem) -> str | None:
    if problem.measured.has_realizations:
        return None
    return (
        "Model averaging is over the realizations of a bk.DoseRealizations, and this model has "
        "none. Use bk.sample."
    )


_RULES: dict[str, Callable[[Problem], str | None]] = {
    "sample": lambda problem: None,
    "maximum_likelihood": _maximum_likelihood,
    "mcem": _mcem,
    "regression_calibration": lambda problem: None,
    "simex": _simex,
    "model_average": _model_average,
    "naive": lambda problem: None,
}
