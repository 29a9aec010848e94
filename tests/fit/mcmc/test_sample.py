import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from scipy.special import expit, logsumexp

import berkson as bk
from berkson.fit.mcmc.nuts import nuts_draws
from berkson.fit.mcmc.settings import Run
from tests import hard_cases
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.monte_carlo import mean_and_error

TRUNCATED = {"theta": bk.priors.TruncatedNormal(8.5, 20)}
ALL_SAMPLERS = ["auto", "paper", pytest.param("nuts", marks=pytest.mark.slow)]


@pytest.fixture(scope="module")
def fit():
    return bk.sample(synthetic_model(priors=TRUNCATED), seed=1)


def test_summary_matches_arviz(fit):
    summary = fit.summary()
    assert list(summary.columns) == ["estimate", "sd", "median", "lower", "upper", "ess", "r_hat"]
    assert list(summary.index[:5]) == ["theta", "Intercept", "female", "classical_share", "rho[s1]"]
    theirs = az.summary(fit.trace, ci_prob=0.95, round_to="none")
    columns = ["mean", "sd", "eti95_lb", "eti95_ub", "ess_bulk", "r_hat"]
    np.testing.assert_allclose(summary.drop(columns="median"), theirs[columns], rtol=1e-6)


def test_a_sound_fit_is_quiet_and_holds_nothing_person_level(fit):
    assert fit.warnings == ()
    assert fit.complete
    assert set(fit.trace["posterior"].dims) == {"chain", "draw", "coefficient", "stratum"}
    for phrase in ("SYNTHETIC", "600 people", "0 rows dropped", "shared-mixed", "TruncatedNormal"):
        assert phrase in repr(fit)


@pytest.mark.parametrize("sampler", ALL_SAMPLERS)
@expects("short chains", "the prior's cut-off")
def test_the_seed_fixes_the_draws_whatever_the_cores(sampler):
    model, short = synthetic_model(), {"draws": 150, "tune": 100, "sampler": sampler}
    first = bk.sample(model, cores=1, **short)
    again = bk.sample(model, cores=3, seed=first.settings["seed"], **short)
    assert first.trace["posterior"].equals(again.trace["posterior"])
    assert len(np.unique(first.trace["posterior"]["theta"][:, -1])) == 4


@expects("an unstated design", "short chains")
def test_lengthening_a_run_equals_asking_for_its_length():
    model = hard_cases.high_doses(strata=5)
    automatic = bk.sample(model, seed=1)
    assert automatic.settings["draws"] > 3000
    stated = bk.sample(model, **automatic.settings)
    assert stated.trace["posterior"].equals(automatic.trace["posterior"])


@pytest.mark.parametrize("sampler", ALL_SAMPLERS)
def test_exact_doses_match_quadrature(sampler):
    cohort = bk.synthetic_cohort(500, seed=1)
    model = bk.Model(
        "thyroiditis ~ 1", cohort, bk.ReconstructedDose("dose_gy", gsd=1), priors=TRUNCATED
    )
    theta, intercept = np.meshgrid(np.arange(0.25, 120, 0.5), np.arange(-7, -1.5, 0.05))
    risk = expit(intercept[..., None] + np.log1p(theta[..., None] * cohort.dose_gy.to_numpy()))
    log_density = np.log(np.where(cohort.thyroiditis, risk, 1 - risk)).sum(axis=-1)
    log_density -= 0.5 * ((theta - 8.5) / 20) ** 2 + 0.5 * intercept**2 / 1000
    weights = np.exp(log_density - logsumexp(log_density))
    posterior = bk.sample(model, seed=1, sampler=sampler).trace["posterior"]
    for draws, grid in ((posterior["theta"], theta), (posterior["beta"][..., 0], intercept)):
        found, error = mean_and_error(draws.to_numpy())
        assert abs(found - np.sum(weights * grid)) < 4 * error


