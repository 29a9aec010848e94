"""A Problem's likelihoods, each in its fastest form."""

from collections.abc import Iterator

from berkson.engine.accelerators import fastest
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.marginal import FIRST_NODES, MarginalLikelihood
from berkson.engine.mixture import CohortLikelihood, MixtureLikelihood, dose_sets
from berkson.engine.regression import Regression
from berkson.models.exposures.latent import Latent, WithoutScatter
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.space import Space
from berkson.numerics.target import Target

# As residual_sd nears 0 the outcome fixes the exposure, and the gradient is lost in rounding.
_LEAST_RESIDUAL_SHARE = 0.01


def known_exposure(problem: Problem) -> KnownExposure:
    """Return the likelihood with the exposures as they were reported."""
    regression = Regression.of(problem.taking_as_known(problem.reported))
    return fastest(KnownExposure, problem)(regression).at(problem.reported)


def in_standard_order(problem: Problem) -> tuple[KnownExposure, Latent]:
    """Return the two stages of an estimator that draws random numbers for the rows."""
    regression = Regression.of(problem.taking_as_known(problem.reported))
    latent = problem.measured.latent()
    if sampled := problem.arguments.get("design") == "case-control":
        latent = latent.among(problem.outcome.values == 0)
    regression, latent = regression.in_standard_order(latent)
    likelihood = fastest(KnownExposure, problem)(regression)
    likelihood.rare = sampled
    return likelihood, latent


def marginal_likelihood(
    problem: Problem, nodes: int = FIRST_NODES
) -> tuple[MarginalLikelihood, Maximum]:
    """Return the likelihood with errors integrated out, and regression calibration's estimate."""
    known, latent = known_exposure(problem), problem.measured.latent()
    errors = latent.fit()
    start = known.space.values(maximise(known.expecting(latent.given(errors))).point) | errors
    blocks = [
        block._replace(lowest=_LEAST_RESIDUAL_SHARE * float(start[block.name]))
        if block.name == "residual_sd"
        else block
        for block in (*known.space.blocks, *latent.blocks)
    ]
    space = Space(blocks, known.space.absorption)
    regression = known.regression
    if problem.measured.averaged:
        regression = regression._replace(predictor=problem.predictor)
        latent = WithoutScatter(latent, problem.measured.own_berkson_sd({}))
    target = fastest(MarginalLikelihood, problem)(regression, latent, space, nodes)
    return target, Maximum(space.point(start))


def cohort_likelihood(problem: Problem) -> CohortLikelihood:
    """Return the likelihood under each of several sets of everyone's exposure."""
    return fastest(CohortLikelihood, problem)(problem)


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
