import numpy as np
import pytest
import xarray as xr

import berkson as bk
from berkson.report import prose
from berkson.report.methods import methods, references
from tests.designs import family_model, study
from tests.doubts import expects
from tests.exposures import EXPOSURES, TABLE
from tests.posteriors import plausible_fit
from tests.report.test_report import report


@pytest.mark.parametrize(
    ("family", "exposure", "options", "phrases"),
    [
        ("binomial", "reconstructed", {}, ["trials as each row's", "whole row", "excess odds"]),
        (
            "poisson",
            "realizations",
            {"response": "linear-quadratic", "modifiers": "female"},
            ["(1 + (θD + θ₂D²) exp(m'M))", "years as person-time", "Each of 4 dose realizations"],
        ),
        (
            "gaussian",
            "classical",
            {},
            ["baseline plus bX", "estimated from the data", "Replicates"],
        ),
        ("cox", "berkson", {}, ["Efron's", "delayed entry", "groups of centre (correlation 0.5)"]),
        ("matched", "exact", {"response": "linear-exponential"}, ["conditional", "θD exp(θ₂D)"]),
        ("multinomial", "exact", {}, ["a as the reference", "exposure was taken as exact"]),
    ],
)
def test_the_methods_state_the_model(family, exposure, options, phrases):
    fit = plausible_fit(family_model(family, TABLE, EXPOSURES[exposure], **options))
    text = methods(fit)
    for phrase in (*phrases, "a sampler of the tests"):
        assert phrase in text
    assert ("excess odds" in text) == (family in ("binomial", "matched", "multinomial"))
    assert any("Li Y" in work for work in references(fit)) == (exposure == "reconstructed")
    assert ("does not allow a negative" in prose.evidence(fit)) == (exposure == "reconstructed")


def test_an_older_posterior_is_described_by_its_settings():
    fit = plausible_fit(family_model("bernoulli", TABLE, EXPOSURES["reconstructed"]))
    del fit.trace["posterior"].attrs["algorithm"]
    assert "Metropolis-within-Gibbs" in methods(fit)


@pytest.mark.parametrize(
    ("exposure", "estimator", "settings", "phrase"),
    [
        ("realizations", "maximum_likelihood", {"interval": "wald"}, "Monte Carlo maximum"),
        (
            "realizations",
            "regression_calibration",
            {"order": 2, "interval": "wald"},
            "second order",
        ),
        ("realizations", "model_average", {}, "model averaging"),
        ("classical", "maximum_likelihood", {"interval": "wald"}, "slope is a Wald interval."),
        ("classical", "regression_calibration", {"bootstrap": 5}, "regression calibration. The"),
        ("classical", "simex", {"simulations": 2, "bootstrap": 0}, "Stefanski 1994). No"),
    ],
)
@expects("a short bootstrap", "an open interval")
def test_every_estimator_is_described_and_predicts(exposure, estimator, settings, phrase):
    fit = getattr(bk, estimator)(family_model("poisson", TABLE, EXPOSURES[exposure]), **settings)
    assert phrase in methods(fit)
    found = fit.predict({"z": 0}, exposure=[0, 1], scale="absolute")
    assert found.eval("lower < estimate < upper").all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("family", "phrases", "figures"),
    [
        ("multinomial", ["kind c against a", "Effective sample size of θ[b]", "c: over"], 5),
        ("gaussian", ["change in the mean of level", "Mean outcome"], 4),
        ("poisson", ["Cases per 1,000 of person-time", "scale of log rate"], 4),
        ("cox", ["Covariates are on the scale of log hazard"], 3),
    ],
)
def test_a_posterior_of_any_family_gets_a_page(tmp_path, family, phrases, figures):
    page = report(plausible_fit(family_model(family, TABLE)), tmp_path)
    for phrase in phrases:
        assert phrase in page.text
    assert len(page.sources) == figures


def test_a_slope_has_a_two_sided_test(tmp_path):
    text = report(bk.naive(family_model("poisson", TABLE, response="linear")), tmp_path).text
    assert "The log rate ratio of count" in text
    assert "two-sided likelihood-ratio" in text
    assert "excess" not in text


def test_a_fit_of_another_kind_gets_a_plain_report_and_no_dose_plots(tmp_path):
    summary = bk.naive(family_model("gaussian", TABLE), interval="wald").summary()
    stated = {"assumptions": {"Data": "9 days", "Sources": "two"}, "headline": ["z"]}
    stated |= {"kind": "receptor", "methods": "We <b>mixed</b>.", "references": ["A cited work"]}
    fit = bk.Fit(
        method="sample",
        title="receptor model",
        summary=summary,
        trace=xr.DataTree(),
        specification=stated,
        settings={},
    )
    page = report(fit, tmp_path)
    for phrase in ("Receptor model", "9 days", "Sources two", "We <b>mixed</b>.", "A cited work"):
        assert phrase in page.text
    assert not page.sources
    assert "dose" not in page.text.lower()
    plots = ("dose_response", "posterior_density", "profile_likelihood", "predictive_check")
    for use in (*(getattr(bk.plots, name) for name in plots), bk.Fit.predict, bk.Fit.excess_cases):
        with pytest.raises(bk.ModelError, match="not one of receptor"):
            use(fit)


def test_a_further_error_prone_variable_is_described():
    exposures = [EXPOSURES["exact"], bk.BerksonError("years", sd=0.2, group="centre")]
    text = methods(plausible_fit(family_model("bernoulli", TABLE, exposures)))
    assert "taken as exact. The covariate years entered linearly" in text
    assert "of 0.2. These errors were correlated within groups of centre (correlation 1)" in text


def test_a_prior_that_the_estimator_ignored_is_not_reported():
    table = study().assign(again=lambda t: t.dose + 0.2 * np.random.default_rng(1).normal(size=400))
    exposure = bk.ClassicalError(["dose", "again"], sd=bk.priors.HalfCauchy(1))
    text = methods(
        bk.regression_calibration(family_model("gaussian", table, exposure), bootstrap=0)
    )
    assert "standard deviation estimated from the data" in text
    assert "prior" not in text
