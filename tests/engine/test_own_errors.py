"""Own errors against adaptive quadrature and algebra, and the kernels against the general rule."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit

import berkson as bk
from berkson.engine.accelerators import fastest
from berkson.engine.accelerators.own_errors import draw_doses, integrate_own_errors
from berkson.engine.own_errors import OwnErrorQuadrature
from berkson.models.model import problem_of
from tests.cohorts import synthetic_model, untidy_cohort
from tests.designs import family_model, study
from tests.monte_carlo import FALSE_ALARM_RATE


def exact_moment(case, baseline, mean, sd, power):
    def integrand(z):
        log_odds = np.log(baseline) + np.logaddexp(0, mean + sd * z)
        return np.exp(power * (mean + sd * z) - z * z / 2) * expit(log_odds if case else -log_odds)

    return quad(integrand, -15, 20, epsabs=0, epsrel=1e-11, limit=200)[0] / np.sqrt(2 * np.pi)


@given(st.booleans(), st.floats(1e-5, 10), st.floats(-8, 8), st.floats(0, 2.5))
def test_integrals_match_adaptive_quadrature(case, baseline, mean, sd):
    outcome, *rest = np.array([[case], [baseline], [mean], [sd]], float)
    found = np.ravel(integrate_own_errors(outcome, rest[0], 1.0, *rest[1:]))
    p, first, second = (exact_moment(case, baseline, mean, sd, power) for power in range(3))
    found[2] += found[1] ** 2
    np.testing.assert_allclose(found, [p, first / p, second / p], rtol=1e-7)


@pytest.mark.parametrize(("case", "baseline"), [(0, 0.5), (1, 0.001), (1, 0.2), (1, 0.8)])
def test_draws_have_the_exact_mean(case, baseline):
    one = np.ones(40_000)
    draws = draw_doses(
        case * one, baseline * one, 1.0, 0 * one, 0.9 * one, np.random.default_rng(1)
    )
    expected = exact_moment(case, baseline, 0, 0.9, 1) / exact_moment(case, baseline, 0, 0.9, 0)
    assert stats.ttest_1samp(draws, expected).pvalue > FALSE_ALARM_RATE


@pytest.fixture(params=[1, 3], ids=["usual", "GSDs cubed"])
def both_rules(request):
    cohort = untidy_cohort(120)
    problem = problem_of(synthetic_model(cohort.assign(gsd=cohort.gsd**request.param)))
    doses, rng = problem.measured.arrays, np.random.default_rng(0)
    strata = doses.rho_low.size
    draw = {
        "theta": np.array(30.0),
        "beta": np.array([-3, 0.7]),
        "classical_share": np.array(0.4),
        "rho": doses.rho_high[doses.rho_varies],
        "mu": rng.normal(-2.5, 0.5, strata),
        "sigma2": rng.uniform(0.3, 1, strata),
        "shared_error": rng.normal(size=strata),
    }
    compiled = fastest(OwnErrorQuadrature, problem)
    assert compiled is not OwnErrorQuadrature
    return OwnErrorQuadrature(problem), compiled(problem), draw


def test_the_accelerator_has_the_general_integrals(both_rules):
    general, compiled, draw = both_rules
    found, expected = compiled.log_likelihood(draw), general.log_likelihood(draw)
    np.testing.assert_allclose(found, expected, atol=1e-6)
    np.testing.assert_allclose(compiled.moments(draw), general.moments(draw), 1e-5, 1e-15)


def test_the_accelerator_draws_from_the_general_distribution(both_rules):
    *rules, draw = both_rules
    rng = np.random.default_rng(1)
    first, second = (np.array([rule.sample(draw, rng) for _ in range(1000)]) for rule in rules)
    varies = first.std(axis=0) > 1e-12
    np.testing.assert_allclose(first[:, ~varies], second[:, ~varies])
    first, second = np.log(first[:, varies]), np.log(second[:, varies])
    assert stats.ks_2samp(first, second).pvalue.min() > FALSE_ALARM_RATE / varies.sum()


def test_an_outcome_that_nearly_fixes_the_exposure_gives_the_normal_of_algebra():
    table, slope, noise, sd = study(2000), 20.0, 0.7, 0.5
    table["level"] = slope * (table.dose + np.random.default_rng(0).normal(0, sd, 2000))
    model = family_model("gaussian", table, bk.BerksonError("dose", sd=sd), formula="level ~ 1")
    draw = {"slope": np.array(slope), "beta": np.zeros(1), "residual_sd": np.array(noise)}
    variance = 1 / (sd**-2 + (slope / noise) ** 2)
    mean = variance * (table.dose / sd**2 + slope * table.level / noise**2)
    rule = OwnErrorQuadrature(problem_of(model))
    np.testing.assert_allclose(rule.moments(draw), [mean, np.full(2000, variance)], 1e-4, 1e-6)
    standard = (rule.sample(draw, np.random.default_rng(1)) - mean) / variance**0.5
    assert stats.kstest(standard, "norm").pvalue > FALSE_ALARM_RATE
