import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import binomtest, chi2

import berkson as bk
from berkson.engine.targets import marginal_likelihood
from berkson.models.model import problem_of
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.fit.examples import ordinary_model, said, theta, with_cases


def test_without_dose_error_it_is_the_naive_fit():
    model = ordinary_model(gsd=1.000001)
    exact, naive = bk.maximum_likelihood(model).summary(), bk.naive(model).summary()
    pd.testing.assert_frame_equal(exact.iloc[:3], naive, rtol=1e-5)


def test_the_limits_match_a_general_optimiser():
    model = ordinary_model()
    row = theta(bk.maximum_likelihood(model))
    likelihood, start = marginal_likelihood(problem_of(model), 24)

    def profile(value):
        def loss(others):
            here = likelihood(np.append(likelihood.space.coordinate(0, value), others))
            return -here.value, -here.gradient[1:]

        bounds = [(None, None)] * 8 + [(0, None)] * 6
        return -minimize(loss, start.point[1:], jac=True, bounds=bounds, tol=1e-13).fun

    for limit in ("lower", "upper"):
        deviance = 2 * (profile(row["estimate"]) - profile(row[limit]))
        assert deviance == pytest.approx(chi2.ppf(0.95, 1), abs=1e-4)


@expects("a boundary")
def test_an_estimate_of_zero_is_no_evidence_of_an_effect():
    fit = bk.maximum_likelihood(with_cases(lambda rank: (rank % 5 == 0) & (rank < 300)))
    test = fit.trace["test_of_no_effect"]
    assert (test["statistic"], test["p_value"]) == (0, 1)


@expects("an open interval")
def test_a_wald_interval_that_hides_an_infinite_limit_is_flagged():
    model = synthetic_model(bk.synthetic_cohort(600, strata=6, theta=20, seed=1), gsd=1.1)
    assert theta(bk.maximum_likelihood(model))["upper"] == np.inf
    with pytest.warns(bk.FitWarning) as caught:
        wald = bk.maximum_likelihood(model, interval="wald")
    assert said(wald, "does not exclude infinity")
    assert caught[0].filename == __file__


def fits_to_synthetic_cohorts(true_theta, count):
    for seed in range(count):
        cohort = bk.synthetic_cohort(1500, strata=15, theta=true_theta, seed=seed)
        yield bk.maximum_likelihood(synthetic_model(cohort))


@pytest.mark.slow
@expects("a boundary", "an open interval")
def test_the_profile_interval_covers_the_truth():
    rows = [theta(fit) for fit in fits_to_synthetic_cohorts(8, 200)]
    covered = sum(row["lower"] <= 8 <= row["upper"] for row in rows)
    assert binomtest(int(covered), len(rows), 0.95).pvalue > 0.001


@pytest.mark.slow
@expects("a boundary", "separation")
def test_the_test_of_no_effect_holds_its_level():
    fits = list(fits_to_synthetic_cohorts(0, 200))
    rejected = sum(fit.trace["test_of_no_effect"]["p_value"].item() < 0.05 for fit in fits)
    assert binomtest(rejected, len(fits), 0.05).pvalue > 0.001
    assert not any(said(fit, "converge") for fit in fits)
