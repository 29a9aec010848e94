import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize
from scipy.stats import norm

import berkson as bk
from berkson.engine.targets import in_standard_order
from berkson.fit.inference.bootstrap import Units
from berkson.models.model import problem_of
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.fit.examples import (
    interrupt_after,
    known_dose_maximum,
    ordinary_cohort,
    ordinary_model,
    said,
    theta,
    with_cases,
)


def equation_6(stratum):
    w, variance = np.log(stratum.dose_gy), np.log(stratum.gsd) ** 2
    mu, sigma2 = minimize(
        lambda x: -norm.logpdf(w, x[0], np.sqrt(x[1] + 0.4 * variance)).sum(),
        [w.mean(), 1],
        bounds=[(None, None), (0, None)],
        jac="3-point",
        tol=1e-14,
    ).x
    weight = sigma2 / (sigma2 + 0.4 * variance)
    return np.exp((1 - weight) * (mu + sigma2 / 2) + 0.6 * variance / 2 + weight * w)


def by_the_paper(cohort):
    dose = pd.concat([equation_6(rows) for _, rows in cohort.groupby("stratum")])
    return known_dose_maximum(cohort, dose[cohort.index])[0]


def test_the_estimate_follows_equation_6():
    fit = bk.regression_calibration(ordinary_model(), bootstrap=0)
    assert theta(fit)["estimate"] == pytest.approx(by_the_paper(ordinary_cohort()), rel=1e-4)
    assert any("No bootstrap" in note for note in fit.notes)


@expects("a short bootstrap", "shared error left out")
def test_a_bootstrap_sample_refits_both_stages():
    cohort, model = ordinary_cohort(), ordinary_model()
    fit = bk.regression_calibration(model, bootstrap=1, seed=3)
    latent = in_standard_order(problem_of(model))[1]
    drawn = np.exp(latent.log_dose[np.random.default_rng(3).integers(600, size=600)])
    rows = np.abs(drawn[:, None] - cohort.dose_gy.to_numpy()).argmin(axis=1)
    expected = by_the_paper(cohort.iloc[rows].reset_index(drop=True))
    assert fit.trace["bootstrap"]["estimate"][0, 0] == pytest.approx(expected, rel=1e-3)


@expects("shared error left out")
def test_the_limits_are_order_statistics_of_the_replicates():
    fit = bk.regression_calibration(ordinary_model(), bootstrap=399, seed=1)
    replicates = np.sort(fit.trace["bootstrap"]["estimate"].sel(parameter="theta"))
    assert (theta(fit)["lower"], theta(fit)["upper"]) == (replicates[9], replicates[-10])


@expects("a boundary", "a doubtful bootstrap", "an open interval")
def test_failed_replicates_are_counted_and_widen_the_interval():
    model = with_cases(lambda rank: rank.isin([250, 500]))
    fit = bk.regression_calibration(model, bootstrap=400, seed=1)
    failed = int((fit.trace["bootstrap"]["status"] == "no cases").sum())
    # Both cases are missed with probability exp(-2).
    assert failed == pytest.approx(400 * np.exp(-2), abs=4 * np.sqrt(400 * 0.135 * 0.865))
    assert said(fit, f"no cases: {failed}")
    assert (theta(fit)["lower"], theta(fit)["upper"]) == (0, np.inf)


@expects("a boundary", "a short bootstrap")
def test_the_correlation_makes_no_difference():
    fits = [
        bk.regression_calibration(synthetic_model(correlation=rho), bootstrap=50, seed=1)
        for rho in (0.0, 0.8)
    ]
    pd.testing.assert_frame_equal(fits[0].summary(), fits[1].summary())


@expects("a short bootstrap", "an interruption", "shared error left out")
def test_an_interrupt_keeps_the_replicates_so_far(monkeypatch):
    interrupt_after(monkeypatch, 60, Units, "draw")
    fit = bk.regression_calibration(ordinary_model(), seed=1)
    assert not fit.complete
    assert said(fit, "Interrupted after 60 of 1,000")
    assert fit.trace["bootstrap"].sizes["replicate"] == 60
