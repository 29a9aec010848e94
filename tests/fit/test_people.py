import arviz as az
import numpy as np
import pymc as pm
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.integrate import quad
from scipy.special import expit

import berkson as bk
from berkson.engine.kernels.own_errors import draw_doses, integrate_own_errors
from tests.cohorts import synthetic_model, untidy_cohort
from tests.monte_carlo import FALSE_ALARM_RATE, mean_and_error
from tests.samplers.geweke import small_model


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
    np.testing.assert_allclose(found, [p, first / p, second / p], rtol=1e-7)


@pytest.mark.parametrize(("case", "baseline"), [(0, 0.5), (1, 0.001), (1, 0.2), (1, 0.8)])
def test_draws_have_the_exact_mean(case, baseline):
    one = np.ones(40_000)
    draws = draw_doses(
        case * one, baseline * one, 1.0, 0 * one, 0.9 * one, np.random.default_rng(1)
    )
    expected = exact_moment(case, baseline, 0, 0.9, 1) / exact_moment(case, baseline, 0, 0.9, 0)
    assert stats.ttest_1samp(draws, expected).pvalue > FALSE_ALARM_RATE


def test_true_doses_match_the_papers_latent_draws():
    model = small_model()
    found = bk.sample(model, seed=1).true_dose()
    with model.to_pymc():
        step = bk.custom_steps.paper_steps()
        trace = pm.sample(
            4000, tune=300, step=step, chains=2, cores=1, random_seed=1, progressbar=False
        )
    draws = np.exp(trace.posterior["true_log_dose"])
    limit = stats.norm.isf(FALSE_ALARM_RATE / 2 / draws.shape[2])
    for person in draws["uncertain_person"].to_numpy():
        mean, error = mean_and_error(draws.sel(uncertain_person=person).to_numpy())
        assert abs(found.loc[person, "mean"] - mean) < limit * error


def test_person_level_results_follow_the_tables_rows():
    cohort = untidy_cohort(200)
    fit = bk.sample(synthetic_model(cohort), draws=500, seed=1)
    moments = fit.true_dose()
    known = (cohort.dose_gy == 0) | (cohort.gsd == 1)
    assert moments.index.equals(cohort.index)
    assert moments["mean"][known].equals(cohort.dose_gy[known])
    assert (moments["sd"] == 0).equals(known)

    fit.add_true_dose_draws()
    draws = fit.trace["posterior"]["true_dose"].stack(sample=("chain", "draw")).to_numpy()
    np.testing.assert_allclose(draws[known, 0], cohort.dose_gy[known], rtol=1e-12, atol=0)
    error = (draws.mean(axis=1) - moments["mean"])[~known] / (moments["sd"][~known] / np.sqrt(2000))
    assert np.abs(error).max() < stats.norm.isf(FALSE_ALARM_RATE / 2 / len(error))


def test_loo_matches_refitting_without_the_person():
    cohort, priors = (
        bk.synthetic_cohort(300, strata=3, seed=1),
        {"theta": bk.priors.LogNormal(10, 10)},
    )
    fit = bk.sample(synthetic_model(cohort, priors=priors, classical_share=0), seed=1)
    fit.add_log_likelihood()
    loo = az.loo(fit.trace, pointwise=True)
    person = cohort[cohort.thyroiditis == 1].dose_gy.idxmax()

    others = synthetic_model(cohort.drop(person), priors=priors, classical_share=0)
    row = cohort.loc[person]
    p = bk.sample(others, seed=2).trace["posterior"].to_dataset().sel(stratum=row.stratum)
    own = np.random.default_rng(1).standard_normal(p.theta.shape)
    error = np.sqrt(p.rho) * p.shared_error + np.sqrt(1 - p.rho) * own
    baseline = p.beta[..., 0] + p.beta[..., 1] * row.female
    risk = expit(baseline + np.log1p(p.theta * row.dose_gy * row.gsd**error))
    expected, refit_error = mean_and_error(risk.to_numpy())
    inverse, loo_error = mean_and_error(
        np.exp(-fit.trace["log_likelihood"]["outcome"][..., person].to_numpy())
    )
    tolerance = 4 * np.hypot(refit_error / expected, loo_error / inverse)
    assert loo.elpd_i.sel(person=person).item() == pytest.approx(np.log(expected), abs=tolerance)
