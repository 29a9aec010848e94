from importlib import import_module

import numpy as np
import pytest

import berkson as bk
from tests.cohorts import synthetic_model
from tests.doubts import expects
from tests.fit.examples import (
    interrupt_after,
    known_dose_maximum,
    ordinary_cohort,
    ordinary_model,
    said,
    theta,
)


def bounded(value, cohort):
    return 1 - 1 / (1 + np.asarray(value) * cohort.dose_gy.mean())


def test_the_averages_match_an_independent_simulation():
    cohort, rng = ordinary_cohort(), np.random.default_rng(0)
    averages = bk.simex(ordinary_model(), bootstrap=0, seed=1).trace["simulations"]["average"]
    t = np.log(cohort.gsd)
    dose = cohort.dose_gy * np.exp(0.6 * t**2 / 2)
    assert averages[0] == pytest.approx(known_dose_maximum(cohort, dose)[0], rel=1e-4)
    noisy = (dose * np.exp(rng.normal(0, np.sqrt(2 * 0.4) * t)) for _ in range(60))
    again = bounded([known_dose_maximum(cohort, each)[0] for each in noisy], cohort)
    error = again.std() * np.sqrt(1 / 60 + 1 / 100)
    assert bounded(averages.sel(added_variance=2), cohort) == pytest.approx(
        again.mean(), abs=4 * error
    )


@pytest.mark.parametrize(("extrapolant", "degree"), [("linear", 1), ("quadratic", 2)])
def test_the_estimate_extrapolates_the_averages(extrapolant, degree):
    cohort = ordinary_cohort()
    fit = bk.simex(ordinary_model(), simulations=20, extrapolant=extrapolant, bootstrap=0, seed=1)
    averages = fit.trace["simulations"]["average"]
    curve = np.polyfit(averages["added_variance"], bounded(averages, cohort), degree)
    assert bounded(theta(fit)["estimate"], cohort) == pytest.approx(np.polyval(curve, -1))


def test_it_removes_most_of_the_bias_from_classical_error():
    cohort = bk.synthetic_cohort(40_000, theta=30, seed=1)
    noise = np.random.default_rng(2).normal(0, np.log(1.8), len(cohort))
    exact = synthetic_model(cohort.assign(dose_gy=cohort.true_dose_gy), gsd=1.0)
    measured = cohort.assign(dose_gy=cohort.true_dose_gy * np.exp(noise))
    model = synthetic_model(measured, gsd=1.8, classical_share=1.0)
    target, naive = (theta(bk.naive(each))["estimate"] for each in (exact, model))
    corrected = theta(bk.simex(model, simulations=20, bootstrap=0, seed=1))["estimate"]
    assert abs(corrected - target) < (target - naive) / 2


@expects("a short bootstrap", "an interruption", "shared error left out")
def test_an_interrupt_keeps_the_simulations_so_far(monkeypatch):
    interrupt_after(monkeypatch, 1 + 4 * 5, import_module("berkson.fit.simex"), "maximise")
    fit = bk.simex(ordinary_model(), seed=1)
    assert not fit.complete
    assert said(fit, "Interrupted after 5 of 200")
    with pytest.raises(KeyboardInterrupt):
        bk.simex(ordinary_model())


@expects("a boundary", "a short bootstrap", "an open interval")
def test_an_extrapolation_that_starts_at_zero_has_no_narrow_interval():
    cohort = bk.synthetic_cohort(600, strata=6, theta=20, seed=7)
    model = synthetic_model(cohort.assign(thyroiditis=np.random.default_rng(7).random(600) < 0.1))
    fit = bk.simex(model, simulations=8, bootstrap=80, seed=1)
    # The added noise lifts the estimate off its floor, though the data's own is on it.
    assert fit.trace["simulations"]["average"][0] == 0 < fit.summary().loc["theta", "estimate"]
    assert fit.summary().loc["theta", ["lower", "upper"]].tolist() == [0, np.inf]
