"""Sampling with the exposure on a grid, on synthetic studies."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.figure import Figure

import berkson as bk
from berkson.models.model import problem_of
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior

SLOPE, ERROR_SD = 0.5, 0.8


@pytest.mark.slow
@expects("short chains")
def test_a_bimodal_exposure_is_recovered_saved_and_plotted(tmp_path):
    rng, people = np.random.default_rng(0), 150
    x = rng.normal(np.where(rng.random(people) < 0.5, -1.5, 1.5), 0.3)
    z = rng.normal(0.4 * x)
    table = pd.DataFrame({name: rng.normal(x, 1.2) for name in ("w1", "w2")})
    table = table.assign(
        z=z, y=rng.normal(x + 0.5 * z, 0.7), gold=np.where(table.index < 8, x, np.nan)
    )
    error = bk.ClassicalError(["w1", "w2"], true="gold", exposure=bk.GridDistribution(reverse="z"))
    model = bk.Model("y ~ z", table, error, family="gaussian")
    fit = bk.sample(model, draws=200, tune=200, chains=2, cores=1, seed=1, progressbar=False)

    truth = {"slope": 1, "Intercept": 0, "z": 0.5, "residual_sd": 0.7, "error_sd": 1.2}
    truth = pd.Series(truth | {"true_mean": 0, "true_sd": 1.53, "reverse_slope[z]": 0.4})
    summary = fit.summary()
    assert list(summary.index) == list(truth.index)
    assert ((summary["estimate"] - truth) / summary["sd"]).abs().max() < 4
    drawn = fit.trace["true_exposure"]["true_exposure"]
    assert (drawn[..., :8] == x[:8]).all()
    errors = np.abs(drawn.mean(("chain", "draw")) - x).mean()
    assert errors < 0.7 * np.abs(table[["w1", "w2"]].mean(axis=1) - x).mean()

    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert repr(loaded) == repr(fit)
    curve = bk.plots.exposure_distribution(loaded, ax=Figure().subplots()).lines[-1]
    left, middle, right = np.interp([-1.5, 0, 1.5], *curve.get_data())
    assert middle < min(left, right) / 3
    fit.save(tmp_path / "fit.nc", person_level=True)
    restored = bk.load(tmp_path / "fit.nc")._problem
    assert restored.exposure == error
    assert restored.measured.points == pytest.approx(problem_of(model).measured.points)


def skewed(people, seed):
    rng = np.random.default_rng(seed)
    x = (rng.gamma(2, 1, people) - 2) / np.sqrt(2)
    return pd.DataFrame({"x": x, "w": rng.normal(x, ERROR_SD), "y": rng.normal(SLOPE * x, 0.7)})


def skewed_model(table, **options):
    error = bk.ClassicalError("w", sd=ERROR_SD, exposure=bk.GridDistribution(**options))
    priors = {"residual_sd": bk.priors.InverseGamma(1, 1), "slope": bk.priors.Normal(0, 1000)}
    return bk.Model("y ~ 1", table, error, family="gaussian", priors=priors)


def gibbs(table, points, concentration, sweeps, seed):
    """Sample equation 4.32 of Gustafson (2004) with each person's point kept in the state."""
    rng, y, people = np.random.default_rng(seed), table["y"].to_numpy(), len(table)
    measurement = -(((table["w"].to_numpy() - points[:, None]) / ERROR_SD) ** 2) / 2
    weights, beta, sd, draws = np.exp(-(points**2) / 2), np.array([0, SLOPE]), 0.7, []
    for _ in range(sweeps + 100):
        residuals = (y - beta[0] - beta[1] * points[:, None]) / sd
        below = (np.exp(measurement - residuals**2 / 2) * weights[:, None]).cumsum(axis=0)
        point = (below < rng.random(people) * below[-1]).sum(axis=0)
        weights = rng.dirichlet(concentration + np.bincount(point, minlength=points.size))
        design = np.column_stack([np.ones(people), points[point]])
        inverse = np.linalg.inv(design.T @ design)
        beta = inverse @ design.T @ y + sd * np.linalg.cholesky(inverse) @ rng.normal(size=2)
        sd = np.sqrt((1 + np.sum((y - design @ beta) ** 2) / 2) / rng.gamma(1 + people / 2))
        draws.append([beta[1], sd, np.sqrt(weights @ (points - weights @ points) ** 2)])
    return dict(zip(["slope", "residual_sd", "true_sd"], np.transpose(draws[100:]), strict=True))


@pytest.mark.calibration
def test_nuts_agrees_with_a_gibbs_sampler():
    model = skewed_model(table := skewed(200, 0))
    fit = bk.sample(model, cores=1, seed=1, progressbar=False)
    measured = problem_of(model).measured
    draws = gibbs(table, measured.points, measured.stated.concentration, 40_000, 1)
    other = xr.Dataset({k: (("chain", "draw"), v.reshape(4, -1)) for k, v in draws.items()})
    assert fit.warnings == ()
    assert_same_posterior(fit.trace, {"posterior": other}, list(draws))


@pytest.mark.calibration
@pytest.mark.parametrize("people", [300, 1000])
def test_the_default_prior_attenuates_less_than_gustafsons(people):
    ratios = {"default": [], "book": []}
    for seed in range(40):
        table = skewed(people, seed)
        default = problem_of(skewed_model(table)).measured
        points = default.points
        finer = np.linspace(points[0], points[-1], 2 * points.size - 1)
        grids = {"default": (points, default.stated.concentration), "book": (finer, 1)}
        for name, grid in grids.items():
            slope = gibbs(table, *grid, 200, 1000 + seed)["slope"].mean()
            ratios[name].append(slope / np.polyfit(table["x"], table["y"], 1)[0])
    ratios = pd.DataFrame(ratios)
    print(people, ratios.agg(["mean", "sem"]).round(3).to_dict())
    assert (ratios["default"] - 1).mean() ** 2 < (ratios["book"] - 1).mean() ** 2 / 4
