"""Profile intervals, and maxima on the edge of what a relative risk allows."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import minimize, minimize_scalar
from scipy.stats import chi2, poisson

import berkson as bk
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects

CUTOFF = chi2.ppf(0.95, 1)


def rates(table, **options):
    return bk.naive(family_model("poisson", table, formula="count ~ 1", **options))


def best_log_likelihood(table, relative_risk):
    """The intercept's maximum has a closed form."""
    expected = table["years"].to_numpy() * relative_risk
    return poisson.logpmf(table["count"], expected * table["count"].sum() / expected.sum()).sum()


def protected():
    """The unexposed fix the baseline. Without them a curve fits better with an infinite theta."""
    table = study(effect=lambda dose: -3 * dose)
    unexposed = study(60, seed=1, effect=lambda dose: 0 * dose).assign(dose=0.0)
    return pd.concat([table, unexposed], ignore_index=True)


def test_profile_limits_lose_the_cutoff_and_the_test_is_two_sided():
    table = study()
    fit, dose = rates(table), table["dose"].to_numpy()
    row = fit.summary().loc["theta"]
    peak = best_log_likelihood(table, 1 + row["estimate"] * dose)
    for limit in row[["lower", "upper"]]:
        loss = peak - best_log_likelihood(table, 1 + limit * dose)
        assert 2 * loss == pytest.approx(CUTOFF, abs=1e-3)
    statistic = 2 * (peak - best_log_likelihood(table, 1))
    assert fit.trace["test_of_no_effect"]["p_value"] == pytest.approx(chi2.sf(statistic, 1), 1e-3)


def test_the_profile_of_a_curved_response_frees_the_other_term():
    table = study(effect=lambda dose: np.log1p(dose + dose**2))
    summary, dose = rates(table, response="linear-quadratic").summary(), table["dose"].to_numpy()

    def loss(theta, theta2):
        return -best_log_likelihood(table, 1 + theta * dose + theta2 * dose**2)

    peak = minimize(lambda x: loss(*x), [1, 1], method="Nelder-Mead", tol=1e-10)
    assert summary["estimate"].iloc[:2].to_numpy() == pytest.approx(peak.x, abs=1e-3)
    for limit in summary.loc["theta", ["lower", "upper"]]:
        best = minimize_scalar(lambda x, t=limit: loss(t, x), bounds=(0.3, 10))
        assert 2 * (best.fun - peak.fun) == pytest.approx(CUTOFF, abs=1e-3)


@expects("a boundary")
def test_a_protective_exposure_stops_where_risk_reaches_zero():
    table = study(effect=lambda dose: -2 * dose)
    fit = rates(table)
    row, floor = fit.summary().loc["theta"], -1 / table["dose"].max()
    assert row[["estimate", "lower"]].to_numpy() == pytest.approx(floor, rel=1e-5)
    assert floor < row["upper"] < 0
    assert "lowest possible value" in fit.warnings[0]


@pytest.mark.parametrize("response", ["err", "linear-quadratic", "linear-exponential"])
@expects("a boundary")
def test_no_relative_risk_is_negative_at_or_between_the_doses(response):
    table = protected()
    estimate = rates(table, response=response, modifiers="female").summary()["estimate"]
    theta2 = estimate.get("theta2", 0)
    for female, group in table.groupby("female"):
        dose = np.linspace(0, group["dose"].max(), 2000)
        if response == "linear-quadratic":
            excess = estimate["theta"] * dose + theta2 * dose**2
        else:
            excess = estimate["theta"] * dose * np.exp(theta2 * dose)
        assert (1 + excess * np.exp(estimate["modifier[female]"] * female)).min() > -1e-6
    assert estimate["theta"] < 0


@expects("a boundary")
def test_the_profile_follows_a_floor_that_moves_with_the_other_parameters():
    table = protected()
    fit = rates(table, response="linear-exponential", modifiers="female")
    summary, dose, female = fit.summary(), table["dose"].to_numpy(), table["female"].to_numpy()
    theta2, modifier = np.meshgrid(np.linspace(-0.9, -0.4, 501), np.linspace(-0.02, 0.02, 5))
    shape = dose * np.exp(theta2.reshape(-1, 1) * dose + modifier.reshape(-1, 1) * female)
    deepest = np.exp(np.maximum(modifier, 0) - 1).ravel() / -theta2.ravel()

    def best(theta):
        expected = table["years"].to_numpy() * (1 + theta * shape[theta * deepest > -1])
        shares = expected / expected.sum(axis=1, keepdims=True)
        return (np.log(shares) @ table["count"].to_numpy()).max()

    peak = best(summary.loc["theta", "estimate"])
    for limit in summary.loc["theta", ["lower", "upper"]]:
        # The grid's step in theta2 costs up to 0.1 on a floor, where the slope is not 0.
        assert 2 * (peak - best(limit)) == pytest.approx(CUTOFF, abs=0.15)
    assert np.isfinite(summary.loc["Intercept", "sd"])
    assert not any("do not determine" in text for text in fit.warnings)


