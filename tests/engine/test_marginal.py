"""Maximum likelihood with true exposure integrated out, against independent calculations."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy.optimize import minimize
from scipy.special import logsumexp
from scipy.stats import chi2, multivariate_normal, norm, poisson

import berkson as bk
from berkson.engine.targets import marginal_likelihood
from berkson.models.model import problem_of
from berkson.numerics.maximiser import maximise
from tests.designs import family_model, study
from tests.doubts import expects
from tests.fit.inference.examples import (
    DOSE,
    MIXED,
    REPLICATES,
    dose_study,
    normal_study,
)


def marginal_target(model, nodes=16):
    return marginal_likelihood(problem_of(model), nodes)[0]


@pytest.mark.parametrize("years", [1, 100])
def test_the_likelihood_is_that_of_a_dense_grid(years):
    """With many cases a cell, the outcomes pin each error down to a small part of its range."""
    table = dose_study(24, strata=2).query("dose > 0")
    noise = np.random.default_rng(1).normal(0.3, 0.4, len(table))
    table = table.assign(years=years, count=np.round(years * (1 + table["dose"] * np.exp(noise))))
    target = marginal_target(family_model("poisson", table, DOSE, formula="count ~ 1"), 32)
    theta, intercept, mu, sigma2 = 1.3, -0.1, [-0.2, 0.4], [0.5, 0.9]

    half, expected = np.log(1.8) ** 2 / 2, 0.0
    shared, log_dose = np.linspace(-6, 6, 121), np.linspace(-7, 7, 1401)[:, None]
    for s, rows in table.groupby("stratum"):
        w, terms = np.log(rows["dose"].to_numpy()), norm.logpdf(shared) + np.log(0.1)
        variance = 1 / (1 / sigma2[s] + 1 / half)
        latent = variance * (mu[s] / sigma2[s] + w / half)
        rate = years * np.exp(intercept) * (1 + theta * np.exp(log_dose))
        chance = poisson.pmf(rows["count"].to_numpy(), rate)
        for k, u in enumerate(shared):
            density = norm.pdf(
                log_dose, latent + (half / 2) ** 0.5 * u, (variance + half / 2) ** 0.5
            )
            terms[k] += np.log((chance * density).sum(axis=0) * 0.01).sum()
        expected += logsumexp(terms) + norm.logpdf(w, mu[s], (sigma2[s] + half) ** 0.5).sum()
    value = target.log_density(target.space.split(np.array([theta, intercept, *mu, *sigma2])))[0]
    assert value == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("family", "exposure", "options"),
    [
        ("poisson", DOSE, {"response": "linear-quadratic", "modifiers": "female"}),
        ("multinomial", DOSE, {"response": "linear-exponential"}),
        ("gaussian", MIXED, {"modifiers": "z"}),
        ("binomial", bk.ClassicalError(["w1", "w2"], true="validated"), {}),
        ("bernoulli", bk.ClassicalError("dose", sd=0.4, multiplicative=True), {"response": "err"}),
    ],
)
def test_the_gradient_is_the_slope_of_the_value(family, exposure, options):
    table = normal_study(60, groups=6).assign(**dose_study(60)[["stratum", "female"]])
    table["dose"], table.loc[:9, "w2"], table.loc[:2, "w1"] = np.exp(table["wl"]), np.nan, np.nan
    target = marginal_target(family_model(family, table, exposure, **options))
    point = target.space.start + 0.1
    steps, gradient = 1e-5 * np.eye(point.size), target(point).gradient
    slopes = [(target(point + s).value - target(point - s).value) / 2 for s in steps]
    assert_allclose(steps @ gradient * 1e5, np.array(slopes) * 1e5, atol=1e-5, rtol=1e-5)


def test_moving_every_stratum_at_once_gives_the_whole_information():
    target = marginal_target(family_model("poisson", dose_study(80), DOSE))
    point = maximise(target).point
    steps = 1e-5 * np.eye(point.size)
    one_by_one = [(target(point - s).gradient - target(point + s).gradient) / 2e-5 for s in steps]
    information = target.differenced_information(point, np.ones(point.size, bool))
    assert_allclose(information.dense(), one_by_one, atol=1e-4)


def test_a_gaussian_outcome_with_a_known_sd_has_the_collapsed_solution():
    """Gustafson's equations 4.26 and 4.28, at the estimates."""
    table = normal_study()
    summary = bk.maximum_likelihood(
        family_model("gaussian", table, bk.ClassicalError("w1", sd=0.6))
    ).summary()
    outcome = sm.OLS(table["level"], sm.add_constant(table[["w1", "z"]])).fit()
    total = sm.OLS(table["w1"], sm.add_constant(table["z"])).fit().ssr / len(table)
    estimate = summary["estimate"]
    assert estimate["slope"] == pytest.approx(outcome.params["w1"] * total / (total - 0.36), 1e-5)
    assert estimate["exposure_sd"] ** 2 == pytest.approx(total - 0.36, 1e-5)
    sds = estimate[["slope", "residual_sd", "exposure_sd"]]
    variance = bk.asymptotic_variance(**sds, error_sd=0.6)["variance"].item()
    assert summary.loc["slope", "sd"] ** 2 == pytest.approx(variance / len(table), 1e-4)


