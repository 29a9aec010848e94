"""A Problem with a ReconstructedDose, as the arrays that compiled code takes."""

from collections.abc import Mapping
from typing import Any

from berkson.data.errors import ModelError
from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.priors.defaults import theta_density
from berkson.models.priors.distributions import InverseGamma, Normal, normal_arrays
from berkson.models.problem import Problem


def doses_of(problem: Problem) -> MeasuredDoses:
    """Return the doses, or raise a ModelError if the exposure is of another kind."""
    if not isinstance(problem.measured, MeasuredDoses):
        raise ModelError(
            "This needs a model of a bk.ReconstructedDose, not of a "
            f"bk.{type(problem.exposure).__name__}."
        )
    return problem.measured


def cohort_of(problem: Problem) -> Cohort:
    """Return the outcomes, covariates and doses."""
    return Cohort(problem.outcome.values, problem.design.covariates, doses_of(problem).arrays)


def prior_arrays_of(problem: Problem) -> PriorArrays:
    """Return the priors of theta, the coefficients and the strata."""
    priors: Mapping[str, Any] = problem.priors
    # Without classical error these two are never read.
    mu, sigma2 = priors.get("mu", Normal(0, 1)), priors.get("sigma2", InverseGamma(1, 1))
    return PriorArrays(
        theta_density(priors["theta"], problem.predictor.response, doses_of(problem)),
        *normal_arrays(priors, problem.design.coefficients),
        mu_mean=mu.mu,
        mu_sd=mu.sd,
        sigma2_shape=sigma2.shape,
        sigma2_scale=sigma2.scale,
    )
