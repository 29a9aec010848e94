"""Fit each realization as if it were the true dose."""

from collections.abc import Iterator

from berkson.engine.mixture import CohortLikelihood, realizations_of
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.space import Space


def separate_fits(
    problem: Problem, space: Space, likelihood: CohortLikelihood
) -> Iterator[tuple[Search, Maximum]]:
    """Yield each realization's search and maximum, starting from those of the mean dose."""
    central = Search(space, likelihood.averaged(problem.reported[None]))
    start = central.maximise()
    regular = start.converged and not central.on_limit(start.point).any()
    for dose in realizations_of(problem).values:
        search = Search(space, likelihood.averaged(dose[None]))
        best = search.maximise(start if regular else None)
        if regular and not best.converged:
            best = max(best, search.maximise(), key=lambda found: found.value)
        yield search, best
