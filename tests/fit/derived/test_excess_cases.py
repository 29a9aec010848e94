import numpy as np
import pytest
import statsmodels.api as sm
from scipy.special import expit

import berkson as bk
from tests.designs import family_model, study
from tests.doubts import expects
from tests.fit.examples import ordinary_model
from tests.posteriors import flat, plausible_fit

TABLE = study()
LIMITS = ["estimate", "lower", "upper"]


def test_the_poisson_excess_is_the_fitted_cases_less_the_background():
    fit = bk.naive(family_model("poisson", TABLE))
    theta, intercept, z = fit.summary()["estimate"]
    background = TABLE.years * np.exp(intercept + z * TABLE.z)
    found = fit.excess_cases().loc["count"]
    assert found["cases"] == TABLE["count"].sum()
    assert found["estimate"] == pytest.approx(np.sum(background * theta * TABLE.dose), rel=1e-5)


def test_logistic_limits_go_with_the_best_baseline_at_each_limit_of_theta():
    fit = bk.naive(family_model("bernoulli", TABLE))
    expected, covariates = [], sm.add_constant(TABLE.z)
    for theta in fit.summary().loc["theta", LIMITS]:
        offset = np.log1p(theta * TABLE.dose)
        peer = sm.GLM(TABLE.ill, covariates, sm.families.Binomial(), offset=offset).fit()
        expected.append(TABLE.ill @ (1 - expit(covariates @ peer.params) / peer.mu))
    np.testing.assert_allclose(fit.excess_cases()[LIMITS].iloc[0], expected, rtol=1e-4)


def test_several_parameters_use_the_delta_method():
    model = family_model("matched", TABLE, response="linear", modifiers="female")
    fit = bk.naive(model, interval="wald")
    cases = TABLE[TABLE.case == 1]
    terms = np.column_stack([cases.dose - 1, (cases.dose - 1) * cases.female])
    spared = np.exp(-terms @ fit.summary()["estimate"].iloc[:2])
    gradient = spared @ terms
    sd = np.sqrt(gradient @ fit.trace["wald"]["covariance"].to_numpy()[:2, :2] @ gradient)
    expected = np.sum(1 - spared) + 1.959964 * sd * np.array([0, -1, 1])
    np.testing.assert_allclose(fit.excess_cases(reference=1)[LIMITS].iloc[0], expected, rtol=1e-5)


def test_a_posterior_pairs_each_draw_with_its_own_true_doses():
    model = family_model("cox", TABLE, bk.ReconstructedDose("dose", gsd=2))
    doses = np.random.default_rng(1).lognormal(size=(2, 5, len(TABLE)))
    fit = plausible_fit(model, true_exposure=doses)
    excess = flat(fit, "theta")[::4, None] * doses.reshape(10, -1)
    draws = (excess / (1 + excess)) @ TABLE.event
    expected = [draws.mean(), *np.quantile(draws, [0.025, 0.975])]
    np.testing.assert_allclose(fit.excess_cases()[LIMITS].iloc[0], expected)


@expects("a poor normal approximation")
def test_each_category_has_an_excess():
    fit = bk.naive(family_model("multinomial", TABLE), interval="wald")
    found, new = fit.excess_cases(), TABLE[TABLE.kind == "c"]
    risks = (fit.predict(new, exposure=x, scale="absolute")["estimate"][2::3] for x in (0, "dose"))
    assert found["cases"].to_dict() == TABLE.kind.value_counts()[["b", "c"]].to_dict()
    assert found.loc["c", "estimate"] == pytest.approx(np.sum(1 - np.divide(*risks)))


def test_what_has_no_excess_says_what_to_use():
    with pytest.raises(bk.ModelError, match=r"Fit\.predict"):
        bk.naive(family_model("gaussian", TABLE)).excess_cases()
    with pytest.raises(bk.ModelError, match=r"bk\.sample"):
        bk.regression_calibration(ordinary_model(), bootstrap=0).excess_cases()


def test_the_interval_holds_the_estimate_when_the_reference_is_a_middling_exposure():
    fit = bk.naive(family_model("poisson", TABLE, response="linear"))
    slopes = np.linspace(*fit.summary().loc["slope", ["lower", "upper"]], 1001)
    reference = np.average(TABLE.dose, weights=TABLE.years * np.exp(0.4 * TABLE.z))
    excess = (1 - np.exp(-np.outer(slopes, TABLE.dose - reference))) @ TABLE["count"]
    assert excess.max() > excess[[0, -1]].max() + 0.5, "the peak must lie between the limits"
    found = fit.excess_cases(reference=reference).iloc[0]
    assert found["lower"] <= found["estimate"] <= found["upper"]
    np.testing.assert_allclose(found[["lower", "upper"]], [excess.min(), excess.max()], atol=0.01)


def test_a_case_control_excess_uses_the_odds_ratio_and_not_the_sampled_risks():
    model = family_model("bernoulli", TABLE, bk.ClassicalError("dose", sd=0.2))
    fit = plausible_fit(model, true_exposure=np.tile(TABLE.dose, (2, 20, 1)))
    fit.settings["retrospective"] = True
    draws = (1 - np.exp(-flat(fit, "slope")[:, None] * TABLE.dose.to_numpy())) @ TABLE.ill
    assert fit.excess_cases()["estimate"].item() == pytest.approx(draws.mean())
