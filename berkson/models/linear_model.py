"""A linear response to an exposure with additive classical error, as arrays for its samplers."""

from typing import Any, NamedTuple

import numpy as np

from berkson.models.exposures.normal.measured import is_additive_normal
from berkson.models.priors.distributions import HalfCauchy, InverseGamma, Normal, normal_arrays
from berkson.models.problem import Problem

VARIANCES = ("residual_sd", "error_sd", "exposure_sd")
RESIDUAL, ERROR, EXPOSURE = range(3)
ABSENT, INVERSE_GAMMA, HALF_CAUCHY = range(3)
# A larger cell can pin down its true exposure, and NUTS has a better form for that.
_MOST_TRIALS = 10


class LinearModel(NamedTuple):
    """Data and priors. Matrices have one row a term, and the last axis runs over the table's rows.

    A *point* is the coefficients of `effects`, `covariates` and `design`, and then the logs of the
    three `VARIANCES`. A variance that is not a parameter stays at 1.
    """

    outcome: np.ndarray
    trials: np.ndarray  # empty for a Gaussian outcome
    effects: np.ndarray  # what multiplies the true exposure: 1, and each modifier
    covariates: np.ndarray
    design: np.ndarray  # of the exposure model
    seen: np.ndarray  # 1 where there is a measurement or a true value, else 0
    best: np.ndarray  # the true value, or else the mean measurement
    noise: np.ndarray  # the error variance of `best`, in units of that parameter; 0 if it is true
    error_sums: np.ndarray  # degrees of freedom and sum of squares that do not involve an unknown X
    prior_mean: np.ndarray  # of each coefficient
    prior_sd: np.ndarray
    variance_kinds: np.ndarray
    variance_priors: np.ndarray  # (variance, 2): shape and scale, or 0 and the half-Cauchy's scale


def is_linear_model(problem: Problem) -> bool:
    """Say whether `linear_model` can describe it."""
    measured = problem.measured
    # By name, as the kernels have these likelihoods and this response written into them.
    return (
        problem.family in ("bernoulli", "binomial", "gaussian")
        and problem.response == "linear"
        and not problem.further
        and is_additive_normal(measured)
        and measured.berkson is None
        and np.max(getattr(problem.outcome, "trials", 1)) <= _MOST_TRIALS
        and isinstance(problem.priors["slope"], Normal)
    )


def is_conjugate(problem: Problem) -> bool:
    """Say whether every full conditional is a standard distribution."""
    return problem.outcome.additive and is_linear_model(problem)


def linear_model(problem: Problem) -> LinearModel:
    """Return the arrays of a model for which `is_linear_model` holds."""
    outcome: Any = problem.outcome
    measured: Any = problem.measured
    predictor, priors, classical = problem.predictor, problem.priors, measured.classical
    ones = np.ones(outcome.values.size)
    names = ["slope", *predictor.modifier_rows]
    names += [*predictor.coefficients, *(f"alpha[{term}]" for term in classical.terms)]
    kinds, numbers = np.full(3, ABSENT), np.zeros((3, 2))
    for j, name in enumerate(VARIANCES):
        match priors.get(name):
            case InverseGamma(shape, scale):
                kinds[j], numbers[j] = INVERSE_GAMMA, (shape, scale)
            case HalfCauchy(scale):
                kinds[j], numbers[j] = HALF_CAUCHY, (0, scale)
    noise = classical.error_variance({"error_sd": 1.0}) / np.maximum(classical.counts, 1)
    mean, sd = normal_arrays(priors, names)
    return LinearModel(
        np.array(outcome.values, float),
        np.empty(0) if outcome.additive else outcome.trials * ones,
        np.array(np.column_stack([ones, predictor.modifiers]).T, order="C"),
        np.array(predictor.covariates.T, order="C"),
        np.array(classical.design.T, order="C"),
        1.0 * classical.seen,
        np.array(classical.best),
        noise * ~classical.known,
        np.array([classical.error_freedom.sum(), classical.error_squares.sum()], float),
        mean,
        sd,
        kinds,
        numbers,
    )


def places(data: LinearModel) -> dict[str, Any]:
    """Return where each of the model's parameters sits in a point, in the order of a summary."""
    beta = len(data.effects)
    alpha = beta + len(data.covariates)
    found: dict[str, Any] = {"slope": 0}
    if beta > 1:
        found["modifier"] = slice(1, beta)
    found["beta"] = slice(beta, alpha)
    found |= {name: j - 3 for j, name in enumerate(VARIANCES) if data.variance_kinds[j] != ABSENT}
    return found | {"alpha": slice(alpha, -3)}


def named_parameters(data: LinearModel, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parameters in points, which may have leading axes, with SDs for log variances."""
    return {
        name: np.exp(points[..., place] / 2) if name in VARIANCES else points[..., place].copy()
        for name, place in places(data).items()
    }


def parameter_labels(problem: Problem) -> dict[str, dict[str, tuple[str, ...]]]:
    """Return the dimension and labels of each parameter that has one."""
    measured: Any = problem.measured
    return {**problem.predictor.dimensions, "alpha": {"exposure_term": measured.classical.terms}}
