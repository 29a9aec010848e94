import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import statsmodels.formula.api as smf
from scipy.special import expit, softmax

import berkson as bk
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects
from tests.fit.examples import ordinary_model
from tests.posteriors import flat, plausible_fit

TABLE = study().assign(site=lambda t: np.array(["north", "south", "west"])[t.index % 3])
NEW = pd.DataFrame(
    {"dose": [0.0, 1, 2.5], "z": [-1, 0.2, 1.5], "female": [0, 1, 1], "site": "west", "centre": 2.0}
)
LIMITS = ["estimate", "lower", "upper"]


def wald_fit(family, **options):
    return bk.naive(family_model(family, TABLE, **options), interval="wald")


@pytest.mark.parametrize(
    ("family", "formula", "peer"),
    [
        ("bernoulli", "ill ~ bs(z, df=4) + site", {"family": sm.families.Binomial()}),
        (
            "poisson",
            "count ~ center(z) + C(centre) + np.log(z + 9)",
            {"family": sm.families.Poisson(), "exposure": TABLE.years},
        ),
        ("gaussian", "level ~ z", {}),
    ],
)
def test_risk_and_its_interval_match_statsmodels(family, formula, peer):
    fit = wald_fit(family, formula=formula, response="linear", modifiers="female")
    glm = smf.glm(f"{formula} + dose + dose:female", TABLE, **peer)
    # statsmodels would divide the residual sum of squares by the degrees of freedom.
    scale = np.mean(glm.fit().resid_response ** 2) if family == "gaussian" else None
    expected = glm.fit(scale=scale).get_prediction(NEW).summary_frame()
    np.testing.assert_allclose(
        fit.predict(NEW, scale="absolute")[LIMITS],
        expected[["mean", "mean_ci_lower", "mean_ci_upper"]],
        rtol=2e-4,
    )


def test_a_modified_hazard_ratio_matches_a_contrast_in_statsmodels():
    fit = wald_fit("cox", response="linear", modifiers="female")
    columns = np.column_stack([TABLE.dose, TABLE.dose * TABLE.female, TABLE.z])
    peer = sm.PHReg(TABLE.exit, columns, TABLE.event, TABLE.entry, TABLE.centre, ties="efron").fit()
    contrast = np.array([2, 2, 0])
    log_ratio, sd = contrast @ peer.params, np.sqrt(contrast @ peer.cov_params() @ contrast)
    found = fit.predict({"female": 1}, exposure=3, reference=1)
    assert found.columns.name == "hazard ratio"
    expected = np.exp(log_ratio + 1.959964 * sd * np.array([0, -1, 1]))
    np.testing.assert_allclose(found[LIMITS].iloc[0], expected, rtol=2e-4)


def test_multinomial_probabilities_match_statsmodels():
    found = wald_fit("multinomial", response="linear").predict(NEW, scale="absolute")
    peer = smf.mnlogit("k ~ z + dose", TABLE.assign(k=TABLE.kind.rank(method="dense"))).fit(disp=0)
    assert list(found["category"]) == ["a", "b", "c"] * 3
    np.testing.assert_allclose(found["estimate"], peer.predict(NEW).to_numpy().ravel(), rtol=1e-4)
    assert found.eval("0 < lower < estimate < upper < 1").all()


@pytest.mark.parametrize("family", ["poisson", "cox", "matched"])
def test_a_straight_line_keeps_the_profile_interval(family):
    fit = bk.naive(family_model(family, TABLE))
    theta = fit.summary().loc["theta", LIMITS].to_numpy()
    np.testing.assert_allclose(fit.predict(exposure=[0, 2])[LIMITS], [[1, 1, 1], 1 + 2 * theta])


def test_the_papers_covariance_of_log_theta_gives_the_general_interval():
    cohort = bk.synthetic_cohort(1500, strata=3, seed=1)
    found = [
        bk.naive(bk.Model("thyroiditis ~ female", cohort, dose), interval="wald").predict(
            {"female": 1}, exposure=[0, 0.3], scale="absolute"
        )
        for dose in (bk.ReconstructedDose("dose_gy", gsd=2), bk.ExactExposure("dose_gy"))
    ]
    pd.testing.assert_frame_equal(*found, rtol=1e-3)


@expects("a short bootstrap", "shared error left out")
def test_bootstrap_limits_are_order_statistics_with_failures_beyond_them():
    fit = bk.regression_calibration(ordinary_model(), bootstrap=119, seed=1)
    replicates = fit.trace["bootstrap"]["estimate"].to_numpy()
    replicates[:] = np.random.default_rng(0).normal([5, -2, 0.5], 0.2, replicates.shape)
    replicates[0] = np.nan
    theta, intercept, female = replicates[1:].T
    risk = np.sort(expit(intercept + female + np.log1p(theta * 0.2)))
    found = fit.predict({"female": 1}, exposure=0.2, scale="absolute").iloc[0]
    assert (found["lower"], found["upper"]) == pytest.approx((risk[1], risk[-2]))


def test_a_posterior_is_carried_over_draw_by_draw():
    model = family_model("multinomial", TABLE, response="linear-quadratic", modifiers="female")
    fit = plausible_fit(model)
    ratio = 1 + (flat(fit, "theta") * 2 + flat(fit, "theta2") * 4) * np.exp(
        flat(fit, "modifier")[..., 0]
    )
    log_odds = np.log(ratio) + flat(fit, "beta") @ [1, 0.5]
    risk = softmax(np.insert(log_odds, 0, 0, axis=1), axis=1)
    for scale, draws in (("relative", ratio), ("absolute", risk)):
        found = fit.predict({"female": 1, "z": 0.5}, exposure=2, scale=scale)
        expected = [draws.mean(axis=0), *np.quantile(draws, [0.5, 0.025, 0.975], axis=0)]
        np.testing.assert_allclose(found[["estimate", "median", "lower", "upper"]].T, expected)


