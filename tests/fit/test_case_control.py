"""Unmatched case-control studies, whose cases were chosen for their true exposures."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import expit, logsumexp

import berkson as bk
from berkson.cli import main
from berkson.engine.targets import marginal_likelihood
from berkson.models.model import problem_of
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior
from tests.posteriors import posterior_fit

LOG_GSD = np.log(2.7)


@cache
def sampled(cases, share=0.0, curve=0.0):
    """Draw cases by their relative risks, and controls at random: a synthetic rare disease."""
    rng, people = np.random.default_rng(0), 400_000
    latent = rng.normal(-0.5, 1, people)
    true = np.exp(rng.normal(latent, LOG_GSD * (1 - share) ** 0.5))
    table = pd.DataFrame({"dose": np.exp(rng.normal(latent, LOG_GSD * share**0.5)), "true": true})
    risk = 1 + true + curve * true**2
    rows = np.r_[rng.choice(people, cases, p=risk / risk.sum()), rng.choice(people, cases)]
    table = table.iloc[rows].reset_index(drop=True)
    return table.assign(y=np.arange(2 * cases) < cases, town=rng.integers(3, size=2 * cases))


def model_of(table, design="case-control", options=None, **errors):
    dose = bk.ReconstructedDose("dose", gsd=2.7, **errors)
    return bk.Model("y ~ 1", table, dose, design=design, **options or {})


ESTIMATORS = {
    "likelihood": lambda model: bk.maximum_likelihood(model, interval="wald"),
    "corrected": lambda model: bk.regression_calibration(model, interval="corrected"),
    "bootstrap": lambda model: bk.regression_calibration(model, bootstrap=50, seed=1),
}


@pytest.mark.parametrize("estimator", ESTIMATORS)
@pytest.mark.parametrize("share", [0.0, 0.4])
@expects("a short bootstrap")
def test_the_estimators_recover_theta(estimator, share):
    fit = ESTIMATORS[estimator](model_of(sampled(12_000, share), classical_share=share))
    estimate, sd = fit.summary().loc["theta", ["estimate", "sd"]]
    assert abs(estimate - 1) < 3 * sd < 0.27


@expects("an unstated design")
def test_taken_for_a_cohort_it_is_wrong_and_says_so():
    table = sampled(2000)
    fit = ESTIMATORS["likelihood"](model_of(table, None))
    assert fit.summary().loc["theta", "lower"] > 1
    assert ["design='case-control'" in text for text in fit.warnings] == [True]
    assert not ESTIMATORS["likelihood"](model_of(table, "cohort")).warnings
    exact = bk.naive(bk.Model("y ~ 1", table, bk.ExactExposure("true")))
    assert any("as in a case-control study" in text for text in exact.notes)
    rare = bk.naive(bk.Model("y ~ 1", table.iloc[1800:], bk.ExactExposure("true")))
    assert not any("case-control" in text for text in rare.notes)


def test_the_likelihood_is_that_of_direct_integration():
    table = sampled(15, 0.4)
    errors = {"classical_share": 0.4, "stratum": "town", "correlation": 0.5}
    model = model_of(table, options={"response": "linear-quadratic"}, **errors)
    target = marginal_likelihood(problem_of(model), 64)[0]
    mu, sigma2 = np.array([-0.3, 0.0, 0.2]), np.array([0.8, 1.0, 1.3])
    point = target.space.point(
        {"theta": 0.9, "theta2": 0.1, "beta": -1, "mu": mu, "sigma2": sigma2}
    )

    z, weight = np.polynomial.hermite_e.hermegauss(60)
    weight, half, expected = weight / weight.sum(), LOG_GSD * 0.3**0.5, 0.0
    for town, rows in table.groupby("town"):
        latent = (mu[town] + sigma2[town] ** 0.5 * np.linspace(-7, 7, 281))[:, None]
        true = np.exp(latent[..., None] + half * (z[:, None] + z))  # (latent, shared, own)
        risk = expit(np.log((1 + 0.9 * true + 0.1 * true**2) @ weight) - 1)
        by_shared = np.zeros(z.size)
        for row in rows.itertuples():
            density = stats.norm.pdf(np.log(row.dose), latent, LOG_GSD * 0.4**0.5)
            density *= 0.05 * stats.norm.pdf(np.linspace(-7, 7, 281))[:, None]
            by_shared += np.log(np.sum(density * (risk if row.y else 1 - risk), axis=0))
        expected += logsumexp(by_shared, b=weight)
    assert target(point).value == pytest.approx(expected, abs=1e-4)
    steps = 1e-5 * np.eye(point.size)
    slopes = [(target(point + s).value - target(point - s).value) / 2e-5 for s in steps]
    np.testing.assert_allclose(target(point).gradient, slopes, rtol=1e-4, atol=1e-5)


def test_unequal_additive_errors_raise_a_cases_odds():
    """The mean of exp(b X) is exp(b W + b² sd² / 2)."""
    rng, people = np.random.default_rng(0), 400_000
    assigned = rng.normal(size=people)
    sd = np.where(assigned > 0, 1.2, 0.2)
    risk = np.exp(0.7 * rng.normal(assigned, sd))
    rows = np.r_[rng.choice(people, 6000, p=risk / risk.sum()), rng.choice(people, 6000)]
    table = pd.DataFrame({"w": assigned[rows], "sd": sd[rows], "y": np.arange(12_000) < 6000})
    model = bk.Model("y ~ 1", table, bk.BerksonError("w", sd="sd"), design="case-control")
    assert bk.naive(model).summary().loc["slope", "lower"] > 0.75
    for name in ("likelihood", "corrected", "bootstrap"):
        with expects("a short bootstrap"):
            estimate, error = ESTIMATORS[name](model).summary().loc["slope", ["estimate", "sd"]]
        assert abs(estimate - 0.7) < 3 * error


def test_true_doses_and_excess_cases_allow_for_the_selection():
    table = sampled(1500)
    fit = posterior_fit(model_of(table), 30, theta=(1.0, 1e-9), beta=(-1.0, 1e-9))
    mean = table.dose * np.exp(LOG_GSD**2 / 2)
    # A case's dose is drawn in proportion to 1 + dose.
    expected = np.where(table.y, (mean + mean**2 * np.exp(LOG_GSD**2)) / (1 + mean), mean)
    ratio = fit.true_dose()["mean"] / expected
    for _, part in ratio.groupby(table.y):
        assert part.mean() == pytest.approx(1, abs=4 * stats.sem(part))
    caused = (mean / (1 + mean))[table.y]
    error = 0.5 * (1500 / 60) ** 0.5
    assert fit.excess_cases()["estimate"].item() == pytest.approx(caused.sum(), abs=4 * error)
    with pytest.raises(bk.ModelError, match="case-control study does not estimate the baseline"):
        fit.predict(exposure=1, scale="absolute")


@pytest.mark.slow
@expects("short chains")
def test_the_independence_sampler_agrees_with_nuts():
    model = model_of(sampled(300), options={"response": "linear-quadratic"})
    quick, nuts = (bk.sample(model, sampler=name, seed=1) for name in ("auto", "nuts"))
    assert "independence" in repr(quick)
    assert_same_posterior(quick.trace, nuts.trace, ["theta", "theta2", "beta"])


@pytest.mark.parametrize("exposure", ["reconstructed", "additive"])
def test_the_graph_averages_with_the_sampled_correlation(exposure):
    from pytensor import function
    from pytensor.compile import Mode

    table, rho, u = sampled(15), np.array([0.25, 0.5, 0.7]), np.array([0.3, -1.0, 0.5])
    if exposure == "reconstructed":
        options = {"response": "linear-quadratic"}
        model = model_of(table, options=options, stratum="town", correlation=(0.2, 0.8))
        given, own = {"theta": 0.9, "theta2": 0.1, "rho": rho}, LOG_GSD**2 * (1 - rho[table.town])
        centre = table.dose * np.exp(LOG_GSD * (rho**0.5 * u)[table.town])
        risk = 1 + 0.9 * centre * np.exp(own / 2) + 0.1 * centre**2 * np.exp(2 * own)
    else:
        stated = bk.BerksonError("dose", sd=0.8, group="town", correlation=(0.2, 0.8))
        model, given = (
            bk.Model("y ~ 1", table, stated, design="case-control"),
            {"slope": 0.4, "rho": 0.3},
        )
        risk = np.exp(0.4 * (table.dose + 0.8 * 0.3**0.5 * u[table.town]) + 0.4**2 * 0.64 * 0.7 / 2)
    graph, given = model.to_pymc(), {**given, "beta": np.array([-1.0]), "shared_error": u}
    assert "own_error" not in graph.named_vars
    chance = graph["outcome"].owner.inputs[-1]
    found = function([graph[name] for name in given], chance, mode=Mode("py", None))(
        *given.values()
    )
    np.testing.assert_allclose(np.ravel(found), expit(np.log(risk) - 1))


def test_it_is_saved_reported_and_run_from_the_command_line(tmp_path, capsys):
    table = sampled(300)
    fit = bk.maximum_likelihood(model_of(table))
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    assert loaded._problem.measured.averaged
    bk.write_report(loaded, tmp_path / "report.html")
    assert "sampled as cases and controls" in (tmp_path / "report.html").read_text()
    table.to_csv(tmp_path / "study.csv", index=False)
    options = "--dose dose --gsd 2.7 --design case-control --method ml --json"
    assert main(["fit", str(tmp_path / "study.csv"), "--formula", "y ~ 1", *options.split()]) == 0
    printed = json.loads(capsys.readouterr().out)["summary"]["theta"]
    assert printed["upper"] == pytest.approx(fit.summary().loc["theta", "upper"], rel=1e-4)


def test_what_cannot_be_done_is_refused():
    table = sampled(15)
    with pytest.raises(bk.ModelError, match="design must be 'cohort' or 'case-control'"):
        model_of(table, "case control")
    with pytest.raises(bk.ModelError, match="does not apply to family='poisson'"):
        model_of(table, options={"family": "poisson"})
    with pytest.raises(bk.ModelError, match=r"case-control .* Use bk\.maximum_likelihood"):
        bk.mcem(model_of(table))
