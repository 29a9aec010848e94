"""Intervals of regression calibration that allow for shared error."""

import json

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.optimize import brentq

import berkson as bk
from berkson.cli import main
from tests.designs import DESIGNS, family_model, outcomes, study, study_with_errors
from tests.doubts import expects

COLUMNS = ["estimate", "lower", "upper"]
QUANTILES = stats.norm.ppf((np.arange(400) + 0.5) / 400)


def corrected(model):
    return bk.regression_calibration(model, interval="corrected")


def table_of_counts(theta, cells=60, seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame({"dose": rng.uniform(0, 2, cells), "years": 20.0})
    return table.assign(y=rng.poisson(20 * (1 + theta * table.dose)))


def counts_model(table, exposure, **options):
    return bk.Model("y ~ 1", table, exposure, family="poisson", person_time="years", **options)


def signed_root(table, dose, estimate):
    def log_likelihood(theta):
        risk = 1 + np.multiply.outer(theta, dose)
        return np.log(risk) @ table.y - table.y.sum() * np.log(risk.sum(axis=-1))

    def root(theta):
        fall = np.maximum(log_likelihood(estimate) - log_likelihood(theta), 0)
        return np.sign(theta - estimate) * np.sqrt(2 * fall)

    return root


def test_the_covariance_is_that_of_dense_algebra():
    rng, table = np.random.default_rng(1), table_of_counts(1)
    errors = 0.2 * rng.normal(size=(3, 80))[np.arange(60) % 3] + 0.2 * rng.normal(size=(60, 80))
    doses = table[["dose"]].to_numpy() * np.exp(errors)
    fit = corrected(counts_model(table, bk.DoseRealizations(doses)))
    theta, intercept = fit.summary()["estimate"]
    mean, rate = doses.mean(axis=1), 20 * np.exp(intercept)
    slopes = np.column_stack([mean / (1 + theta * mean), np.ones(60)])
    inverse = np.linalg.inv(slopes.T * rate * (1 + theta * mean) @ slopes)
    shared = inverse @ slopes.T @ np.cov(rate * theta * doses) @ slopes @ inverse
    prediction = (stats.t.ppf(0.975, 79) / stats.norm.ppf(0.975)) ** 2 * 81 / 80
    known = bk.naive(counts_model(table, bk.DoseRealizations(doses))).trace["wald"]["covariance"]
    added = fit.trace["wald"]["covariance"] - known
    np.testing.assert_allclose(added, prediction * shared, rtol=1e-3, atol=1e-3 * shared[0, 0])


@pytest.mark.parametrize("theta", [1.5, 0.1, -0.2])
@pytest.mark.parametrize("stated", ["realizations", "correlation", "common_gsd"])
def test_with_one_common_factor_the_limits_are_exact(theta, stated):
    """The fit then aims at theta times the factor, whose test is the ordinary one."""
    table, factor = table_of_counts(theta), np.exp(0.3 * QUANTILES)
    exposure, scale = {
        "realizations": (bk.DoseRealizations(np.outer(table.dose, factor)), factor.mean()),
        "correlation": (bk.ReconstructedDose("dose", gsd=np.e**0.3, correlation=1), np.e**0.045),
        "common_gsd": (bk.ReconstructedDose("dose", gsd=1, common_gsd=np.e**0.3), 1.0),
    }[stated]
    estimate, lower, upper = corrected(counts_model(table, exposure)).summary().iloc[0][COLUMNS]
    root = signed_root(table, table.dose.to_numpy(), estimate * scale)

    def chance(value, level):
        return stats.norm.cdf(root(np.maximum(value * factor, -0.49))).mean() - level

    expected = [brentq(chance, -0.49, 20, (level,)) for level in (0.025, 0.975)]
    # Widening for a further set, smoothing and the grid of quantiles each move them under 1%.
    np.testing.assert_allclose([lower, upper], expected, atol=0.02 * (upper - lower))


@pytest.mark.parametrize("family", DESIGNS)
@pytest.mark.parametrize("options", [{"response": "linear", "modifiers": "female"}, {}])
def test_without_error_it_is_the_profile_interval(family, options):
    model = family_model(family, study(400), **options)
    with expects("an open interval"):
        now, plain = corrected(model).summary(), bk.naive(model).summary()
    pd.testing.assert_frame_equal(now[COLUMNS], plain[COLUMNS], rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("family", DESIGNS)
def test_a_common_error_scales_the_effect_in_every_family(family):
    table, factor = study(2000), 1 + 0.2 * QUANTILES[2::5]
    exposure = bk.DoseRealizations(np.outer(table.dose, factor))
    with expects("a curved risk"):
        fit = corrected(family_model(family, table, exposure, response="linear-quadratic"))
    plain = bk.naive(family_model(family, table, response="linear-quadratic"))
    row = fit.summary().index[fit.summary().index.str.startswith("theta2")][0]
    estimate, sd = fit.summary().loc[row, ["estimate", "sd"]]
    square, known = np.mean(factor**2), plain.summary().loc[row]
    assert estimate == pytest.approx(known["estimate"] / square, rel=1e-3)
    assert sd == pytest.approx(
        np.hypot(known["sd"], known["estimate"] * np.std(factor**2) / square) / square, rel=0.05
    )


@pytest.mark.parametrize("family", ["bernoulli", "gaussian", "cox", "matched"])
def test_one_persons_own_error_is_not_counted_twice(family):
    rng = np.random.default_rng(0)
    doses = rng.gamma(2, 0.5, (800, 1)) * rng.lognormal(0, 0.7, (800, 501))
    table = outcomes(
        0.5 * doses[:, 0] if family == "gaussian" else np.log1p(doses[:, 0]),
        rng.normal(size=800),
        rng,
    )
    model = family_model(family, table, bk.DoseRealizations(doses[:, 1:]))
    with expects("a curved risk", "an open interval"):
        sds = [each(model).summary()["sd"].iloc[0] for each in (corrected, bk.naive)]
    # What is left is the noise in the variance of 500 sets, which is at most the fit's own.
    assert 1 <= sds[0] / sds[1] < (1 + 3 * (2 / 500) ** 0.5) ** 0.5


def test_the_uncertainty_of_the_calibration_is_included():
    rng, people = np.random.default_rng(0), 1500
    true = rng.normal(size=people)
    table = pd.DataFrame({"y": true + 0.3 * rng.normal(size=people)})
    table[["first", "second"]] = true[:, None] + 0.7 * rng.normal(size=(people, 2))
    table.loc[200:, "second"] = np.nan
    model = bk.Model("y ~ 1", table, bk.ClassicalError(["first", "second"]), family="gaussian")
    sd = corrected(model).summary().loc["slope", "sd"]
    resampled = bk.regression_calibration(model, calibration="model", bootstrap=300, seed=1)
    assert sd == pytest.approx(resampled.summary().loc["slope", "sd"], rel=4 / 600**0.5)
    assert sd > 1.5 * bk.naive(model).summary().loc["slope", "sd"] * 1.49


def test_at_no_effect_the_test_is_the_ordinary_one_and_theta_may_be_negative():
    table, dose = study_with_errors(800, 3, lambda true: 0 * true)
    fit = corrected(family_model("poisson", table, dose))
    lower, upper = fit.summary().loc["theta", ["lower", "upper"]]
    assert lower < 0 < upper
    assert fit.trace["test_of_no_effect"]["p_value"] > 0.05
    curve = fit.trace["profile"]["deviance"]
    assert curve.sel(theta=upper) == pytest.approx(3.841, abs=0.01)


@expects("shared error left out", "a short bootstrap")
def test_the_other_intervals_warn_when_shared_error_matters():
    table = table_of_counts(1.5)

    def warnings_of(estimator, sd, **settings):
        realized = bk.DoseRealizations(np.outer(table.dose, np.exp(sd * QUANTILES[::8])))
        stated = bk.ReconstructedDose("dose", gsd=np.e**sd, correlation=0.8, classical_share=0.01)
        model = counts_model(table, stated if "bootstrap" in settings else realized)
        return [t for t in estimator(model, **settings).warnings if "interval='corrected'" in t]

    for estimator, settings in [
        (bk.regression_calibration, {}),
        (bk.regression_calibration, {"interval": "wald"}),
        (bk.regression_calibration, {"bootstrap": 5}),
        (bk.simex, {"bootstrap": 2, "simulations": 2}),
    ]:
        assert warnings_of(estimator, 0.3, **settings)
        assert not warnings_of(estimator, 0.02, **settings)


def test_it_is_saved_reported_compared_and_run_from_the_command_line(tmp_path, capsys):
    table = table_of_counts(1.5)
    model = counts_model(table, bk.ReconstructedDose("dose", gsd=1.3, correlation=0.5))
    fit = corrected(model)
    fit.save(tmp_path / "fit.nc")
    bk.write_report(loaded := bk.load(tmp_path / "fit.nc"), tmp_path / "report.html")
    assert "Stram DO" in (tmp_path / "report.html").read_text()
    limits = fit.summary().loc["theta", ["lower", "upper"]].to_numpy()
    np.testing.assert_allclose(
        loaded.predict(exposure=2)[["lower", "upper"]].iloc[0], 1 + 2 * limits
    )
    settings = {"regression_calibration": {"interval": "corrected"}}
    rows = bk.compare(model, methods=list(settings), settings=settings, cores=1).table
    assert rows["scenario"].tolist() == ["shared-berkson", "unshared-berkson"]
    np.testing.assert_allclose(rows[["lower", "upper"]].iloc[0], limits)

    table.to_csv(tmp_path / "table.csv", index=False)
    options = "--family poisson --person-time years --dose dose --gsd 1.3 --correlation 0.5 --json"
    command = ["fit", str(tmp_path / "table.csv"), "--formula", "y ~ 1", *options.split()]
    assert main([*command, "--method", "rc", "--interval", "corrected"]) == 0
    assert json.loads(capsys.readouterr().out)["summary"]["theta"]["upper"] == pytest.approx(
        limits[1]
    )
    assert main([*command, "--interval", "corrected"]) == 2
    assert "--method rc" in capsys.readouterr().err


@pytest.mark.parametrize("options", [{"order": 2}, {"calibration": "regression"}])
def test_settings_that_do_not_go_with_it_are_refused(options):
    with pytest.raises(bk.ModelError, match="Leave out order and calibration"):
        bk.regression_calibration(family_model("poisson", study()), interval="corrected", **options)


def test_a_prediction_for_the_reference_group_has_thetas_limits():
    table, dose = study_with_errors(1000, 0, lambda true: np.log1p(2 * true))
    fit = corrected(family_model("poisson", table.assign(old=table.z > 0), dose, modifiers="old"))
    found = fit.predict({"old": [False]}, exposure=1)[COLUMNS].iloc[0]
    np.testing.assert_allclose(found, 1 + fit.summary().loc["theta", COLUMNS])


def test_a_bounded_theta_leaves_theta2_bounded():
    """A fit that holds theta2 high would otherwise do so by giving up the baseline."""
    rng = np.random.default_rng(1)
    doses = rng.lognormal(-1, 0.8, (3000, 1)) * rng.lognormal(
        rng.normal(0, 0.3, 101), 0.6, (3000, 101)
    )
    table = pd.DataFrame({"y": rng.poisson(0.05 * (1 + doses[:, 0] + 0.3 * doses[:, 0] ** 2))})
    exposure, options = bk.DoseRealizations(doses[:, 1:]), {"response": "linear-quadratic"}
    fit = corrected(bk.Model("y ~ 1", table, exposure, family="poisson", **options))
    assert np.isfinite(fit.summary()[COLUMNS]).all(axis=None)
