"""Regression calibration and SIMEX for every family, and their bootstrap."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose

import berkson as bk
from berkson.fit.inference.bootstrap import Units
from tests.designs import DESIGNS, family_model
from tests.doubts import expects
from tests.fit.inference.examples import (
    MIXED,
    REPLICATES,
    SHARED,
    dose_study,
    normal_study,
)


def calibrated(model, **settings):
    return bk.regression_calibration(model, bootstrap=0, **settings).summary()["estimate"]


def least_squares(table, outcome, columns, **options):
    return sm.OLS(table[outcome], sm.add_constant(table[columns]), missing="drop").fit(**options)


@pytest.mark.parametrize(
    ("name", "formula", "exposure", "published"),
    [
        (
            "vat",
            "ir_ln ~ sex + age + tbf",
            bk.ClassicalError("wc", true="vat"),
            [0.207598, 0.473398, -0.438453, 0.009478, 0.270864],
        ),
        (
            "vat",
            "ir_ln ~ age",
            bk.ClassicalError("wc", sd=0.5),
            [0.32125598, -0.02993932, 0.01116984],
        ),
        (
            "bloodpressure",
            "creatinine ~ age",
            bk.ClassicalError(["sbp30", "sbp60", "sbp120"]),
            [0.1862331, 32.6298873, 0.1717354],
        ),
    ],
)
@expects("a systematic error")  # waist circumference is not visceral fat plus noise
def test_the_default_is_mecors_estimate(reference_data, name, formula, exposure, published):
    table = pd.read_csv(reference_data / "mecor_simulated" / f"{name}.csv")
    estimate = calibrated(bk.Model(formula, table, exposure, family="gaussian"))
    assert_allclose(estimate.iloc[:-1], published, rtol=1e-5, atol=5e-7)


@pytest.mark.parametrize("family", DESIGNS)
def test_calibration_is_the_fit_to_the_predicted_exposure(family):
    table = normal_study()
    line = least_squares(table, "validated", ["w1", "z"])
    table["predicted"] = line.predict(sm.add_constant(table[["w1", "z"]]))
    exact = family_model(family, table, bk.ExactExposure("predicted"), response="linear")
    estimate = calibrated(family_model(family, table, bk.ClassicalError("w1", true="validated")))
    assert_allclose(estimate, bk.naive(exact, interval="wald").summary()["estimate"], atol=1e-4)


def test_calibration_by_the_model_uses_the_mean_of_the_replicates():
    table = normal_study().eval("mean = (w1 + w2) / 2")
    error = np.mean((table["w1"] - table["w2"]) ** 2) / 2
    reliability = 1 - error / 2 / np.mean(least_squares(table, "mean", ["z"]).resid ** 2)
    estimate = calibrated(family_model("gaussian", table, REPLICATES), calibration="model")
    naive = least_squares(table, "level", ["mean", "z"]).params["mean"]
    assert estimate["slope"] == pytest.approx(naive / reliability, rel=1e-4)
    assert estimate["error_sd"] ** 2 == pytest.approx(error, rel=1e-4)


def test_a_quadratic_response_uses_the_expected_square():
    table = dose_study()
    variance = np.log(1.8) ** 2
    table = table.assign(
        first=table["dose"] * np.exp(variance / 2), second=table["dose"] ** 2 * np.exp(2 * variance)
    )
    dose = bk.ReconstructedDose("dose", gsd=1.8)
    estimate = calibrated(family_model("gaussian", table, dose, response="linear-quadratic"))
    expected = least_squares(table, "level", ["first", "second", "z"]).params[["first", "second"]]
    assert_allclose(estimate[["theta", "theta2"]], expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("exposure", "options", "reason"),
    [
        (SHARED, {}, "only for a bk.ClassicalError"),
        (bk.ClassicalError(["validated", "w1"]), {}, "lack the first measurement"),
        (bk.ClassicalError(["w1", "w2"], sd=0.6), {}, "known SD must be one number"),
        (bk.ClassicalError("years", sd=0.1, multiplicative=True), {}, "multiplicative"),
        (REPLICATES, {"response": "linear-quadratic"}, "curved"),
    ],
)
def test_a_design_without_a_calibration_line_uses_the_model(exposure, options, reason):
    model = family_model("gaussian", normal_study(), exposure, **options)
    assert bk.regression_calibration(model, bootstrap=0).settings["calibration"] == "model"
    with pytest.raises(bk.ModelError, match=reason):
        calibrated(model, calibration="regression")


def test_simex_extrapolates_the_known_curve_of_a_linear_model():
    table = normal_study(1000)
    model = family_model("gaussian", table, bk.ClassicalError(["w1", "w2"], sd=0.9))
    fit, added = bk.simex(model, simulations=60, bootstrap=0, seed=1), np.linspace(0, 2, 5)
    table["mean"] = (table["w1"] + table["w2"]) / 2
    spread = np.mean(least_squares(table, "mean", ["z"]).resid ** 2)
    naive = least_squares(table, "level", ["mean", "z"]).params["mean"]
    curve = naive * spread / (spread + added * 0.81 / 2)
    # A pair's noise variance is off by 4.5%, so 30 pairs leave 0.4% in the slope.
    assert_allclose(fit.trace["simulations"]["average"], curve, rtol=0.012)
    estimate = fit.summary().loc["slope", "estimate"]
    assert estimate == pytest.approx(np.polyval(np.polyfit(added, curve, 2), -1), rel=0.012)
    assert fit.trace["extrapolation"]["slope"].sel(added_variance=-1) == pytest.approx(estimate)


def test_the_bootstrap_of_groups_gives_the_cluster_robust_error():
    table = normal_study(800, groups=80)
    # A group has one assigned value, and its shared error moves all its outcomes.
    assigned, shared = np.random.default_rng(3).normal(size=(2, 80))[:, table["group"]]
    table = table.assign(latent=assigned, level=table["level"] + assigned + shared)
    fit = bk.regression_calibration(family_model("gaussian", table, SHARED), bootstrap=300, seed=1)
    plain, robust = (
        least_squares(table, "level", ["latent", "z"], **options).bse["latent"]
        for options in ({}, {"cov_type": "cluster", "cov_kwds": {"groups": table["group"]}})
    )
    assert robust > 2 * plain
    assert fit.summary().loc["slope", "sd"] == pytest.approx(robust, rel=0.15)  # 3.5 errors


@pytest.mark.parametrize("family", ["matched", "cox", "multinomial"])
@expects("a short bootstrap")
def test_the_bootstrap_gives_the_wald_error_of_an_exact_exposure(family):
    model = family_model(family, normal_study(800), bk.ExactExposure("x"), response="linear")
    fit = bk.regression_calibration(model, bootstrap=150, seed=1)
    # 150 replicates leave 6% of noise, and the sandwich differs from the information by as much.
    assert fit.summary()["sd"].iloc[0] == pytest.approx(
        bk.naive(model).summary()["sd"].iloc[0], 0.25
    )
    assert set(fit.trace["bootstrap"]["status"].values) == {"ok"}


@pytest.mark.parametrize(
    ("family", "exposure", "groups", "units"),
    [
        ("bernoulli", REPLICATES, 40, "people"),
        ("poisson", REPLICATES, 40, "rows"),
        ("matched", REPLICATES, 40, "matched sets"),
        ("matched", MIXED, 20, "the groups that share errors"),
        ("bernoulli", MIXED, 5, "people"),
    ],
)
@expects("a short bootstrap")
def test_the_design_decides_what_is_drawn(family, exposure, groups, units):
    model = family_model(family, normal_study(groups=groups), exposure)
    fit = bk.simex(model, simulations=2, bootstrap=2, seed=1)
    assert fit.trace["bootstrap"].attrs["drawn"] == units
    assert any("cannot see shared error" in text for text in fit.notes) == (groups == 5)
    assert any("only 20 groups" in text for text in fit.warnings) == (groups == 20)


def test_the_bootstrap_includes_the_error_of_the_first_stage():
    table = normal_study(600).eval("level = 3 * x + level")
    table.loc[100:, "validated"] = np.nan
    model = family_model("gaussian", table, bk.ClassicalError("w1", true="validated"))
    sd = bk.regression_calibration(model, bootstrap=200, seed=1).summary().loc["slope", "sd"]
    outcome = least_squares(table, "level", ["w1", "z"])
    line = least_squares(table, "validated", ["w1", "z"], cov_type="HC3")
    slope, attenuation = outcome.params["w1"], line.params["w1"]
    second = outcome.bse["w1"] / attenuation
    first = slope * line.bse["w1"] / attenuation**2
    assert first > 2 * second
    assert sd == pytest.approx(np.hypot(first, second), rel=0.3)


@expects("a doubtful bootstrap", "a short bootstrap")
def test_failed_replicates_are_counted_and_widen_the_interval():
    table = normal_study(80)
    table["ill"] = table.index.isin(table["w1"].sort_values().index[[30, 50]])
    model = family_model("bernoulli", table, REPLICATES, formula="ill ~ 1")
    fit = bk.regression_calibration(model, bootstrap=60, seed=1)
    replicates = fit.trace["bootstrap"]
    failed = replicates["status"].values == "no cases"
    assert 0 < failed.sum() < 20
    assert np.isnan(replicates["estimate"].values[failed]).all()
    assert any(f"no cases: {failed.sum()}" in text for text in fit.warnings)
    assert fit.summary().loc["slope", ["lower", "upper"]].tolist() == [-np.inf, np.inf]


@expects("a short bootstrap")
def test_a_coefficient_that_a_sample_lacks_spoils_only_its_own_interval():
    table = normal_study(200).assign(rare=np.arange(200) < 2)
    exposure = bk.ClassicalError(["w1", "w2"], exposure="z")
    model = family_model("gaussian", table, exposure, formula="level ~ z + rare")
    summary = bk.regression_calibration(model, bootstrap=60, seed=1).summary()
    assert np.isfinite(summary.loc["slope"]).all()
    assert summary.loc["rare", "sd"] == np.inf


@expects("a boundary", "a short bootstrap")
def test_an_estimate_on_a_limit_gets_the_profile_interval_of_the_calibrated_doses():
    table = dose_study()
    table["count"] *= table["dose"] < 1
    model = family_model("poisson", table, bk.ReconstructedDose("dose", gsd=1.8))
    fit = bk.regression_calibration(model, bootstrap=40, seed=1)
    upper = bk.naive(model).summary().loc["theta", "upper"] / np.exp(np.log(1.8) ** 2 / 2)
    found = fit.summary().loc["theta", ["estimate", "lower", "upper"]]
    assert found.tolist() == [0, 0, pytest.approx(upper, rel=1e-4)]
    assert any("not valid for an estimate on a boundary" in text for text in fit.warnings)


@pytest.mark.parametrize("method", [bk.regression_calibration, bk.simex])
@expects("a short bootstrap", "an interruption")
def test_an_interrupt_keeps_the_replicates_done_and_the_fit_can_be_saved(
    method, monkeypatch, tmp_path
):
    model = family_model("cox", normal_study(100), REPLICATES)
    settings = {"seed": 1, **({"simulations": 2} if method is bk.simex else {})}
    whole, draw, calls = method(model, bootstrap=3, **settings), Units.draw, []

    def interrupted(self, rng):
        calls.append(rng)
        if len(calls) > 3:
            raise KeyboardInterrupt
        return draw(self, rng)

    monkeypatch.setattr(Units, "draw", interrupted)
    method(model, bootstrap=50, **settings).save(tmp_path / "fit.nc")
    fit = bk.load(tmp_path / "fit.nc")
    assert not fit.complete
    assert any("Interrupted after 3 of 50" in text for text in fit.warnings)
    assert_allclose(fit.trace["bootstrap"]["estimate"], whole.trace["bootstrap"]["estimate"])
