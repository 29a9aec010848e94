import itertools

import numpy as np
import pytest
from scipy.special import expit, roots_hermitenorm
from scipy.stats import norm

import berkson as bk
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.marginal import MarginalLikelihood
from berkson.engine.targets import known_exposure, marginal_likelihood
from berkson.models.model import problem_of
from tests.cohorts import SCENARIOS, synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.fit.examples import theta

UNTIDY = untidy_cohort().assign(exposed=lambda rows: 1 * (rows.dose_gy > 0))
every_form = pytest.mark.parametrize(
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


def away_from_the_maximum(model):
    likelihood, start = marginal_likelihood(problem_of(model), 32)
    return likelihood, start.point + np.random.default_rng(0).uniform(0.02, 0.1, start.point.size)


def test_the_value_matches_dense_algebra_and_a_product_rule():
    cohort = bk.synthetic_cohort(3, strata=1, seed=1).assign(thyroiditis=[1, 0, 0])
    likelihood, _ = marginal_likelihood(problem_of(synthetic_model(cohort, "thyroiditis ~ 1")))
    slope, intercept, mu, sigma2, share, rho = 15.0, -1.9, -2.0, 0.7, 0.4, 0.6
    w, t = np.log(cohort[["dose_gy", "gsd"]].to_numpy().T)

    # Condition the joint normal of (X, W) on W, with no use of its one-factor form.
    berkson = (1 - share) * np.outer(t, t) * (rho + (1 - rho) * np.eye(3))
    cov_w = np.diag(sigma2 + share * t**2)
    gain = sigma2 * np.linalg.inv(cov_w)
    root = np.linalg.cholesky(sigma2 * np.eye(3) + berkson - sigma2 * gain)
    nodes, weights = roots_hermitenorm(40)
    z = np.array(list(itertools.product(nodes, repeat=3)))
    weight = np.prod(list(itertools.product(weights / weights.sum(), repeat=3)), axis=1)
    dose = np.exp(mu + gain @ (w - mu) + z @ root.T)
    risk = expit(intercept + np.log1p(slope * dose))
    outcomes = weight @ np.where(cohort.thyroiditis, risk, 1 - risk).prod(axis=1)
    expected = np.log(outcomes) + norm.logpdf(w, mu, np.sqrt(np.diag(cov_w))).sum()

    point = likelihood.space.point({"theta": slope, "beta": intercept, "mu": mu, "sigma2": sigma2})
    assert likelihood(point).value == pytest.approx(expected, abs=1e-7)


@every_form
def test_gradient_and_hessian_match_numerical_derivatives(formula, dose):
    likelihood, point = away_from_the_maximum(synthetic_model(UNTIDY, formula, **dose))
    h, here = 1e-5, likelihood(point)
    pairs = [(likelihood(point + e), likelihood(point - e)) for e in h * np.eye(point.size)]
    slopes = [(up.value - down.value) / (2 * h) for up, down in pairs]
    curvatures = [(up.gradient - down.gradient) / (2 * h) for up, down in pairs]
    np.testing.assert_allclose(here.gradient, slopes, rtol=1e-6, atol=1e-6)
    np.testing.assert_allclose(-here.information.dense(), curvatures, rtol=1e-6, atol=1e-6)


@every_form
def test_each_accelerator_is_the_general_target(formula, dose):
    model = synthetic_model(UNTIDY, formula, **dose)
    marginal, point = away_from_the_maximum(model)
    known = known_exposure(problem_of(model))
    pairs = [
        (marginal, MarginalLikelihood(marginal.regression, marginal.latent, marginal.space, 64)),
        (known, KnownExposure(known.regression).at(problem_of(model).reported)),
    ]
    for fast, general in pairs:
        at = point[: len(fast.space.names)]
        found, expected = fast(at), general(at)
        assert expected.information is None
        assert found.value == pytest.approx(expected.value, abs=1e-6)
        np.testing.assert_allclose(found.gradient, expected.gradient, atol=1e-5)
        differenced = general.differenced_information(at, np.ones(at.size, bool))
        np.testing.assert_allclose(found.information.dense(), differenced.dense(), atol=1e-3)


def test_the_step_by_strata_is_the_dense_newton_step():
    model = synthetic_model(bk.synthetic_cohort(600, strata=3, theta=20, seed=5))
    likelihood, start = marginal_likelihood(problem_of(model))
    _, gradient, information = likelihood(start.point)
    free = np.arange(gradient.size) % 4 != 3
    step = information.solve(gradient, free)
    expected = np.linalg.solve(information.dense()[free][:, free], gradient[free])
    np.testing.assert_allclose(step[free], expected)
    assert not step[~free].any()


@pytest.mark.parametrize("scenario", SCENARIOS)
@pytest.mark.parametrize(("people", "strata", "true_theta"), [(2491, 35, 8), (3000, 1, 8)])
def test_doubling_the_nodes_changes_little(scenario, people, strata, true_theta):
    cohort = bk.synthetic_cohort(people, strata=strata, theta=true_theta, seed=3)
    model = synthetic_model(cohort).scenario(scenario)
    coarse, fine = (theta(bk.maximum_likelihood(model, nodes=n)) for n in (16, 32))
    assert 0 < coarse["estimate"] < np.inf
    np.testing.assert_allclose(coarse, fine, rtol=1e-3)


@expects("an open interval", "coarse quadrature")
def test_a_hard_integral_gets_more_nodes_or_a_warning():
    cohort = bk.synthetic_cohort(600, strata=6, theta=20, seed=1)
    model = synthetic_model(cohort, gsd=30.0, classical_share=0.0)
    automatic, finest = (bk.maximum_likelihood(model, nodes=n) for n in (None, 64))
    assert automatic.settings["nodes"] > 16
    assert theta(automatic)["estimate"] == pytest.approx(theta(finest)["estimate"], rel=1e-3)
    assert "quadrature" in bk.maximum_likelihood(model, nodes=16).warnings[0]
