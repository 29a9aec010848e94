"""What holds for the model of Li et al. holds for every model."""

import numpy as np
import pandas as pd
import pytest

import berkson as bk
from tests.cohorts import nevada_dose, untidy_cohort
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects
from tests.fit.examples import QUICK, ordinary_cohort, quick_fit, said
from tests.fit.inference.examples import DOSE, MIXED, REPLICATES, dose_study, normal_study

ORDINARY = ordinary_cohort()
RANK = ORDINARY.dose_gy.rank()
COHORTS = {
    "untidy": untidy_cohort(),
    "no effect": ORDINARY.assign(thyroiditis=1 * ((RANK % 5 == 0) & (RANK < 300))),
    "no baseline": ORDINARY.assign(thyroiditis=1 * (RANK > 585)),
}


@pytest.mark.parametrize("cohort", COHORTS)
@pytest.mark.parametrize(
    ("method", "settings"),
    [*((name, {}) for name in QUICK), ("maximum_likelihood", {"interval": "wald"})],
)
@expects("a boundary", "a poor normal approximation", "a short bootstrap", "shared error left out")
def test_a_one_trial_binomial_is_its_bernoulli_twin(cohort, method, settings):
    stated = "thyroiditis ~ female", COHORTS[cohort].assign(one=1), nevada_dose()
    models = bk.Model(*stated), bk.Model(*stated, family="binomial", trials="one")
    first, second = (quick_fit(method, model, **settings) for model in models)
    pd.testing.assert_frame_equal(first.summary(), second.summary(), check_exact=True)
    assert first.warnings == second.warnings


@pytest.mark.parametrize("estimator", [bk.maximum_likelihood, bk.model_average])
@expects("a poor normal approximation")
def test_the_twins_agree_on_realizations(estimator):
    table = study().assign(one=1)
    doses = table[["dose"]].to_numpy() * np.random.default_rng(0).lognormal(0, 0.1, (400, 5))
    stated = "ill ~ z", table, bk.DoseRealizations(doses)
    models = bk.Model(*stated), bk.Model(*stated, family="binomial", trials="one")
    first, second = (estimator(model).summary() for model in models)
    pd.testing.assert_frame_equal(first, second, rtol=1e-9)


@pytest.mark.parametrize("method", ["regression_calibration", "simex"])
@pytest.mark.parametrize(
    ("family", "exposure"),
    [*((family, REPLICATES) for family in DESIGNS), ("matched", MIXED), ("cox", DOSE)],
)
@expects("a boundary", "a short bootstrap")
def test_a_seeded_bootstrap_does_not_depend_on_the_order_of_rows(family, exposure, method):
    table = normal_study(200, groups=25).assign(**dose_study(200)[["dose", "stratum"]])
    table = table.round({"dose": 1, "z": 0, "wl": 1})  # ties must not bring the order back
    settings = {"bootstrap": 3, **({"simulations": 2} if method == "simex" else {})}
    first, second = (
        quick_fit(method, family_model(family, rows, exposure), **settings).trace["bootstrap"]
        for rows in (table, table.sample(frac=1, random_state=0))
    )
    assert np.ptp(first["estimate"].values[:, 1]) > 0.01
    np.testing.assert_allclose(first["estimate"], second["estimate"], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", ["poisson", "cox", "matched"])
def test_a_theta_that_cannot_be_negative_has_its_wald_interval_on_the_log_scale(family):
    table = study(800, effect=lambda dose: np.log1p(2 * dose))
    signed, positive = (
        bk.naive(family_model(family, table, exposure), interval="wald").summary()
        for exposure in (bk.ExactExposure("dose"), bk.ReconstructedDose("dose", gsd=1.5))
    )
    estimate, sd, _, lower, upper = signed.loc["theta"]
    assert upper - estimate == pytest.approx(estimate - lower) == pytest.approx(1.96 * sd, 1e-4)
    limits = estimate * np.exp(np.array([-1.96, 1.96]) * sd / estimate)
    np.testing.assert_allclose(positive.loc["theta", ["lower", "upper"]], limits, rtol=1e-3)


@pytest.mark.parametrize("modifiers", [None, "female"])
@expects("a flat likelihood", "a poor normal approximation")
def test_a_wald_interval_on_the_log_scale_says_when_it_hides_zero(modifiers):
    table = study(effect=lambda dose: np.log1p(0.1 * dose))
    dose = bk.ReconstructedDose("dose", gsd=1.5)
    fit = bk.naive(family_model("poisson", table, dose, modifiers=modifiers), interval="wald")
    # The men have no excess here, so their theta runs away to 0 and has no standard error.
    assert bool(said(fit, "runs away")) == (modifiers is not None)
    assert (fit.summary().loc["theta", "lower"] > 0) == (modifiers is None)
    assert said(fit, "does not exclude 0")


@pytest.mark.parametrize("family", ["bernoulli", "binomial", "poisson", "cox", "matched"])
@pytest.mark.parametrize("response", ["err", "linear"])
@expects("separation")
def test_a_separated_coefficient_is_infinite_and_spoils_nothing_else(family, response):
    table, outcome = study(), DESIGNS[family][0].split()[0]
    table["spared"] = 1 * ((table[outcome] == 0) & (table.index % 5 == 0))
    model = family_model(family, table, formula=f"{outcome} ~ z + spared", response=response)
    fit = bk.naive(model)
    others = bk.naive(family_model(family, table.query("spared == 0"), response=response))
    assert fit.summary().loc["spared"].tolist() == [-np.inf, np.inf, -np.inf, -np.inf, np.inf]
    assert said(fit, "estimates of 'spared' are infinite")
    pd.testing.assert_frame_equal(fit.summary().drop("spared"), others.summary(), rtol=1e-3)
