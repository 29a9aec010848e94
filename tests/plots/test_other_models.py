import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import berkson as bk
from tests.designs import family_model, study
from tests.doubts import expects
from tests.posteriors import plausible_fit

TABLE = study(240)


@pytest.fixture
def ax():
    return Figure().subplots()


def test_the_density_of_a_slope_reaches_below_0(ax):
    model = family_model("cox", TABLE, response="linear")
    fit = plausible_fit(model, 10_000, slope=(-0.2, 0.3))
    x, density = bk.plots.posterior_density(fit, ax=ax).lines[0].get_data()
    assert np.trapezoid(np.abs(density - stats.norm.pdf(x, -0.2, 0.3)), x) < 0.05
    assert ax.get_xlim()[0] < -0.8
    assert ax.get_xlabel() == "slope, log hazard ratio per unit of exposure"


def test_effects_of_different_kinds_do_not_share_an_axis():
    fits = {r: plausible_fit(family_model("cox", TABLE, response=r)) for r in ("err", "linear")}
    with pytest.raises(bk.ModelError, match="cannot share an axis"):
        bk.plots.posterior_density(fits)


def test_the_profile_of_a_negative_slope_crosses_the_cut_off_at_the_limits(ax):
    fit = bk.naive(family_model("poisson", TABLE.assign(dose=-TABLE.dose), response="linear"))
    x, deviance = bk.plots.profile_likelihood(fit, ax=ax).lines[0].get_data()
    at = np.interp(fit.summary().loc["slope", ["lower", "estimate", "upper"]], x, deviance)
    np.testing.assert_allclose(at, [3.841, 0, 3.841], atol=0.01)


@expects("a poor normal approximation")
def test_each_row_of_modifiers_has_its_curve(ax):
    model = family_model("poisson", TABLE, response="linear-exponential", modifiers="female")
    fit = bk.naive(model, interval="wald")
    theta, theta2, modifier = fit.summary()["estimate"].iloc[:3]
    bk.plots.dose_response(fit, modifiers={"female": [0, 1]}, ax=ax)
    for female in (0, 1):
        dose, ratio = ax.lines[female].get_data()
        np.testing.assert_allclose(
            ratio, 1 + theta * dose * np.exp(theta2 * dose + modifier * female)
        )
    assert ax.get_ylabel() == "rate ratio against dose 0"


def test_an_exposure_far_from_0_is_drawn_against_its_median(ax):
    table = TABLE.assign(dose=140 - 10 * TABLE.dose)
    fit = bk.naive(family_model("gaussian", table), interval="wald")
    x, change = bk.plots.dose_response(fit, ax=ax).lines[0].get_data()
    reference = round(table.dose.median())
    np.testing.assert_allclose(change, fit.summary().loc["slope", "estimate"] * (x - reference))
    assert ax.get_ylabel() == f"difference in mean against exposure {reference}"
    assert ax.get_ylim()[0] < change.min() < 0


def test_a_forest_with_negative_values_is_linear(ax):
    table = pd.DataFrame({"estimate": [-1.0], "lower": -2.0, "upper": -0.5})
    assert bk.plots.forest(table, ax=ax).get_xscale() == "linear"
    assert ax.get_xlim()[0] < -2 < 0 < ax.get_xlim()[1]


def test_the_legend_of_a_predictive_check_is_above_every_bar(ax):
    fit = plausible_fit(family_model("poisson", TABLE))
    legend = bk.plots.predictive_check(fit, ax=ax).get_legend().get_window_extent()
    assert legend.transformed(ax.transData.inverted()).y0 > ax.dataLim.y1
