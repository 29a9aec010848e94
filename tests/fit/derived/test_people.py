from copy import deepcopy

import arviz as az
import numpy as np
import pymc as pm
import pytest
from scipy import stats
from scipy.special import expit

import berkson as bk
from berkson.models.model import problem_of
from tests.cohorts import nevada_dose, synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE, mean_and_error
from tests.posteriors import plausible_fit
from tests.samplers.geweke import small_model


@expects("no evidence of an effect")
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


@expects("no evidence of an effect", "short chains")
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


@expects("no evidence of an effect", "separation")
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


@expects("no evidence of an effect", "short chains")
def test_a_binomial_of_one_trial_has_the_same_results():
    cohort = untidy_cohort(200).assign(n=1)
    stated = {"family": "binomial", "trials": "n"}
    fit = bk.sample(synthetic_model(cohort), draws=500, seed=1)
    twin = deepcopy(fit)
    twin._problem = problem_of(bk.Model("thyroiditis ~ female", cohort, nevada_dose(), **stated))
    for method in ("true_dose", "predictive_check", "excess_cases"):
        assert getattr(twin, method)().equals(getattr(fit, method)())
    for each in (fit, twin):
        each.add_log_likelihood()
        each.add_true_dose_draws()
    assert twin.trace.identical(fit.trace)


def test_exact_integrals_are_preferred_to_a_samplers_draws():
    model = synthetic_model(untidy_cohort(100), correlation=0, classical_share=0)
    stored = plausible_fit(model, true_exposure=np.ones((2, 5, 100)))
    assert stored.true_dose().equals(plausible_fit(model).true_dose())
