"""What every likelihood-based estimator promises, above all when cases are few."""

import json

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from tests.cohorts import SCENARIOS, nevada_like_model, synthetic_model, untidy_cohort
from tests.doubts import expects
from tests.fit.examples import (
    QUICK,
    ordinary_cohort,
    ordinary_model,
    quick_fit,
    said,
    theta,
    with_cases,
)

every_method = pytest.mark.parametrize("method", QUICK)
# Regression calibration, maximum likelihood and its standard error of log theta.
REFERENCE = {
    "shared-mixed": (5.203, 7.377, 0.425),
    "unshared-mixed": (5.203, 6.341, 0.427),
    "shared-berkson": (2.487, 4.049, 0.432),
    "unshared-berkson": (2.487, 3.332, 0.431),
}


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_deterministic_estimates_match_the_reference(reference_data, scenario):
    model = nevada_like_model(reference_data).scenario(scenario)
    calibrated, exact, sd = REFERENCE[scenario]
    assert theta(bk.naive(model))["estimate"] == pytest.approx(4.481, rel=0.005)
    fit = bk.regression_calibration(model, bootstrap=0)
    assert theta(fit)["estimate"] == pytest.approx(calibrated, rel=0.005)
    row = theta(bk.maximum_likelihood(model))
    assert row["estimate"] == pytest.approx(exact, rel=0.005)
    assert row["sd"] / row["estimate"] == pytest.approx(sd, rel=0.02)


@pytest.mark.slow
@pytest.mark.parametrize("scenario", SCENARIOS)
def test_mcem_matches_the_reference(reference_data, scenario):
    model = nevada_like_model(reference_data).scenario(scenario)
    row = theta(bk.mcem(model, draws=(500, 10_000), information_draws=10_000, seed=1))
    _, exact, sd = REFERENCE[scenario]
    assert row["estimate"] == pytest.approx(exact, rel=0.03)
    assert row["sd"] / row["estimate"] == pytest.approx(sd, rel=0.1)


@every_method
@expects("a poor normal approximation", "a short bootstrap", "an open interval")
def test_twenty_cases_give_an_explained_result(reference_data, method):
    fit = quick_fit(method, nevada_like_model(reference_data, "neoplasm"))
    row = theta(fit)
    assert row["lower"] < row["estimate"] < min(row["upper"], 100)
    explanations = {"naive": None, "mcem": "does not exclude infinity", "simex": "too few"}
    if words := explanations.get(method, "upper limit of theta is infinite"):
        assert said(fit, words)


@every_method
@expects("a short bootstrap", "shared error left out")
def test_the_result_is_tidy_and_holds_no_person(method):
    cohort = untidy_cohort()
    fit = quick_fit(method, synthetic_model(cohort))
    summary = fit.summary()
    assert fit.method == method
    assert fit.complete
    assert list(summary.index[:3]) == ["theta", "Intercept", "female"]
    assert list(summary.columns) == ["estimate", "sd", "median", "lower", "upper"]
    assert (summary.dtypes == "float64").all()
    assert (summary.lower <= summary.estimate).all()
    assert (summary.estimate <= summary.upper).all()
    assert json.loads(json.dumps(fit.settings, allow_nan=False)) == fit.settings
    assert all(len(cohort) not in group.sizes.values() for group in fit.trace.subtree)
    assert any("midpoint" in note for note in fit.notes) == (method != "naive")
    assert any("cannot see shared" in note for note in fit.notes) == ("bootstrap" in fit.settings)


@every_method
@expects("a short bootstrap", "shared error left out")
def test_row_order_stratum_names_and_unit_change_nothing(method):
    cohort = untidy_cohort()
    other = cohort.sample(frac=1, random_state=0).assign(
        dose_gy=lambda rows: rows.dose_gy * 1000, stratum=lambda rows: rows.stratum.str[::-1]
    )
    first, second = (quick_fit(method, synthetic_model(c)).summary() for c in (cohort, other))
    second.loc["theta"] *= 1000
    pd.testing.assert_frame_equal(first.iloc[:3], second.iloc[:3], rtol=1e-6)
    if "mu[s1]" in first.index:
        shift = second.estimate["mu[1s]"] - first.estimate["mu[s1]"]
        assert shift == pytest.approx(np.log(1000))


@every_method
@expects("a short bootstrap", "shared error left out")
def test_the_coding_of_covariates_changes_nothing(method):
    cohort = ordinary_cohort().assign(year=lambda rows: 1950 + rows.female)
    formulas = ["thyroiditis ~ female", "thyroiditis ~ 0 + C(female)", "thyroiditis ~ year"]
    first, *others = (theta(quick_fit(method, synthetic_model(cohort, f))) for f in formulas)
    for other in others:
        np.testing.assert_allclose(other, first, rtol=1e-3)


@every_method
@expects("a boundary", "a short bootstrap")
def test_an_estimate_of_zero(method):
    fit = quick_fit(method, with_cases(lambda rank: (rank % 5 == 0) & (rank < 300)))
    row = theta(fit)
    assert row["estimate"] == row["lower"] == 0 < row["upper"]
    assert said(fit, "estimate of theta is 0")
    assert not fit.summary().isna().any(axis=None)


