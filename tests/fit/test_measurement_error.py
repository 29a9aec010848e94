"""Bayesian fits with classical and Berkson error."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

import berkson as bk
from berkson.fit.mcmc.linear import run_hamiltonian
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.models.model import problem_of
from berkson.priors import InverseGamma, LogNormal, Normal
from tests.measurement_designs import section_4_2, untidy_model
from tests.monte_carlo import (
    FALSE_ALARM_RATE,
    assert_same_posterior,
    mean_and_error,
    quantile_and_error,
)

LIMIT = stats.norm.isf(FALSE_ALARM_RATE / 2)
DESIGNS = {
    "validation": bk.ClassicalError("w1", true="gold"),
    "replicates": bk.ClassicalError(["w1", "w2"]),
}


def assert_near(found, published, share):
    value, error = found
    print(f"{value:.4f} (Monte Carlo error {error:.4f}); published {published}")
    assert abs(value - published) < share * abs(published) + 2 * error


def test_framingham_matches_muff_et_al(reference_data):
    table = pd.read_csv(reference_data / "framingham641/framingham641.csv")
    priors = dict.fromkeys(["slope", "beta", "alpha"], Normal(0, 10))
    priors |= {"error_sd": InverseGamma(100, 1), "exposure_sd": InverseGamma(10, 1)}
    model = bk.Model("disease ~ smoking", table, bk.ClassicalError(["sbp1", "sbp2"]), priors=priors)
    posterior = bk.sample(model, seed=1).trace["posterior"]
    slope = posterior["slope"].to_numpy()
    assert_near(mean_and_error(slope), 1.8974, 0.03)
    assert slope.std() == pytest.approx(0.5599, rel=0.03)
    assert_near(mean_and_error(posterior["error_sd"].to_numpy() ** -2), 75.90, 0.03)
    assert_near(mean_and_error(posterior["exposure_sd"].to_numpy() ** -2), 19.89, 0.03)


@pytest.mark.slow
def test_air_matches_the_bugs_example(reference_data):
    table = pd.read_csv(reference_data / "bugs_air/air.csv").eval("no2 = 4.48 + 0.76 * z")
    priors = dict.fromkeys(["slope", "beta"], Normal(0, 1000**0.5))
    exposure = bk.BerksonError("no2", sd=0.01234**-0.5)
    model = bk.Model("y ~ 1", table, exposure, family="binomial", trials="n", priors=priors)
    fit = bk.sample(model, draws=20_000, seed=1)
    trace = fit.trace
    print(fit)
    for name, median in {"slope": 0.03925, "beta": -0.7223}.items():
        draws = trace["posterior"][name].to_numpy().squeeze()
        assert_near(quantile_and_error(draws, 0.5), median, 0.05)
    # By quadrature. The published 0.2006 has Monte Carlo error of its own.
    assert_near(quantile_and_error(trace["posterior"]["slope"].to_numpy(), 0.975), 0.195, 0.05)
    for j, median in enumerate([13.73, 27.24, 40.64]):
        draws = trace["true_exposure"]["true_exposure"].to_numpy()[..., j]
        assert_near(quantile_and_error(draws, 0.5), median, 0.05)


@pytest.mark.slow
def test_berkson_and_classical_error_match_inlamemi(reference_data):
    table, prior = (
        pd.read_csv(reference_data / "inlamemi_simple/simple_data.csv"),
        InverseGamma(10, 9),
    )
    priors = {"slope": Normal(0, 1000**0.5), "residual_sd": prior, "exposure_sd": prior}
    exposure = bk.BerksonError("x", sd=prior, classical_sd=prior)
    model = bk.Model("y ~ z", table, exposure, family="gaussian", priors=priors)
    fit = bk.sample(model, draws=1500, seed=1)
    print(fit)
    assert_near(mean_and_error(fit.trace["posterior"]["slope"].to_numpy()), 1.973221, 0.05)
    low, high = np.quantile(fit.trace["true_exposure"]["true_exposure"], [0.05, 0.95], (0, 1))
    covered = table["x_true"].between(low, high).mean()
    assert covered == pytest.approx(0.9, abs=LIMIT * np.sqrt(0.09 / len(table)))


@pytest.mark.slow
def test_two_correlated_covariates_are_both_corrected(tmp_path):
    rng, people = np.random.default_rng(0), 600
    x = rng.multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], people)
    readings = np.repeat(x, 2, axis=1) + rng.normal(0, [0.5, 0.5, 1, 1], (people, 4))
    table = pd.DataFrame(readings, columns=["a1", "a2", "fat g/day", "b2"])
    table["y"] = 2 * x[:, 1] + rng.normal(size=people)
    exposures = [bk.ClassicalError(["a1", "a2"]), bk.ClassicalError(["fat g/day", "b2"])]
    model = bk.Model("y ~ 1", table, exposures, family="gaussian")
    naive = bk.naive(model).summary()
    assert naive.loc["slope", "estimate"] > LIMIT * naive.loc["slope", "sd"]
    fit = bk.sample(model, seed=1)
    print(fit)
    assert fit.summary()["r_hat"].max() < 1.02
    truth = {"slope": 0, "fat g/day": 2, "error_sd": 0.5, "fat_g_day_error_sd": 1}
    truth["fat_g_day_alpha[a1]"] = 0.7
    for name, value in truth.items():
        estimate, sd = fit.summary().loc[name, ["estimate", "sd"]]
        assert abs(estimate - value) < LIMIT * sd
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    second = loaded.trace["true_exposure"]["fat_g_day_true_exposure"].mean(["chain", "draw"])
    assert np.std(second.to_numpy() - x[:, 1]) < np.std(readings[:, 2:].mean(axis=1) - x[:, 1])


def test_several_covariates_are_naively_fitted_and_otherwise_need_sample():
    table = section_4_2(0)
    exposures = [bk.ClassicalError(["w1", "w2"]), bk.ClassicalError("z", sd=0.2)]
    model = bk.Model("case ~ 1", table, exposures)
    columns = np.column_stack([(table["w1"] + table["w2"]) / 2, table["z"] ** 0, table["z"]])
    summary = bk.naive(model).summary()
    assert list(summary.index) == ["slope", "Intercept", "z"]
    expected = sm.Logit(table["case"], columns).fit(disp=0).params
    np.testing.assert_allclose(summary["estimate"], expected, atol=1e-5)
    for estimator in (bk.maximum_likelihood, bk.regression_calibration, bk.simex, bk.mcem):
        with pytest.raises(bk.ModelError, match=r"bk\.sample"):
            estimator(model)


def test_the_naive_slope_is_attenuated_to_0_64():
    table = section_4_2(0, 100_000)
    naive = bk.naive(
        bk.Model("y ~ z", table, DESIGNS["validation"], family="gaussian"), interval="wald"
    )
    estimate, sd = naive.summary().loc["slope", ["estimate", "sd"]]
    print(f"attenuation {estimate / 0.5:.3f}")
    assert estimate / 0.5 == pytest.approx(0.4375 / (0.4375 + 0.25), abs=LIMIT * sd / 0.5)


@pytest.mark.calibration
@pytest.mark.parametrize(
    ("design", "family"),
    [("validation", "gaussian"), ("replicates", "gaussian"), ("replicates", "bernoulli")],
)
def test_intervals_cover_on_the_designs_of_section_4_2(design, family):
    studies, covered, ratios = 600, [], []
    formula = "y ~ z" if family == "gaussian" else "case ~ z"
    for seed in range(studies):
        table = section_4_2(seed)
        model = bk.Model(formula, table, DESIGNS[design], family=family)
        fit = bk.sample(model, draws=1500, chains=1, seed=seed, progressbar=False)
        lower, upper, median = fit.summary().loc["slope", ["lower", "upper", "median"]]
        covered.append(lower < 0.5 < upper)
        ratios.append(median / 0.5)
    print(f"{design}, {family}: coverage {np.mean(covered):.3f}, ratio {np.median(ratios):.3f}")
    assert stats.binomtest(int(sum(covered)), studies, 0.95).pvalue > FALSE_ALARM_RATE


def test_the_gibbs_and_default_samplers_agree():
    model = bk.Model(
        "y ~ z", section_4_2(1), DESIGNS["replicates"], family="gaussian", modifiers="z"
    )
    default, gibbs = (
        bk.sample(model, sampler=name, draws=1500, tune=300, seed=1) for name in ("auto", "paper")
    )
    assert list(default.summary().index) == list(gibbs.summary().index)
    assert_same_posterior(default.trace, gibbs.trace, list(default.trace["posterior"]))


@pytest.mark.calibration
@pytest.mark.parametrize(("formula", "family"), [("y ~ z", "gaussian"), ("case ~ z", "bernoulli")])
def test_nuts_and_the_default_sampler_agree(formula, family):
    table = section_4_2(1)
    table.loc[5:40, "w1"] = table.loc[30:100, "w2"] = np.nan
    exposure = bk.ClassicalError(["w1", "w2"], true="gold")
    model = bk.Model(formula, table, exposure, family=family, modifiers="z")
    default, nuts = (bk.sample(model, sampler=name, seed=1) for name in ("auto", "nuts"))
    assert list(default.summary().index) == list(nuts.summary().index)
    assert_same_posterior(default.trace, nuts.trace, list(default.trace["posterior"]))
    some = [
        {"posterior": f.trace["true_exposure"].isel(person=[20, 35, 200])} for f in (default, nuts)
    ]
    assert_same_posterior(*some, ["true_exposure"])


def test_longer_runs_continue_shorter_ones_whatever_the_cores():
    model = untidy_model("bernoulli")
    stages = run_hamiltonian(problem_of(model), Run(500, 100, 4, 1, 1, False))
    doubled = [next(stages), next(stages)][1].trace()
    whole = next(run_hamiltonian(problem_of(model), Run(1000, 100, 4, 2, 1, False))).trace()
    assert doubled.equals(whole)
    assert whole["true_exposure"].sizes["draw"] == 250


def test_results_do_not_depend_on_units():
    table = section_4_2(2)
    moved = table.assign(
        w1=1e5 * table["w1"] + 3e6, w2=1e5 * table["w2"] + 3e6, z=table["z"] + 1950
    )
    first, second = (
        bk.sample(bk.Model("case ~ z", data, DESIGNS["replicates"]), seed=1).trace["posterior"]
        for data in (table, moved)
    )
    rescaled = {"slope": second["slope"] * 1e5, "error_sd": second["error_sd"] / 1e5}
    assert_same_posterior({"posterior": first}, {"posterior": rescaled}, list(rescaled))


def test_an_error_that_swamps_the_exposure_is_reported():
    model = bk.Model("case ~ z", section_4_2(1), bk.ClassicalError("w1", sd=3.0))
    with pytest.warns(bk.FitWarning) as caught:
        bk.sample(model, draws=200, seed=1)
    assert any("'w1' is as large as" in str(warning.message) for warning in caught)


def test_other_models_are_left_to_nuts():
    table, columns = section_4_2(0).eval("w = exp(w1)").assign(time=1.0), ["w1", "w2"]
    for model in (
        bk.Model("case ~ z", table, bk.ClassicalError("w", sd=0.5, multiplicative=True)),
        bk.Model("case ~ 1", table, [bk.ExactExposure("w"), bk.ClassicalError("z", sd=0.1)]),
        bk.Model("case ~ z", table, bk.BerksonError("w1", sd=0.5, classical_sd=0.2)),
        bk.Model("case ~ z", table, bk.ClassicalError(columns), priors={"slope": LogNormal(1, 1)}),
        bk.Model("case ~ 1", table, [bk.ClassicalError(columns), bk.ClassicalError("z", sd=0.1)]),
        bk.Model(
            "case ~ 1",
            table,
            [bk.ReconstructedDose("w", gsd=2), bk.ClassicalError("z", sd=0.1)],
            family="poisson",
            person_time="time",
        ),
    ):
        assert choose_sampler(SAMPLERS, problem_of(model), "auto").title == "NUTS"
        with pytest.raises(bk.ModelError, match="not defined"):
            choose_sampler(SAMPLERS, problem_of(model), "paper")


@pytest.mark.slow
def test_the_default_sampler_does_not_import_pymc():
    code = (
        "import sys, berkson as bk; from tests.measurement_designs import untidy_model;"
        "bk.sample(untidy_model(), draws=10); assert not {'pymc', 'pytensor'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
