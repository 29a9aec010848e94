"""The test of no effect that goes with a posterior."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import optimize, stats

import berkson as bk
from berkson.fit.mcmc import no_effect as module
from berkson.fit.mcmc.no_effect import no_effect
from berkson.models.model import problem_of
from tests import hard_cases
from tests.designs import DESIGNS, family_model, study, study_with_errors
from tests.doubts import expects
from tests.fit.mcmc.null_designs import NULL_DESIGNS, p_values
from tests.measurement_designs import section_4_2
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.report.test_report import report

BRIEFLY = partial(bk.sample, draws=50, tune=50, chains=2, seed=1, cores=1, progressbar=False)
POSITIVE = bk.priors.TruncatedNormal(0, 1)


def result(model):
    group = no_effect(problem_of(model)).groups["test_of_no_effect"]
    return {name: value.item() for name, value in group.items()}


def notes(model):
    return " ".join(no_effect(problem_of(model)).remarks.notes)


def logistic_statistic(outcome, covariates, offset):
    """Maximise over log theta by brute force, with statsmodels for the coefficients."""

    def loss(theta):
        glm = sm.GLM(outcome, covariates, sm.families.Binomial(), offset=offset(theta))
        return -glm.fit(tol=1e-12).llf

    best = optimize.minimize_scalar(lambda x: loss(np.exp(x)), bounds=(-8, 8), method="bounded")
    return 2 * (loss(0.0) - best.fun)


def test_a_reconstructed_dose_against_brute_force():
    table, dose = study_with_errors(600, 1, np.log1p, unexposed=0.1)
    logs = np.log(table["dose"][table["dose"] > 0])
    error, by_stratum = np.log(2) ** 2 / 2, logs.groupby(table["stratum"])
    mu, total = by_stratum.transform("mean"), by_stratum.transform("var", ddof=0)
    sigma2 = np.maximum(total - error, total / 10)
    reliability = sigma2 / (sigma2 + error)
    expected = np.exp(mu + reliability * (logs - mu) + (reliability + 1) * error / 2)
    expected = expected.reindex(table.index, fill_value=0.0)
    statistic = logistic_statistic(
        table["ill"], sm.add_constant(table["z"]), lambda theta: np.log1p(theta * expected)
    )
    found = result(family_model("bernoulli", table, dose))
    assert statistic > 3
    assert found == pytest.approx(
        {"statistic": statistic, "p_value": stats.chi2.sf(statistic, 1) / 2, "sides": 1}, rel=1e-4
    )


@pytest.mark.parametrize(
    "error",
    [{"sd": 0.5}, {"sd": 5}, {"sd": bk.priors.HalfCauchy(0.5)}],
    ids=["known", "swamping", "only a prior"],
)
def test_equal_additive_errors_give_the_test_of_the_measurement(error):
    table = section_4_2(1)
    fits = [sm.Logit(table["case"], sm.add_constant(table[x])) for x in (["z", "w1"], ["z"])]
    statistic = 2 * np.subtract(*(each.fit(disp=0).llf for each in fits))
    assert result(bk.Model("case ~ z", table, bk.ClassicalError("w1", **error))) == pytest.approx(
        {"statistic": statistic, "p_value": stats.chi2.sf(statistic, 1), "sides": 2}, rel=1e-5
    )


def test_a_grid_gets_the_test_of_the_measurement():
    table = section_4_2(1)
    grid = bk.ClassicalError("w1", sd=0.5, exposure=bk.GridDistribution())
    exact = bk.Model("case ~ z", table, bk.ExactExposure("w1"), response="linear")
    assert result(bk.Model("case ~ z", table, grid)) == pytest.approx(result(exact))


@pytest.mark.parametrize("formula", ["z", "1"])
@pytest.mark.parametrize("family", [name for name in DESIGNS if name != "multinomial"])
def test_an_exact_exposure_has_the_test_of_maximum_likelihood(family, formula):
    formula = DESIGNS[family][0].replace("z", formula)
    model = family_model(family, study(effect=lambda dose: 0.25 * dose), formula=formula)
    with expects("an open interval"):
        expected = bk.naive(model).trace["test_of_no_effect"]
    assert result(model) == pytest.approx({k: v.item() for k, v in expected.items()}, rel=1e-4)


def test_categories_are_tested_together():
    table = study(effect=lambda dose: 0.3 * dose)
    codes = table["kind"].astype("category").cat.codes
    fits = [sm.MNLogit(codes, sm.add_constant(table[x])) for x in (["z", "dose"], ["z"])]
    statistic = 2 * np.subtract(*(each.fit(disp=0).llf for each in fits))
    model = partial(family_model, "multinomial", table, response="linear")
    assert result(model()) == pytest.approx(
        {"statistic": statistic, "p_value": stats.chi2.sf(statistic, 2), "sides": 2, "df": 2}, 1e-5
    )
    bound = stats.chi2.sf(statistic, [1, 2]).mean()
    assert result(model(priors={"slope": POSITIVE}))["p_value"] == pytest.approx(bound, 1e-4)


@pytest.mark.parametrize("response", ["linear-quadratic", "linear-exponential"])
def test_curves_and_modifiers_are_left_out(response):
    plain = partial(family_model, "poisson", *study_with_errors(400, 1, np.log1p))
    shaped = plain(response=response, modifiers="z")
    assert result(shaped) == pytest.approx(result(plain()))
    assert "straight response" in notes(shaped)


def test_a_case_control_design_has_the_test_of_its_cohort():
    model = partial(family_model, "bernoulli", *study_with_errors(400, 1, np.log1p))
    curved = model(response="linear-exponential", design="case-control")
    assert result(curved) == pytest.approx(result(model()))


def test_a_positive_prior_makes_it_one_sided():
    rising, falling = (study(effect=lambda dose, b=b: b * dose) for b in (0.1, -0.5))
    signed = family_model("gaussian", rising)
    positive = family_model("gaussian", rising, priors={"slope": POSITIVE})
    assert result(positive)["p_value"] == pytest.approx(result(signed)["p_value"] / 2, rel=1e-4)
    assert result(family_model("gaussian", falling, priors={"slope": POSITIVE}))["p_value"] == 1
    assert "slope cannot be negative: its prior" in notes(positive)
    assert "cannot be negative" not in notes(signed)


def test_an_error_prone_covariate_leaves_no_test():
    table, dose = study_with_errors(200, 1, np.log1p)
    with_error, exact = (
        family_model("bernoulli", table, [dose, bk.ClassicalError("z", sd=sd)], formula="ill ~ 1")
        for sd in (0.5, 0)
    )
    assert not no_effect(problem_of(with_error)).groups
    assert "no test of no effect: adjusting for z as measured" in notes(with_error)
    assert "cannot be negative" in notes(with_error)
    assert result(exact) == pytest.approx(result(family_model("bernoulli", table, dose)), 1e-4)


@expects("no evidence of an effect", "short chains", "the prior's cut-off")
def test_a_fit_without_an_effect_explains_its_interval(tmp_path):
    model = hard_cases.no_effect()
    BRIEFLY(model).save(tmp_path / "fit.nc")
    fit = bk.load(tmp_path / "fit.nc")
    p_value = fit.trace["test_of_no_effect"]["p_value"].item()
    assert fit.summary().loc["theta", "lower"] > 0
    assert p_value == result(model)["p_value"]
    for text in (" ".join(repr(fit).split()), fit._repr_html_(), report(fit, tmp_path).text):
        assert text.count("theta cannot be negative: true dose has no upper bound") == 1
        assert f"p = {p_value:.2g}" in text


@expects("short chains", "the prior's cut-off")
def test_its_failure_costs_no_draws(monkeypatch):
    monkeypatch.setattr(module, "maximise", lambda target: np.linalg.inv(np.zeros((2, 2))))
    fit = BRIEFLY(hard_cases.no_effect())
    assert fit.trace["posterior"].sizes["draw"] == 50
    assert "test_of_no_effect" not in fit.trace.children
    assert "its fit failed (LinAlgError)" in fit.notes[1]


@expects("short chains", "the prior's cut-off", "separation")
def test_separation_is_named_and_leaves_the_test_of_the_other_rows():
    table = study(effect=np.log1p)
    table["county"] = np.where((table["ill"] == 0) & (table.index % 5 == 0), "healthy", "a")
    whole = family_model("bernoulli", table, formula="ill ~ z + county")
    others = family_model("bernoulli", table[table["county"] == "a"])
    (warning,) = (text for text in BRIEFLY(whole).warnings if "Separation" in text)
    assert "of 'county[T.healthy]' finite" in warning
    assert result(whole) == pytest.approx(result(others), rel=1e-4)
    assert not no_effect(problem_of(others)).remarks.warnings


@expects("short chains", "separation")
def test_a_default_save_withholds_a_separated_rare_label(tmp_path):
    table, label = study(), "PATIENT" + "x" * 80
    table["clinic"] = pd.Series([label]).reindex(table.index, fill_value="A")
    fit = BRIEFLY(family_model("bernoulli", table, formula="ill ~ clinic", response="linear"))
    fit.save(tmp_path / "fit.nc")
    assert any("Separation" in text and label in text for text in fit.warnings)
    assert b"PATIENT" not in (tmp_path / "fit.nc").read_bytes()


@pytest.mark.calibration
@pytest.mark.parametrize("name", NULL_DESIGNS)
def test_it_holds_its_level(name):
    p = p_values(NULL_DESIGNS[name], 500)
    assert not np.isnan(p).any()
    least, most = stats.binom.interval(1 - FALSE_ALARM_RATE, p.size, 0.05)
    # A bound on the p-value may only be cautious.
    assert (1 if name == "multinomial" else least) <= np.sum(p < 0.05) <= most