def dense_maximum(log_likelihood, start, hold=None):
    def loss(free):
        return -log_likelihood(*([] if hold is None else [hold]), *free)

    return minimize(loss, start[hold is not None :], method="BFGS")


def assert_is_the_maximum(summary, log_likelihood):
    start = summary["estimate"].to_numpy() + 0.02
    best = dense_maximum(log_likelihood, start)
    assert_allclose((summary["estimate"] - best.x) / summary["sd"], 0, atol=2e-3)
    for limit in summary.loc["slope", ["lower", "upper"]]:
        lost = dense_maximum(log_likelihood, start, limit).fun - best.fun
        assert 2 * lost == pytest.approx(chi2.ppf(0.95, 1), abs=2e-3)


def test_a_gaussian_outcome_with_shared_and_classical_error_is_multivariate_normal():
    table = normal_study(120, groups=12)
    y, w, z = (table[name].to_numpy().reshape(12, 10) for name in ("level", "wl", "z"))

    def log_likelihood(slope, b0, b1, residual_sd, exposure_sd, a0, a1):
        one, latent = np.eye(10), exposure_sd**2 * np.eye(10)
        outcome = slope**2 * (latent + 0.18 * (one + 1)) + residual_sd**2 * one
        covariance = np.block([[outcome, slope * latent], [slope * latent, latent + 0.36 * one]])
        residuals = np.hstack([y - b0 - b1 * z - slope * (a0 + a1 * z), w - a0 - a1 * z])
        return multivariate_normal.logpdf(residuals, cov=covariance).sum()

    fit = bk.maximum_likelihood(family_model("gaussian", table, MIXED))
    assert_is_the_maximum(fit.summary(), log_likelihood)
    assert not fit.warnings


def test_replicates_and_true_values_with_gaps_are_multivariate_normal():
    table = normal_study(120)
    table.loc[:39, "w2"], table.loc[:14, "w1"] = np.nan, np.nan
    values, z = table[["level", "w1", "w2", "validated"]].to_numpy(), table["z"].to_numpy()
    patterns, pattern = np.unique(~np.isnan(values), axis=0, return_inverse=True)

    def log_likelihood(slope, b0, b1, residual_sd, error_sd, exposure_sd, a0, a1):
        loading = np.array([slope, 1, 1, 1])
        residuals = values - np.outer(a0 + a1 * z, loading) - np.outer(b0 + b1 * z, [1, 0, 0, 0])
        own = np.diag([residual_sd, error_sd, error_sd, 0]) ** 2
        covariance = exposure_sd**2 * np.outer(loading, loading) + own
        return sum(
            multivariate_normal.logpdf(
                residuals[pattern == k][:, seen], cov=covariance[seen][:, seen]
            ).sum()
            for k, seen in enumerate(patterns)
        )

    exposure = bk.ClassicalError(["w1", "w2"], true="validated")
    fit = bk.maximum_likelihood(family_model("gaussian", table, exposure))
    assert_is_the_maximum(fit.summary(), log_likelihood)


@pytest.mark.parametrize("family", ["poisson", "cox", "matched"])
def test_an_exact_exposure_gives_the_ordinary_fit(family):
    model = family_model(family, study())
    fit = bk.maximum_likelihood(model)
    assert fit.method == "maximum_likelihood"
    assert fit.summary().equals(bk.naive(model).summary())


@expects("a failed search", "coarse quadrature")
def test_too_few_nodes_draw_a_warning_and_the_default_adds_more():
    dose = bk.ReconstructedDose("dose", gsd=12)
    model = family_model("poisson", dose_study(), dose)
    coarse, default = (bk.maximum_likelihood(model, nodes=k, interval="wald") for k in (8, None))
    assert any("8 nodes is not accurate" in text for text in coarse.warnings)
    assert default.settings["nodes"] > 16
    assert not default.warnings


@expects("an open interval", "coarse quadrature")
def test_a_limit_that_quadrature_cannot_reach_is_infinite_and_explained():
    table = study(effect=lambda dose: np.log1p(dose + 0.3 * dose**2))
    fit = bk.maximum_likelihood(
        family_model("bernoulli", table, bk.ClassicalError("dose", sd=0.62))
    )
    row = fit.summary().loc["slope"]
    assert 0 < row["lower"] < row["estimate"] < 50
    assert row["upper"] == np.inf
    assert any("toward a limit of slope" in text for text in fit.warnings)


@pytest.mark.parametrize("method", [bk.maximum_likelihood, bk.regression_calibration, bk.simex])
def test_an_error_larger_than_the_spread_is_refused(method):
    model = family_model("gaussian", normal_study(), bk.ClassicalError("w1", sd=2))
    with pytest.raises(bk.DataError, match="vary no more than their error"):
        method(model)


def test_units_do_not_matter():
    table = normal_study()
    other = table.assign(
        w1=table["w1"] * 1e3 + 5e4, w2=table["w2"] * 1e3 + 5e4, z=table["z"] + 1950
    )
    first, second = (
        bk.maximum_likelihood(family_model("poisson", each, REPLICATES)).summary().loc["slope"]
        for each in (table, other)
    )
    assert_allclose(second * 1e3, first, rtol=1e-3)