@expects("a boundary")
def test_an_unbounded_dose_keeps_theta_at_zero():
    dose = bk.ReconstructedDose("dose", gsd=2)
    fit = bk.naive(family_model("poisson", study(effect=lambda dose: -dose), dose))
    assert fit.summary().loc["theta", ["estimate", "lower"]].tolist() == [0, 0]
    assert fit.trace["test_of_no_effect"]["p_value"] == 1


@expects("a boundary")
def test_no_baseline_risk_gives_an_infinite_theta():
    table = study(effect=lambda dose: np.log(3 * dose**2))
    fit = rates(table)
    row = fit.summary().loc["theta"]
    assert row["estimate"] == row["upper"] == -fit.summary().loc["Intercept", "estimate"] == np.inf
    dose = table["dose"].to_numpy()
    loss = best_log_likelihood(table, dose) - best_log_likelihood(table, 1 + row["lower"] * dose)
    assert 2 * loss == pytest.approx(CUTOFF, abs=0.01)
    assert any("infinite" in text for text in fit.warnings)


@expects("separation")
def test_separation_is_named():
    table = study()
    table["immune"] = (table["count"] == 0) & (table.index < 40)
    fit = bk.naive(family_model("poisson", table, formula="count ~ z + immune"))
    assert any("estimates of 'immune' are infinite" in text for text in fit.warnings)
    assert fit.summary().loc["immune", "estimate"] == -np.inf
    assert np.isfinite(fit.summary().loc["theta"]).all()


@pytest.mark.parametrize("family", DESIGNS)
def test_the_unit_of_dose_and_the_order_of_rows_do_not_matter(family):
    table = study()
    other = table.assign(dose=table["dose"] * 1e4, z=table["z"] + 1950).iloc[::-1]
    first, second = (bk.naive(family_model(family, each)).summary() for each in (table, other))
    assert (second.iloc[0] * 1e4).to_numpy() == pytest.approx(first.iloc[0].to_numpy(), rel=1e-3)


@pytest.mark.parametrize("gsd", [None, 1.5])
@expects("a boundary")
def test_a_lower_limit_that_is_only_the_floor_is_recorded(gsd):
    table = study(effect=lambda dose: 0 * dose)
    table.loc[table.query("count == 0").index[0], ["dose", "years"]] = 100, 1e-3
    fit = bk.naive(
        family_model(
            "poisson", table, gsd and bk.ReconstructedDose("dose", gsd=gsd), formula="count ~ 1"
        )
    )
    estimate, lower = fit.summary().loc["theta", ["estimate", "lower"]]
    assert lower == pytest.approx(0 if gsd else -0.01, rel=1e-6)
    peak, floor = (best_log_likelihood(table, 1 + x * table["dose"]) for x in (estimate, lower))
    assert fit.trace.attrs["lower_not_reached"] == ["theta"]
    (note,) = (text for text in fit.notes if "not reached" in text)
    assert f"is {2 * (peak - floor):.3g}, short of 3.84. That value is its floor" in note


def test_a_lower_limit_at_the_cutoff_is_not_recorded():
    fit = rates(study())
    assert "lower_not_reached" not in fit.trace.attrs
    assert not any("not reached" in text for text in fit.notes)


@expects("a boundary", "a flat likelihood")
def test_a_curve_finds_its_higher_peak_on_the_other_side_of_zero():
    table = study(effect=lambda dose: -3 * dose)
    estimate = rates(table, response="linear-exponential").summary()["estimate"]
    dose = table["dose"].to_numpy()
    dips = (1 - 0.999 * np.e * k * dose * np.exp(-k * dose) for k in np.linspace(0.2, 2, 100))
    assert estimate["theta"] == np.inf
    found = best_log_likelihood(table, dose * np.exp(estimate["theta2"] * dose))
    assert found > max(best_log_likelihood(table, dip) for dip in dips) + 1