@expects("the prior's cut-off")
def test_no_strata_and_categorical_covariates():
    cohort = bk.synthetic_cohort(600, seed=1)
    cohort["sex"] = np.where(cohort.female, "woman", "man")
    dose = bk.ReconstructedDose("dose_gy", gsd=2.5, correlation=0.3, classical_share=0.4)
    coded, named = (
        bk.sample(bk.Model(f"thyroiditis ~ {term}", cohort, dose), seed=1).summary()
        for term in ("female", "sex")
    )
    assert list(named.index[2:]) == ["sex[T.woman]", "mu[all]", "sigma2[all]", "shared_error[all]"]
    np.testing.assert_allclose(named, coded)


@pytest.mark.parametrize("sampler", ["auto", "paper"])
@expects("short chains", "the prior's cut-off")
def test_the_unit_of_dose_only_rescales_theta(sampler):
    cohort = bk.synthetic_cohort(600, strata=6, seed=1)
    gray, microgray = (
        bk.sample(
            synthetic_model(cohort.assign(dose_gy=cohort.dose_gy * unit)),
            seed=1,
            draws=100,
            tune=0,
            sampler=sampler,
        ).summary()["estimate"]
        for unit in (1, 1e6)
    )
    assert microgray["theta"] * 1e6 == pytest.approx(gray["theta"], rel=1e-6)


@expects("short chains", "the prior's cut-off")
def test_short_chains_are_called_doubtful():
    with pytest.warns(bk.FitWarning):
        fit = bk.sample(synthetic_model(), sampler="paper", draws=100, tune=10, seed=1)
    assert "chains disagree" in fit.warnings[0]
    assert "effective sample size is below 400" in fit.warnings[1]
    assert "more draws" in " ".join(repr(fit).split())
    assert "one chain" in bk.sample(synthetic_model(), chains=1, seed=1).warnings[0]
    assert "too few draws" in bk.sample(synthetic_model(), draws=1, tune=0, seed=1).warnings[0]


@expects("an unstated design", "short chains")
def test_stuck_blocks_are_named():
    fit = bk.sample(hard_cases.high_doses(), sampler="paper", draws=1500, tune=500, seed=1)
    (warning,) = (text for text in fit.warnings if "almost never accepted" in text)
    worst = fit.trace["acceptance"]["accept_block"].mean("chain").idxmin().item()
    assert f"strata {worst} (" in warning
    assert "sampler='auto'" in warning


@expects("the prior's cut-off")
def test_dependence_on_the_jeffreys_cut_off_is_reported():
    (warning,) = bk.sample(hard_cases.twenty_cases(), seed=1).warnings
    assert "cut-off" in warning
    assert bk.sample(synthetic_model(bk.synthetic_cohort(seed=1)), seed=1).warnings == ()


@pytest.mark.parametrize(
    "setting",
    [{"draws": 0}, {"tune": -1}, {"chains": 2.5}, {"cores": 0}, {"seed": -1}, {"sampler": "x"}],
)
def test_bad_settings_are_named(setting):
    with pytest.raises(bk.ModelError, match=next(iter(setting))):
        bk.sample(synthetic_model(), **setting)


def test_only_a_model_can_be_sampled():
    with pytest.raises(bk.ModelError, match=r"bk\.Model"):
        bk.sample(pd.DataFrame())


@pytest.mark.slow
def test_divergences_are_counted_and_come_with_the_remedy():
    with pm.Model() as funnel:
        pm.Normal("x", 0, pm.math.exp(pm.Normal("log_sd", 0, 3)), shape=5)
    run = Run(draws=500, tune=200, chains=2, cores=1, seed=1, progressbar=False)
    samples = nuts_draws(funnel, run, None, "Try this.", target_accept=0.3)
    count = int(samples.groups["sample_stats"]["diverging"].sum())
    (doubt,) = samples.warnings
    assert count > 0
    assert f"diverged in {count} draws" in doubt
    assert doubt.endswith("Try this.")
