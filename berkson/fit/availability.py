"""The estimators' names, and which are defined for which models."""

from collections.abc import Callable

from berkson.data.errors import ModelError
from berkson.models.arrays import require_centered_form
from berkson.models.exposures.reconstructed.cohort import doses_of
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
    return problem.measured.refusal(method, problem.outcome) or _RULES[method](problem)


def available_problem(model: object, method: str) -> Problem:
    """Return a Model's Problem, or raise a ModelError if this estimator cannot fit it."""
    problem = problem_of(model)
    if reason := refusal(problem, method):
        raise ModelError(reason)
    return problem


def _best_method(problem: Problem) -> str:
    return "bk.sample" if refusal(problem, "maximum_likelihood") else "bk.maximum_likelihood"


def _maximum_likelihood(problem: Problem) -> str | None:
    measured = problem.measured
    if problem.outcome.groups is None or measured.exact or measured.has_realizations:
        return None
    return (
        f"With family={problem.family!r} people are compared with each other, so their errors "
        "cannot be integrated out one at a time. Use bk.sample or bk.regression_calibration."
    )


def _mcem(problem: Problem) -> str | None:
    if problem.measured.averaged and not problem.measured.has_realizations:
        return (
            "MCEM draws each person's Berkson error, which a case-control study averages out "
            f"instead. Use {_best_method(problem)}."
        )
    if not is_li_model(problem):
        return (
            "MCEM is defined only for a binary outcome, a ReconstructedDose and response='err', "
            f"without modifiers. Use {_best_method(problem)}."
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
    remedy = problem.measured.classical_error_remedy
    use = f"{remedy}, or use" if remedy else "Use"
    return (
        f"SIMEX corrects classical error, and this model has none. {use} {_best_method(problem)} "
        "or bk.regression_calibration."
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


def method_name(method: str) -> str:
    """Return the name in prose of the estimator with this function name."""
    return method.upper() if method in ("mcem", "simex") else method.replace("_", " ")
