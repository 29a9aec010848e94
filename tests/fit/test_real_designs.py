"""A real person-year table and real follow-up times. Neither has a published fit to match."""

import numpy as np
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar

import berkson as bk


@pytest.fixture(scope="module")
def survivors(reference_data):
    return bk.read_table(reference_data / "abomb_sleuth" / "ex2220.csv")


@pytest.fixture(scope="module")
def miners(reference_data):
    return bk.read_table(reference_data / "uranium_miners" / "miners.csv")


def rates(table, exposure):
    return bk.Model("Deaths ~ YearsAfter", table, exposure, family="poisson", person_time="AtRisk")


def hazards(table, exposure, **options):
    times = {"family": "cox", "time": "exit_age", "entry": "entry_age"}
    return bk.Model("lung_cancer_death ~ ever_smoked", table, exposure, **times, **options)


def test_the_survivors_excess_relative_risk_is_that_of_a_profiled_glm(survivors):
    bands = np.eye(7)[survivors["YearsAfter"].factorize()[0]]

    def deviance(theta):
        exposure = survivors["AtRisk"] * (1 + theta * survivors["Exposure"])
        glm = sm.GLM(survivors["Deaths"], bands, sm.families.Poisson(), exposure=exposure)
        return glm.fit().deviance

    best = minimize_scalar(deviance, bounds=(0, 0.05), options={"xatol": 1e-9})
    fit = bk.naive(rates(survivors, bk.ExactExposure("Exposure")))
    assert fit.summary().loc["theta", "estimate"] == pytest.approx(best.x, rel=1e-4)
    assert not fit.warnings
    print(fit)


def test_the_miners_hazard_ratio_is_that_of_statsmodels(miners):
    reference = sm.PHReg(
        miners["exit_age"],
        miners[["radon_wlm", "ever_smoked"]] / [1000, 1],
        miners["lung_cancer_death"],
        entry=miners["entry_age"].to_numpy() + 1e-6,  # it counts a person at risk on entry
        ties="efron",
    ).fit()
    fit = bk.naive(hazards(miners, bk.ExactExposure("radon_wlm"), response="linear"))
    assert (fit.summary()["estimate"] * [1000, 1]).tolist() == pytest.approx(reference.params, 1e-4)


@pytest.mark.slow
def test_the_survivors_with_an_assumed_error(survivors):
    dose = bk.ReconstructedDose("Exposure", gsd=1.4, stratum="Exposure", correlation=0.8)
    fit, exact = bk.sample(rates(survivors, dose), seed=1), bk.naive(rates(survivors, dose))
    row = fit.summary().loc["theta"]
    assert not fit.warnings
    assert row["lower"] < exact.summary().loc["theta", "estimate"] < row["upper"]
    print(fit)


@pytest.mark.calibration
def test_the_miners_follow_up_with_an_assumed_error(miners):
    errors = {"stratum": "first_exposed", "correlation": 0.3, "classical_share": 0.3}
    model = hazards(miners, bk.ReconstructedDose("radon_wlm", gsd=1.6, **errors))
    fit, exact = bk.sample(model, seed=1, draws=600, tune=400, chains=2), bk.naive(model)
    row = fit.summary().loc["theta"]
    print(fit, exact, sep="\n")
    assert row["r_hat"] < 1.02
    assert row["lower"] < exact.summary().loc["theta", "estimate"] < row["upper"]
