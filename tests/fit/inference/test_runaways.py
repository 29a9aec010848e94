"""An excess by sex, when one sex has little or none: theta goes to 0 and the modifier to infinity.

Given the sign of theta the sexes share no parameter, so each one's own likelihood is the check.
"""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq, minimize_scalar
from scipy.special import logsumexp, xlogy
from scipy.stats import chi2

import berkson as bk
from tests.doubts import expects

CUTOFF = chi2.ppf(0.95, 1)
DOUBTS = ("a runaway", "an open interval")


def cells(seed, men, women):
    rng = np.random.default_rng(seed)
    dose, female, years = rng.gamma(0.6, 0.5, 200), np.arange(200) % 2, rng.uniform(200, 800, 200)
    cases = rng.poisson(years * 0.004 * (1 + np.where(female, women, men) * dose))
    return pd.DataFrame({"dose": dose, "female": female, "years": years, "cases": cases})


RUNAWAY = cells(12, 0.1, 0.8)  # by chance the men's risk falls with dose
WEAK = cells(5, 0.25, 1.0)  # the men's excess is above 0, but not significantly


def model(table, exposure=None, modifiers="female"):
    exposure = exposure or bk.ExactExposure("dose")
    options = {"family": "poisson", "person_time": "years", "modifiers": modifiers}
    options["response"] = "err"
    return bk.Model("cases ~ female", table, exposure, **options)


def own_log_likelihood(table, female):
    dose, years, cases = table.query("female == @female")[["dose", "years", "cases"]].to_numpy().T
    return lambda t: cases @ np.log1p(t * dose) - cases.sum() * np.log(years @ (1 + t * dose))


def own_interval(log_likelihood):
    """Return the 95% limits of an excess that is at least 0."""
    top = minimize_scalar(lambda t: -log_likelihood(t), bounds=(0, 20), options={"xatol": 1e-9})

    def excess(theta):
        return 2 * (-top.fun - log_likelihood(theta)) - CUTOFF

    return brentq(excess, 0, top.x) if excess(0) > 0 else 0.0, brentq(excess, top.x, 20)


def limits(fit, row):
    return fit.summary().loc[row, ["lower", "upper"]].to_numpy(float)


def names_the_runaway(fit, row="modifier[female] = +infinity"):
    return any("runs away" in text and row in text and "apart" in text for text in fit.warnings)


@pytest.mark.parametrize("seed", [5, 27, 51])
@expects(*DOUBTS)
def test_an_excess_that_is_not_significant_has_a_lower_limit_of_zero(seed):
    table = cells(seed, 0.25, 1.0)
    fit, expected = bk.maximum_likelihood(model(table)), own_interval(own_log_likelihood(table, 0))
    assert expected[0] == 0
    assert limits(fit, "theta") == pytest.approx(expected, rel=1e-4, abs=0)
    assert limits(fit, "modifier[female]")[1] == np.inf
    assert fit.trace.attrs["lower_not_reached"] == ["theta"]
    assert not names_the_runaway(fit)


@expects(*DOUBTS)
def test_a_runaway_is_named_in_either_coding():
    fit = bk.maximum_likelihood(model(RUNAWAY))
    assert names_the_runaway(fit)
    assert limits(fit, "theta") == pytest.approx(own_interval(own_log_likelihood(RUNAWAY, 0)), 1e-4)
    assert np.isinf(fit.summary().loc[["theta", "modifier[female]"], "sd"]).all()
    recoded = bk.maximum_likelihood(model(RUNAWAY.eval("male = 1 - female"), modifiers="male"))
    assert names_the_runaway(recoded, "modifier[male] = -infinity")
    women = own_interval(own_log_likelihood(RUNAWAY, 1))
    assert limits(recoded, "theta") == pytest.approx(women, rel=1e-4)
    lower, upper = limits(fit, "modifier[female]")
    assert upper == np.inf
    assert limits(recoded, "modifier[male]") == pytest.approx([-np.inf, -lower], rel=1e-3)


@expects(*DOUBTS)
def test_the_upper_limit_holds_with_dose_error():
    dose, years, cases = RUNAWAY.query("female == 0")[["dose", "years", "cases"]].to_numpy().T
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)

    def log_likelihood(theta):
        def loss(intercept):
            mean = years * np.exp(intercept) * (1 + theta * dose * 1.5 ** nodes[:, None])
            return -logsumexp(xlogy(cases, mean) - mean, b=weights[:, None], axis=0).sum()

        return -minimize_scalar(loss, bounds=(-8, -3)).fun

    fit = bk.maximum_likelihood(model(RUNAWAY, bk.ReconstructedDose("dose", gsd=1.5)))
    assert limits(fit, "theta") == pytest.approx(own_interval(log_likelihood), rel=1e-3)
    assert names_the_runaway(fit)


@expects(*DOUBTS)
def test_a_published_table_has_a_lower_limit_of_zero(reference_data):
    table = pd.read_csv(reference_data / "alcohol_table" / "table.csv")
    table = table.assign(drinks=1.0 * (table.alcohol > 1), heavily=1 * (table.alcohol == 3))
    options = {"family": "binomial", "trials": "n", "modifiers": "heavily"}
    fit = bk.maximum_likelihood(bk.Model("x ~ 1", table, bk.ExactExposure("drinks"), **options))
    assert fit.summary().loc["theta", "estimate"] == pytest.approx(0.12444, abs=1e-4)
    # Direct maximisation gives the upper limit as 0.992.
    assert limits(fit, "theta") == pytest.approx([0, 0.992], rel=1e-3, abs=0)
    assert fit.trace.attrs["lower_not_reached"] == ["theta"]


