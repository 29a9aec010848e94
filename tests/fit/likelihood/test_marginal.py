import itertools

import numpy as np
import pytest
from scipy.special import expit, roots_hermitenorm
from scipy.stats import norm

import berkson as bk
from berkson.fit.likelihood.marginal import MarginalLikelihood
from berkson.fit.likelihood.newton import newton_step
from berkson.fit.likelihood.problem import standardise
from berkson.models.model import problem_of
from tests.cohorts import SCENARIOS, synthetic_model, untidy_cohort
from tests.fit.likelihood.examples import quiet, theta


def dense_hessian(derivatives):
    size, strata = derivatives.gradient.size, len(derivatives.stratum_gradient)
    hessian = np.zeros((size + 2 * strata,) * 2)
    hessian[:size, :size] = derivatives.hessian
    for s in range(strata):
        block = slice(size + 2 * s, size + 2 * s + 2)
        hessian[block, block] = derivatives.stratum_hessian[s]
        hessian[block, :size], hessian[:size, block] = derivatives.cross[s], derivatives.cross[s].T
    return hessian


def flat_gradient(derivatives):
    return np.append(derivatives.gradient, derivatives.stratum_gradient)


def away_from_the_maximum(likelihood):
    point = likelihood.calibration_estimate()
    return point + np.random.default_rng(0).uniform(0.02, 0.1, point.size)


def test_the_value_matches_dense_algebra_and_a_product_rule():
    cohort = bk.synthetic_cohort(3, strata=1, seed=1).assign(thyroiditis=[1, 0, 0])
    problem = standardise(problem_of(synthetic_model(cohort, "thyroiditis ~ 1")))
    intercept, excess, mu, sigma2, share, rho = -1.0, 0.6, 0.3, 0.7, 0.4, 0.6
    w, t = problem.doses.log_dose, problem.doses.log_gsd

    # Condition the joint normal of (X, W) on W, with no use of its one-factor form.
    berkson = (1 - share) * np.outer(t, t) * (rho + (1 - rho) * np.eye(3))
    cov_w = np.diag(sigma2 + share * t**2)
    gain = sigma2 * np.linalg.inv(cov_w)
    root = np.linalg.cholesky(sigma2 * np.eye(3) + berkson - sigma2 * gain)
    nodes, weights = roots_hermitenorm(40)
    z = np.array(list(itertools.product(nodes, repeat=3)))
    weight = np.prod(list(itertools.product(weights / weights.sum(), repeat=3)), axis=1)
    dose = np.exp(mu + gain @ (w - mu) + z @ root.T)
    risk = expit(intercept + np.log(1 - excess + excess * dose))
    outcomes = weight @ np.where(problem.outcome, risk, 1 - risk).prod(axis=1)
    expected = np.log(outcomes) + norm.logpdf(w, mu, np.sqrt(np.diag(cov_w))).sum()

    point = np.array([intercept * problem.intercept[0], excess, mu, sigma2])
    assert MarginalLikelihood(problem, 16)(point).value == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize(
    ("formula", "dose"),
    [
        ("thyroiditis ~ female", {}),
        ("thyroiditis ~ female", {"correlation": 0.0}),
        ("thyroiditis ~ female", {"classical_share": 0.0, "correlation": 1.0}),
        ("thyroiditis ~ female", {"classical_share": 1.0}),
        ("thyroiditis ~ 0 + I(female + 1)", {}),
        ("thyroiditis ~ female + exposed", {}),
    ],
)
def test_gradient_and_hessian_match_numerical_derivatives(formula, dose):
    cohort = untidy_cohort()
    model = synthetic_model(cohort.assign(exposed=1 * (cohort.dose_gy > 0)), formula, **dose)
    likelihood = MarginalLikelihood(standardise(problem_of(model)), 32)
    point, h = away_from_the_maximum(likelihood), 1e-5
    pairs = [(likelihood(point + e), likelihood(point - e)) for e in h * np.eye(point.size)]
    here = likelihood(point)
    slopes = [(up.value - down.value) / (2 * h) for up, down in pairs]
    curvatures = [(flat_gradient(up) - flat_gradient(down)) / (2 * h) for up, down in pairs]
    np.testing.assert_allclose(flat_gradient(here), slopes, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(dense_hessian(here), curvatures, rtol=1e-6, atol=1e-6)


def test_the_step_by_strata_is_the_dense_newton_step():
    model = synthetic_model(bk.synthetic_cohort(600, strata=3, theta=20, seed=5))
    likelihood = MarginalLikelihood(standardise(problem_of(model)), 16)
    point = likelihood.calibration_estimate()
    here = likelihood(point)
    step, _ = newton_step(point, here, 1.0)
    np.testing.assert_allclose(step, np.linalg.solve(-dense_hessian(here), flat_gradient(here)))


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("people", "strata", "true_theta"), [(2491, 35, 8), (3000, 1, 8)])
def test_doubling_the_nodes_changes_little(scenario, people, strata, true_theta):
    cohort = bk.synthetic_cohort(people, strata=strata, theta=true_theta, seed=3)
    model = synthetic_model(cohort).scenario(scenario)
    coarse, fine = (theta(quiet(bk.maximum_likelihood, model, nodes=n)) for n in (16, 32))
    assert 0 < coarse["estimate"] < np.inf
    np.testing.assert_allclose(coarse, fine, rtol=1e-3)


def test_a_hard_integral_gets_more_nodes_or_a_warning():
    cohort = bk.synthetic_cohort(600, strata=6, theta=20, seed=1)
    model = synthetic_model(cohort, gsd=30.0, classical_share=0.0)
    automatic, finest = (quiet(bk.maximum_likelihood, model, nodes=n) for n in (None, 64))
    assert automatic.settings["nodes"] > 16
    assert theta(automatic)["estimate"] == pytest.approx(theta(finest)["estimate"], rel=1e-3)
    assert "quadrature" in quiet(bk.maximum_likelihood, model, nodes=16).warnings[0]
