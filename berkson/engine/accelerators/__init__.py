"""The one table of accelerators: compiled subclasses that give a general class's answers sooner."""

from collections.abc import Callable
from importlib import import_module
from typing import NamedTuple

from berkson.engine.known_exposure import KnownExposure
from berkson.engine.marginal import MarginalLikelihood
from berkson.engine.mixture import CohortLikelihood
from berkson.engine.own_errors import OwnErrorQuadrature
from berkson.models.families.binomial import Binomial
from berkson.models.families.poisson import Poisson
from berkson.models.li import is_li_model
from berkson.models.problem import Problem


class Accelerator(NamedTuple):
    """A row of the table. Its class is loaded on first use, as importing Numba takes time."""

    replaces: type
    serves: Callable[[Problem], bool]
    module: str
    name: str


def _is_logistic_excess(problem: Problem) -> bool:
    return problem.outcome.binary and problem.response == "err" and problem.modifiers is None


def _is_excess_odds_or_rate(problem: Problem) -> bool:
    return isinstance(problem.outcome, Binomial | Poisson) and problem.predictor.response.polynomial


ACCELERATORS = [
    Accelerator(KnownExposure, _is_logistic_excess, "known_exposure", "LogisticKnownExposure"),
    Accelerator(MarginalLikelihood, is_li_model, "marginal", "LogisticMarginalLikelihood"),
    Accelerator(CohortLikelihood, _is_excess_odds_or_rate, "mixture", "CompiledLikelihood"),
    Accelerator(OwnErrorQuadrature, is_li_model, "own_errors", "CompiledOwnErrors"),
]


def fastest[T](general: type[T], problem: Problem) -> type[T]:
    """Return the class to use in place of `general` for this problem."""
    for replaces, serves, module, name in ACCELERATORS:
        if replaces is general and serves(problem):
            return getattr(import_module(f"{__name__}.{module}"), name)
    return general
