"""A Problem with a ReconstructedDose, as the arrays that compiled code takes."""

from berkson.data.errors import ModelError
from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.priors.defaults import prior_arrays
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
    return prior_arrays(problem.priors, doses_of(problem), problem.design.coefficients)