@every_method
@expects("a boundary", "a short bootstrap")
def test_an_infinite_estimate(method):
    fit = quick_fit(method, with_cases(lambda rank: rank > 585))
    estimates = fit.summary().estimate
    assert (estimates["theta"], estimates["Intercept"]) == (np.inf, -np.inf)
    assert np.isfinite([estimates["female"], theta(fit)["lower"]]).all()
    assert said(fit, "estimate of theta is infinite")
    assert not fit.summary().isna().any(axis=None)


@expects("a boundary")
def test_an_infinite_estimate_falls_on_the_indicator_of_exposure():
    cohort = ordinary_cohort().assign(exposed=lambda rows: 1 * (rows.index % 3 > 0))
    cohort["thyroiditis"] = (cohort.dose_gy.rank() > 570) | (cohort.index % 60 == 0)
    cohort["dose_gy"] *= cohort.exposed
    fit = quick_fit("maximum_likelihood", synthetic_model(cohort, "thyroiditis ~ exposed"))
    risk = cohort.thyroiditis[cohort.exposed == 0].mean()
    expected = [np.inf, np.log(risk / (1 - risk)), -np.inf]
    assert fit.summary().estimate.iloc[:3].tolist() == pytest.approx(expected)


@pytest.mark.parametrize(
    "method", ["naive", "maximum_likelihood", "regression_calibration", "mcem"]
)
@expects("a boundary", "a doubtful bootstrap", "a flat likelihood")
def test_a_flat_likelihood(method):
    cohort = ordinary_cohort().assign(dose_gy=lambda rows: 1.0 + rows.female)
    fit = quick_fit(method, synthetic_model(cohort, gsd=1.0, classical_share=0.0))
    assert (theta(fit)["lower"], theta(fit)["upper"]) == (0, np.inf)
    assert said(fit, "likelihood is flat")


@every_method
@expects("a short bootstrap", "separation", "shared error left out")
def test_separation_is_named(method):
    cohort = ordinary_cohort()
    cohort["spared"] = 1 * ((cohort.index % 7 == 0) & (cohort.thyroiditis == 0))
    fit = quick_fit(method, synthetic_model(cohort, "thyroiditis ~ female + spared"))
    estimates = fit.summary().estimate
    assert estimates["spared"] == -np.inf
    assert np.isfinite(estimates.drop("spared")).all()
    assert said(fit, "estimates of 'spared' are infinite")
    assert not said(fit, "converge")
    if method == "naive":
        others = bk.naive(synthetic_model(cohort[cohort.spared == 0])).summary()
        pd.testing.assert_frame_equal(fit.summary().drop("spared"), others, rtol=1e-5)


@pytest.mark.parametrize("method", ["maximum_likelihood", "regression_calibration", "mcem"])
@expects("a variance of 0", "shared error left out")
def test_a_stratum_variance_of_zero(method):
    cohort = ordinary_cohort()
    largest = cohort.stratum.mode()[0]
    cohort.loc[cohort.stratum == largest, "dose_gy"] = 0.05
    fit = quick_fit(method, synthetic_model(cohort))
    row = fit.summary().loc[f"sigma2[{largest}]"]
    assert row["estimate"] == row["lower"] == 0 < row["upper"] < 1
    assert said(fit, f"estimated as 0 in '{largest}'")


@pytest.mark.parametrize("method", ["regression_calibration", "simex", "mcem"])
@expects("a short bootstrap", "shared error left out")
def test_the_recorded_seed_reproduces_the_fit(method):
    first = quick_fit(method, ordinary_model(), seed=None)
    again = quick_fit(method, ordinary_model(), seed=first.settings["seed"])
    other = quick_fit(method, ordinary_model(), seed=first.settings["seed"] + 1)
    assert again.summary().equals(first.summary())
    assert not other.summary().equals(first.summary())


@pytest.mark.parametrize(
    ("method", "settings"),
    [
        ("naive", {"interval": "score"}),
        ("maximum_likelihood", {"interval": None}),
        ("maximum_likelihood", {"nodes": 3}),
        ("maximum_likelihood", {"nodes": 1000}),
        ("regression_calibration", {"bootstrap": -1}),
        ("simex", {"extrapolant": "cubic"}),
        ("simex", {"simulations": 0.5}),
        ("mcem", {"draws": (500, 100)}),
        ("mcem", {"tolerance": 0}),
        ("mcem", {"seed": "one"}),
    ],
)
def test_a_bad_setting_is_named(method, settings):
    with pytest.raises(bk.ModelError, match=next(iter(settings))):
        getattr(bk, method)(ordinary_model(), **settings)


@pytest.mark.parametrize(
    ("method", "dose"),
    [
        ("simex", {"classical_share": 0.0}),
        ("mcem", {"classical_share": 1.0}),
        ("mcem", {"correlation": 1.0}),
    ],
)
@expects("a variance of 0")
def test_an_undefined_combination_names_one_that_works(method, dose):
    model = ordinary_model(**dose)
    with pytest.raises(bk.ModelError, match="maximum_likelihood"):
        getattr(bk, method)(model)
    assert 0 < theta(quick_fit("maximum_likelihood", model))["estimate"] < np.inf
