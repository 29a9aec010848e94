import tracemalloc

import numpy as np
import pytest

import berkson as bk
from berkson.engine.targets import marginal_likelihood
from berkson.fit.mcem.steps import MonteCarloEM
from berkson.models.model import problem_of
from tests.cohorts import SCENARIOS, synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.fit.examples import (
    interrupt_after,
    ordinary_model,
    quick_fit,
    said,
    theta,
)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_louis_matches_numerical_derivatives_of_the_exact_likelihood(scenario):
    cohort = untidy_cohort(150)
    model = synthetic_model(cohort[cohort.stratum != "alone"]).scenario(scenario)
    likelihood, start = marginal_likelihood(problem_of(model), 32)
    space, point = likelihood.space, start.point
    point[0] = 0.6  # the identity holds away from the maximum too
    space.by_stratum(point)[:, 1:] += 0.3

    def point_at(x):  # of (log theta, beta, mu, sigma2), as Louis's formula has them
        return space.point(space.split(np.append(np.exp(x[0]), x[1:])))

    def value(x):
        return likelihood(point_at(x)).value

    x = space.natural(point)
    x[0] = np.log(x[0])
    steps = 1e-3 * np.eye(x.size)
    gradient = [(value(x + a) - value(x - a)) / 2e-3 for a in steps]
    hessian = [
        [(value(x + a + b) - value(x + a - b) - value(x - a + b) + value(x - a - b)) for a in steps]
        for b in steps
    ] / np.array(4e-6)
    to_point = np.array([point_at(x + a / 100) - point_at(x - a / 100) for a in steps]) / 2e-5

    em = MonteCarloEM(likelihood, point, np.random.default_rng(1))
    em.expect(200)
    batches = [em.louis(em.expect(4000, scores=True)) for _ in range(25)]
    scores = np.array([to_point @ batch.gradient for batch in batches])
    curvatures = np.array([-to_point @ each.information.dense() @ to_point.T for each in batches])
    for exact, values in ((gradient, scores), (hessian, curvatures)):
        error = values.std(axis=0, ddof=1) / np.sqrt(len(values))
        assert np.all(np.abs(values.mean(axis=0) - exact) < 5 * error + 1e-3)
    assert error[0, 0] < 0.01 * abs(hessian[0, 0])


def test_it_reaches_the_maximum_likelihood_fit():
    model = synthetic_model(untidy_cohort())
    fit = bk.mcem(model, draws=(500, 10_000), information_draws=20_000, seed=1)
    exact = bk.maximum_likelihood(model, interval="wald").summary()
    summary, path = fit.summary(), fit.trace["iterates"]
    assert not fit.warnings
    assert theta(fit)["estimate"] == pytest.approx(exact.estimate["theta"], rel=0.03)
    assert (abs(summary.estimate - exact.estimate) < 0.05 * exact.sd).all()
    np.testing.assert_allclose(summary.sd[:3], exact.sd[:3], rtol=0.1)
    assert path["converged"]
    assert path["change"][-1] < 0.005
    assert (path["draws"][0], path["draws"][-1]) == (500, 10_000)
    np.testing.assert_allclose(path["estimate"][-1], summary.estimate[:3])


@expects("a short EM")
def test_it_says_when_it_did_not_converge():
    fit = quick_fit("mcem", ordinary_model(), max_iterations=1)
    assert said(fit, "did not converge in 1 iteration")
    assert not fit.trace["iterates"]["converged"]


@expects("a short EM")
def test_it_says_when_it_stopped_short_of_the_maximum():
    model = synthetic_model(bk.synthetic_cohort(3000, strata=1, seed=3))
    fit = quick_fit("mcem", model, draws=200, tolerance=0.5)
    assert fit.trace["iterates"]["converged"]
    assert said(fit, "quadrature puts the maximum at")


@expects("a short EM")
def test_memory_does_not_grow_with_the_draws():
    def peak(draws):
        tracemalloc.start()
        quick_fit("mcem", ordinary_model(), draws=draws, information_draws=draws, max_iterations=1)
        largest = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return largest

    peak(100)
    # Storing the draws would take 5,000 x 600 x 8 bytes.
    assert peak(5000) - peak(100) < 1e6


@pytest.mark.parametrize("e_steps", [1, 3])
@expects("an interruption")
def test_an_interrupt_keeps_the_last_iterate_if_there_is_one(monkeypatch, e_steps):
    interrupt_after(monkeypatch, e_steps, MonteCarloEM, "expect")
    if e_steps == 1:  # only the burn-in was run
        with pytest.raises(KeyboardInterrupt):
            quick_fit("mcem", ordinary_model())
        return
    fit = quick_fit("mcem", ordinary_model())
    assert not fit.complete
    assert said(fit, "Interrupted after 2 iterations")
    assert theta(fit)["estimate"] == fit.trace["iterates"]["estimate"][-1, 0]
    assert theta(fit)["upper"] == np.inf