@pytest.mark.parametrize("table", [RUNAWAY, WEAK], ids=["runaway", "weak"])
@expects(*DOUBTS)
def test_each_sex_is_predicted_as_if_it_were_fitted_alone(table):
    found = bk.naive(model(table)).predict({"female": [0, 1]}, exposure=2)
    expected = [own_interval(own_log_likelihood(table, female)) for female in (0, 1)]
    np.testing.assert_allclose(found[["lower", "upper"]], 1 + 2 * np.array(expected), rtol=1e-3)


@expects(*DOUBTS)
def test_the_limits_of_a_band_are_those_of_its_points():
    fit, dose = bk.naive(model(WEAK)), np.linspace(0, 2, 60)
    band = bk.plots.dose_response(fit, max_dose=2, modifiers={"female": [1]}).collections[0]
    x, y = band.get_paths()[0].vertices.T
    upper = own_interval(own_log_likelihood(WEAK, 1))[1]
    assert y[np.isclose(x, 0.5)].max() == pytest.approx(1 + 0.5 * upper, rel=1e-3)
    with pytest.warns(bk.FitWarning, match="up to 50 rows"):
        fit.predict({"female": 1}, exposure=dose)


@expects(*DOUBTS)
def test_excess_cases_reach_from_the_womens_alone():
    found = bk.naive(model(RUNAWAY)).excess_cases().iloc[0]
    women = RUNAWAY.query("female == 1")
    lowest = own_interval(own_log_likelihood(RUNAWAY, 1))[0] * women["dose"]
    assert found["lower"] == pytest.approx(women["cases"] @ (lowest / (1 + lowest)), rel=2e-3)
    assert found["estimate"] < found["upper"] < found["cases"]


@expects(*DOUBTS, "a poor normal approximation")
def test_without_its_data_a_fit_predicts_with_a_warning(tmp_path):
    bk.naive(model(WEAK)).save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded.trace.attrs["lower_not_reached"] == ["theta"]
    with pytest.warns(bk.FitWarning, match="far from normal in theta, modifier"):
        loaded.predict({"female": 1}, exposure=1)


def realized(table):
    errors = np.random.default_rng(0).lognormal(0, 0.05, (len(table), 12))
    return model(table, bk.DoseRealizations(table[["dose"]].to_numpy() * errors))


def classical(table):
    return model(table, bk.ClassicalError("dose", sd=0.1, multiplicative=True))


ESTIMATORS = {
    "wald": lambda table: bk.naive(model(table), interval="wald"),
    "mixture": lambda table: bk.maximum_likelihood(realized(table)),
    "second order": lambda table: bk.regression_calibration(realized(table), order=2),
    "bootstrap": lambda table: bk.regression_calibration(classical(table), bootstrap=40, seed=1),
    "simex": lambda table: bk.simex(classical(table), simulations=4, bootstrap=2, seed=1),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.filterwarnings("ignore::berkson.FitWarning")
def test_no_estimator_is_sure_of_a_runaway(estimator):
    fit = ESTIMATORS[estimator](RUNAWAY)
    assert names_the_runaway(fit)
    assert limits(fit, "modifier[female]")[1] == np.inf
    lower, upper = limits(fit, "theta")
    assert lower <= 0
    assert upper > 0.2
    assert fit.predict({"female": 0}, exposure=1)["upper"].item() > 1.2


def test_model_averaging_refuses_a_runaway_and_doubts_a_weak_effect():
    with pytest.raises(bk.ModelError, match="runs away"):
        bk.model_average(realized(RUNAWAY))
    with pytest.warns(bk.FitWarning, match=r"does not exclude modifier\[female\] = \+infinity"):
        bk.model_average(realized(WEAK))


@expects("a short bootstrap", "a runaway")
def test_a_bootstrap_is_widened_where_the_modifier_may_be_infinite():
    fit = bk.regression_calibration(classical(WEAK), bootstrap=40, seed=1)
    assert limits(fit, "theta")[0] <= 0
    assert limits(fit, "modifier[female]")[1] == np.inf
    assert "runaway" in fit.trace["bootstrap"]["status"]
    assert not np.isnan(fit.trace["bootstrap"]["estimate"]).any()


@expects("a runaway", "an open interval")
def test_an_excess_at_the_highest_dose_alone_runs_away():
    table = pd.DataFrame({"dose": np.arange(6.0), "years": 1000, "cases": [21, 20, 19, 18, 17, 60]})
    options = {"family": "poisson", "person_time": "years", "response": "linear-exponential"}
    fit = bk.naive(bk.Model("cases ~ 1", table, bk.ExactExposure("dose"), **options))
    assert any("theta2 = +infinity" in text and "highest doses" in text for text in fit.warnings)
    assert limits(fit, "theta2")[1] == np.inf
    assert limits(fit, "theta")[0] == 0
