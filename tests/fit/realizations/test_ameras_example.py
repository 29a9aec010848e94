"""The results that the R package ameras publishes for its example data."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats
from scipy.special import logsumexp

import berkson as bk
from tests.doubts import expects

COLUMNS = [f"V{k}" for k in range(1, 11)]
RC, MCML = bk.regression_calibration, bk.maximum_likelihood


@pytest.fixture(scope="module")
def table(reference_data):
    return pd.read_csv(reference_data / "ameras_example" / "data.csv")


def model(table, formula="Y.binomial ~ 1", **options):
    return bk.Model(formula, table, bk.DoseRealizations(COLUMNS), **options)


def three_digits(published):
    """Within half a unit of the third significant digit."""
    return pytest.approx(published, abs=0.5 * 10 ** (np.floor(np.log10(abs(published))) - 2))


def check(fit, published):
    summary = fit.summary()
    for row, values in published.items():
        for column, value in zip(["estimate", "sd", "lower", "upper"], values, strict=False):
            assert summary.loc[row, column] == three_digits(value), (row, column)


@pytest.mark.parametrize(
    ("estimator", "settings", "intercept", "theta"),
    [
        (RC, {}, (-0.8847, 0.07378), (0.8020, 0.13751, 0.5324, 1.0715)),
        (RC, {"order": 2}, (-0.8849, 0.07477), (0.8214, 0.14304, 0.5411, 1.1018)),
        (MCML, {}, (-0.8758, 0.07323), (0.7910, 0.13644, 0.5236, 1.0584)),
    ],
)
@expects("few realizations")
def test_the_readme(table, estimator, settings, intercept, theta):
    fit = estimator(model(table), interval="wald", **settings)
    check(fit, {"Intercept": intercept, "theta": theta})


@pytest.mark.parametrize(
    ("response", "intercept", "x1", "effects"),
    [
        ("err", -1.121384, 0.437478, {"theta": (0.829152, 0.141836)}),
        (
            "linear-quadratic",
            -0.930460,
            0.442578,
            {"theta": (0.035570, 0.208874), "theta2": (0.283828, 0.079411)},
        ),
        ("linear", -1.037518, 0.442783, {"slope": (0.441545, 0.040809)}),
        (
            "linear-exponential",
            -0.989262,
            0.442427,
            {"theta": (0.310383, 0.115231), "theta2": (0.352283, 0.109421)},
        ),
    ],
)
def test_each_response(table, response, intercept, x1, effects):
    fit = RC(model(table, "Y.binomial ~ X1", response=response), interval="wald")
    check(fit, {"Intercept": [intercept], "X1": [x1], **effects})


def test_each_interval(table):
    adjusted = model(table, "Y.binomial ~ X1 + X2")
    published = {
        "Intercept": (-1.0641, 0.08788),
        "X1": (0.4409, 0.07628),
        "X2": (-0.3360, 0.09544),
        "theta": (0.8508, 0.14517, 0.5663, 1.1353),
    }
    check(RC(adjusted, interval="wald"), published)
    theta = RC(adjusted).summary().loc["theta"]
    assert [theta["lower"], theta["upper"]] == pytest.approx([0.6009, 1.1784], abs=0.002)
    # "wald.transformed" is on the log of the distance from the floor.
    above = theta["estimate"] + 1 / table[COLUMNS].max(axis=None)
    limits = theta["estimate"] + above * np.expm1(np.array([-1.96, 1.96]) * theta["sd"] / above)
    assert list(limits) == [three_digits(0.6050), three_digits(1.1827)]


@pytest.mark.parametrize(
    ("outcome", "family", "estimator", "slope"),
    [
        ("Y.binomial", "bernoulli", RC, (0.4471346, 0.04101)),
        ("Y.binomial", "bernoulli", MCML, (0.4497526, 0.04105)),
        ("Y.poisson", "poisson", RC, (0.4204226, 0.01346)),
        ("Y.poisson", "poisson", MCML, (0.3822723, 0.01231)),
        ("Y.gaussian", "gaussian", RC, (1.1660, 0.02040)),
        ("Y.gaussian", "gaussian", lambda *a, **k: RC(*a, order=2, **k), (1.1649, 0.02038)),
        ("Y.gaussian", "gaussian", MCML, (1.0790, 0.01993)),
    ],
)
@expects(
    "a curved risk",
    "a poor expansion",
    "few realizations",
    "shared error left out",
    "unshared error in realizations",
)
def test_linear_responses(table, outcome, family, estimator, slope):
    linear = model(table, f"{outcome} ~ X1 + X2", family=family, response="linear")
    check(estimator(linear, interval="wald"), {"slope": slope})


@expects("few realizations")
def test_frequentist_averaging_agrees_within_the_error_of_their_100_000_draws(table):
    summary = bk.model_average(model(table)).summary()
    published = {
        "Intercept": (-0.8760, 0.07324, -1.0193, -0.7328),
        "theta": (0.7916, 0.13639, 0.5248, 1.0585),
    }
    for row, values in published.items():
        differences = summary.loc[row, ["estimate", "sd", "lower", "upper"]] - list(values)
        assert np.all(np.abs(differences) < 3 * standard_errors(values[1], 100_000))


def standard_errors(sd, draws):
    """Of a normal sample's mean, SD and 95% limits."""
    return sd / np.sqrt(draws) * np.array([1, 0.5**0.5, 2.67, 2.67])


@expects("few realizations")
def test_bayesian_averaging_agrees_under_their_prior(table):
    vague = bk.priors.Normal(0, 1000**0.5)
    fit = bk.sample(model(table, priors={"theta": vague}), draws=1000, tune=200, seed=1)
    theta = fit.trace["posterior"]["theta"].to_numpy().ravel()
    intercept = fit.trace["posterior"]["beta"].to_numpy().ravel()
    # Theirs is double exponential, with a half-Cauchy rate.
    grid = np.linspace(theta.min(), theta.max(), 40)
    theirs = [
        integrate.quad(lambda rate, b=b: rate * np.exp(-rate * b) / (1 + rate**2), 0, np.inf)[0]
        for b in grid
    ]
    log_weight = np.interp(theta, grid, np.log(theirs)) - stats.norm.logpdf(theta, 0, vague.sd)
    weight = np.exp(log_weight - logsumexp(log_weight))
    ours = fit.summary()["ess"].min() / (weight.size * weight @ weight)
    for draws, published in [
        (theta, (0.7918, 0.13707, 0.5510, 1.0865)),
        (intercept, (-0.8749, 0.07280, -1.0218, -0.7339)),
    ]:
        mean = weight @ draws
        limits = np.quantile(draws, [0.025, 0.975], weights=weight, method="inverted_cdf")
        found = np.array([mean, np.sqrt(weight @ (draws - mean) ** 2), *limits])
        errors = standard_errors(published[1], 1 / (1 / 950 + 1 / ours))
        assert np.all(np.abs(found - published) < 3 * errors)