@pytest.mark.parametrize("family", DESIGNS)
@expects("a poor normal approximation", "a runaway", "an open interval")
def test_a_loaded_fit_is_whole_and_predicts_the_same(family, tmp_path):
    formula = DESIGNS[family][0].replace("~ z", "~ center(z) + site")
    fit = wald_fit(family, formula=formula, modifiers="female")
    scale = "relative" if family in ("cox", "matched") else "absolute"
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    assert (repr(loaded), loaded.specification) == (repr(fit), fit.specification)
    assert loaded.trace.equals(fit.trace)
    pd.testing.assert_frame_equal(loaded.predict(NEW, scale=scale), fit.predict(NEW, scale=scale))


@expects("a poor normal approximation")
def test_without_the_people_only_plain_formulas_predict():
    plain = wald_fit("bernoulli", formula="ill ~ z + I(z ** 2)", modifiers="female")
    expected, plain._problem = plain.predict(NEW, scale="absolute"), None
    pd.testing.assert_frame_equal(plain.predict(NEW, scale="absolute"), expected)
    for term, new in (("center(z)", NEW), ("site", NEW), ("site", NEW.assign(site=1))):
        fit = wald_fit("bernoulli", formula=f"ill ~ {term}")
        expected, fit._problem = fit.predict(NEW), None
        pd.testing.assert_frame_equal(fit.predict(NEW), expected)
        with pytest.raises(bk.ModelError, match="person_level=True"):
            fit.predict(new, scale="absolute")


@pytest.mark.parametrize("person_level", [False, True])
@expects("a poor normal approximation")
def test_a_loaded_formula_that_is_not_plain_is_not_run(person_level, tmp_path, capsys):
    fit = wald_fit("bernoulli", formula="ill ~ I(print('it ran') or z)")
    assert len(fit.predict(NEW, scale="absolute")) == 3
    assert "it ran" in capsys.readouterr().out
    fit.save(tmp_path / "fit.nc", person_level=person_level)
    with pytest.raises(bk.ModelError, match="well-known transforms"):
        bk.load(tmp_path / "fit.nc").predict(NEW, scale="absolute")
    assert not capsys.readouterr().out


@expects("a poor normal approximation")
def test_a_term_that_looks_at_other_rows_is_refused():
    fit = wald_fit("bernoulli", formula="ill ~ I(z - z.mean())")
    with pytest.raises(bk.ModelError, match="depends on other rows"):
        fit.predict(NEW, scale="absolute")


def test_a_negative_risk_and_an_open_interval_draw_warnings():
    falling = study(effect=lambda dose: np.log1p(-0.2 * dose.clip(max=4.5)))
    with pytest.warns(bk.FitWarning, match="exposure of 100 .* negative"):
        found = bk.naive(family_model("poisson", falling)).predict(exposure=[1, 100])
    assert 0 == found["estimate"][1] < found["estimate"][0] < 1
    fit = bk.regression_calibration(ordinary_model(), bootstrap=0)
    with pytest.warns(bk.FitWarning, match="no finite limit"):
        found = fit.predict({"female": 0}, exposure=1, scale="absolute")
    assert (found["lower"][0], found["upper"][0]) == (0, 1)


@pytest.mark.parametrize(
    ("family", "arguments", "cause"),
    [
        ("cox", {"data": NEW, "scale": "absolute"}, "scale='relative'"),
        ("poisson", {}, "exposure="),
        ("poisson", {"exposure": -1}, "negative"),
        ("poisson", {"exposure": [1, np.nan]}, "missing"),
        ("poisson", {"exposure": 1, "reference": -1}, "at least 0"),
        ("poisson", {"data": NEW, "exposure": [1, 2]}, "2 exposures for 3 rows"),
        ("poisson", {"data": NEW, "scale": "risk"}, "'absolute'"),
        ("poisson", {"data": [1, 2]}, "DataFrame"),
        ("poisson", {"exposure": [[1], [1, 2]]}, "a list of numbers"),
        ("poisson", {"exposure": np.ones((2, 2))}, "a list of numbers"),
        ("poisson", {"exposure": 1, "scale": "absolute"}, "is needed, and no data"),
        ("poisson", {"data": NEW.drop(columns="z"), "scale": "absolute"}, "'z' is not in"),
        ("poisson", {"data": NEW.assign(site="east"), "scale": "absolute"}, "'north', 'south'"),
    ],
)
def test_a_mistake_is_named(family, arguments, cause):
    formula = DESIGNS[family][0] + " + site" * (family == "poisson")
    with pytest.raises((bk.ModelError, bk.DataError), match=cause):
        wald_fit(family, formula=formula).predict(**arguments)


def test_a_further_error_prone_variable_is_a_covariate():
    exposures = [bk.ExactExposure("dose"), bk.ClassicalError("z", sd=0.1)]
    several = wald_fit("poisson", exposure=exposures, formula="count ~ 1")
    found, expected = (f.predict(NEW, scale="absolute") for f in (several, wald_fit("poisson")))
    pd.testing.assert_frame_equal(found, expected, rtol=1e-4)
