"""An uncertain factor in everyone's dose."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.integrate import quad
from scipy.optimize import minimize

import berkson as bk
from berkson.models.exposures.reconstructed.cohort import prior_arrays_of
from berkson.models.model import problem_of
from berkson.models.priors.common_factor import ProductPrior
from berkson.samplers.li.densities import theta_log_prior
from tests.designs import family_model, study_with_errors
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior, mean_and_error
from tests.samplers.geweke import THETA_PRIORS, small_model, theta_distribution

LOG_SD = np.log(1.5)
RNG = np.random.default_rng(0)
TABLE = pd.DataFrame({"dose": RNG.uniform(0, 2, 50)})
TABLE["y"] = RNG.poisson(10 * (1 + 0.8 * TABLE.dose + 0.6 * TABLE.dose**2))
DOSE, CASES = TABLE.dose.to_numpy(), TABLE.y.to_numpy()


def counts_model(common_gsd=1.5, **options):
    dose = bk.ReconstructedDose("dose", gsd=1, common_gsd=common_gsd)
    return bk.Model("y ~ 1", TABLE, dose, family="poisson", **options)


def log_likelihood(theta, theta2, z):
    """With the baseline profiled out, which a flat prior on its log would also give."""
    dose = np.multiply.outer(np.exp(LOG_SD * z), DOSE)
    risk = 1 + np.expand_dims(theta, -1) * dose + theta2 * dose**2
    return np.log(risk) @ CASES - CASES.sum() * np.log(risk.sum(axis=-1)) - z**2 / 2


@pytest.mark.parametrize("response", ["err", "linear-quadratic"])
def test_profile_limits_lie_at_the_cutoff_with_the_factor_profiled(response):
    fit = bk.maximum_likelihood(counts_model(response=response))

    def highest(**held):
        bounds = {"theta": (0, 50), "theta2": (0, 50 * (response != "err")), "z": (-5, 5)}
        bounds |= {name: (value, value) for name, value in held.items()}
        return -minimize(lambda x: -log_likelihood(*x), [1, 0.5, 0], bounds=[*bounds.values()]).fun

    rows = fit.summary().filter(like="theta", axis=0)
    for name, end in [(name, end) for name in rows.index for end in ("lower", "upper")]:
        deviance = 2 * (highest() - highest(**{name: rows.loc[name, end]}))
        if rows.loc[name, end] > 0:
            assert deviance == pytest.approx(3.841, abs=0.02)
        else:
            assert deviance < 3.841
    for theta, deviance in fit.trace["profile"]["deviance"].to_series().items():
        if deviance < 6 and theta < np.inf:
            assert deviance == pytest.approx(2 * (highest() - highest(theta=theta)), abs=0.03)


@pytest.mark.parametrize(
    "estimator",
    [
        lambda model: bk.maximum_likelihood(model, interval="wald"),
        pytest.param(lambda model: bk.mcem(model, seed=1), marks=pytest.mark.slow),
    ],
)
@expects("a short EM")
def test_the_variance_of_log_theta_gains_that_of_the_factor(estimator):
    table, dose = study_with_errors(600, 0, lambda true: np.log1p(3 * true), strata=4)
    fits = [
        estimator(
            family_model(
                "bernoulli", table, bk.ReconstructedDose(**vars(dose) | change), design="cohort"
            )
        )
        for change in ({}, {"common_gsd": 1.5})
    ]
    (before, sd), (after, wider) = (fit.summary().loc["theta", ["estimate", "sd"]] for fit in fits)
    assert after == pytest.approx(before)
    assert (wider / after) ** 2 == pytest.approx((sd / before) ** 2 + LOG_SD**2)
    assert fits[1].trace["wald"]["covariance"][0, 0] == pytest.approx((wider / after) ** 2)
    assert fits[1].summary().loc["theta", "upper"] == pytest.approx(
        after * np.exp(1.959964 * wider / after)
    )


def test_the_bootstrap_draws_the_factor():
    fits = [bk.regression_calibration(counts_model(g), bootstrap=400, seed=1) for g in (1, 1.5)]
    plain, scaled = (fit.trace["bootstrap"]["estimate"].to_numpy() for fit in fits)
    assert stats.kstest(np.log(scaled[:, 0] / plain[:, 0]) / LOG_SD, "norm").pvalue > 1e-4
    np.testing.assert_allclose(scaled[:, 1], plain[:, 1])


@pytest.mark.parametrize("theta", THETA_PRIORS)
@pytest.mark.parametrize("log_sd", [0.02, 0.7])
def test_the_prior_of_the_product_and_theta_given_it(theta, log_sd):
    model = small_model(theta=theta)
    prior, known = (
        ProductPrior(prior_arrays_of(problem_of(model)).theta, log_sd),
        theta_distribution(model),
    )

    def density(product):
        def term(z):
            return (
                stats.norm.pdf(z) * known.pdf(product * np.exp(-log_sd * z)) * np.exp(-log_sd * z)
            )

        start = (
            max(-8, np.log(product / known.support()[1]) / log_sd) if theta == "jeffreys" else -8
        )
        return quad(term, start, 8, epsrel=1e-4)[0]

    products, table = [0.05, 0.7, 3.0, 11.9], prior.density()
    gaps = [theta_log_prior(table, x) - np.log(density(x)) for x in products]
    assert np.ptp(gaps) < 5e-3

    rng = np.random.default_rng(0)
    drawn = known.rvs(size=20_000, random_state=rng) * rng.lognormal(0, log_sd, 20_000)
    again = prior.draw_theta(drawn, rng)
    assert stats.kstest(again, known.cdf).pvalue > 1e-4
    assert stats.kstest(np.log(drawn / again) / log_sd, "norm").pvalue > 1e-4


def test_the_posterior_is_that_of_quadrature():
    fit = bk.sample(
        counts_model(priors={"theta": bk.priors.TruncatedNormal(1, 1)}), seed=1, cores=1
    )
    theta, z = np.meshgrid(np.linspace(0, 8, 400), np.linspace(-5, 6, 200))
    log_weight = log_likelihood(theta, 0, z) - (theta - 1) ** 2 / 2
    weight = np.exp(log_weight - log_weight.max())
    for name, values in (("theta", theta), ("common_error", z)):
        for power in (1, 2):
            mean, error = mean_and_error(fit.trace["posterior"][name].to_numpy() ** power)
            assert mean == pytest.approx(np.average(values**power, weights=weight), abs=4 * error)
    factor = np.average(np.exp(LOG_SD * z), weights=weight)
    kept = fit.trace["true_exposure"]["true_exposure"].to_numpy()[..., 0] / DOSE[0]
    mean, error = mean_and_error(kept)
    assert mean == pytest.approx(factor, abs=4 * error)


@pytest.mark.slow
@expects("short chains")
def test_the_tuned_sampler_agrees_with_nuts():
    table, dose = study_with_errors(200, 0, lambda true: np.log1p(3 * true), strata=3)
    dose = bk.ReconstructedDose(**vars(dose) | {"common_gsd": 1.5})
    priors = {"theta": bk.priors.LogNormal(2, 2)}
    model = family_model("bernoulli", table, dose, priors=priors, design="cohort")
    tuned, nuts = (bk.sample(model, sampler=name, seed=1) for name in ("auto", "nuts"))
    assert_same_posterior(
        tuned.trace, nuts.trace, ["theta", "beta", "common_error", "shared_error"]
    )
    assert tuned.true_dose()["mean"].sum() == pytest.approx(
        nuts.true_dose()["mean"].sum(), rel=0.05
    )


def test_it_is_stated_varied_and_saved(tmp_path):
    model = counts_model()
    fit = bk.maximum_likelihood(model)
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded._problem.measured.common_log_gsd == LOG_SD
    assert "common to everyone with GSD 1.5" in repr(loaded)
    assert "common_gsd" not in bk.naive(counts_model(1)).specification["exposure"]
    assert model.scenario("unshared-berkson").exposure.common_gsd == 1
    table = bk.sensitivity(
        model, grid={"common_gsd": [1, 2]}, method="maximum_likelihood", cores=1
    ).table
    assert table["common_gsd"].tolist() == [1.5, 1, 2]
    assert np.argsort(table["upper"] - table["lower"]).tolist() == [1, 0, 2]
    with pytest.raises(bk.ModelError, match="common_gsd must be a number of at least 1"):
        bk.ReconstructedDose("dose", gsd=2, common_gsd=0.3)


def test_an_arithmetic_mean_is_over_the_factor_too():
    def estimate(**options):
        dose = bk.ReconstructedDose("dose", gsd=1, common_gsd=1.5, **options)
        model = bk.Model("y ~ 1", TABLE, dose, family="poisson")
        return bk.maximum_likelihood(model, interval="wald").summary().loc["theta", "estimate"]

    ratio = estimate(dose_is="arithmetic_mean") / estimate()
    assert ratio == pytest.approx(np.exp(LOG_SD**2 / 2), rel=1e-4)


@pytest.mark.parametrize("common", [0.0, 0.3])
def test_realizations_give_it_back(common):
    rng, count, town = np.random.default_rng(0), 2000, np.arange(120) % 6
    own = rng.uniform(0.3, 0.8, (120, 1))
    errors = own * (0.6 * rng.normal(size=(6, count))[town] + 0.8 * rng.normal(size=(120, count)))
    doses = np.exp(errors + common * rng.normal(size=count))
    table, dose = bk.DoseRealizations(doses).to_reconstructed(
        pd.DataFrame({"town": town}), stratum="town"
    )
    error = 4 / count**0.5  # four standard errors of a correlation, and more of a relative SD
    assert np.log(dose.common_gsd) == pytest.approx(common, rel=1.5 * error)
    np.testing.assert_allclose(np.log(table.dose_gsd), own[:, 0], rtol=2 * error)
    np.testing.assert_allclose(table.dose_correlation, 0.36, atol=error)
