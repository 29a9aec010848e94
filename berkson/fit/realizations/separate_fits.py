"""Fit each realization as if it were the true dose."""

from collections.abc import Iterator

from berkson.engine.mixture import CohortLikelihood, MixtureLikelihood, dose_sets
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.space import Space
from berkson.numerics.target import Target


def separate_fits(
    problem: Problem, space: Space, likelihood: CohortLikelihood
) -> Iterator[tuple[Target, Maximum]]:
    """Yield each realization's likelihood and maximum, starting from that of the mean dose."""
    start = maximise(MixtureLikelihood(space, likelihood, problem.reported[None]))
    regular = start.converged and not space.on_limit(start.point).any()
    for dose in dose_sets(problem):
        target = MixtureLikelihood(space, likelihood, dose[None])
        best = maximise(target, start if regular else None)
        if regular and not best.converged:
            best = max(best, maximise(target), key=lambda found: found.value)
        yield target, best
