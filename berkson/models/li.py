"""Recognise the model of Li et al. Only tables of faster code, and two guards, may ask."""

from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.problem import Problem


def is_li_model(problem: Problem) -> bool:
    """Say whether one yes-or-no outcome a row has odds linear in one reconstructed dose."""
    plain = problem.response == "err" and problem.modifiers is None and not problem.further
    cohort = problem.outcome.binary and not problem.measured.averaged
    return plain and cohort and isinstance(problem.measured, MeasuredDoses)
