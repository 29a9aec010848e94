"""Fits of a ReceptorModel: what they recover, what they say, and that they last."""

import json
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
import xarray as xr
from scipy import stats

import berkson as bk
from berkson.models.receptor.model import receptor_problem_of
from berkson.samplers.receptor.chain import ReceptorChain
from tests.doubts import expects
from tests.monte_carlo import FALSE_ALARM_RATE, assert_same_posterior
from tests.receptor_data import (
    CANDIDATES,
    EFFECTS,
    ERROR_SDS,
    PROFILES,
    SDS,
    SPECIES,
    ZEROS,
    baltimore_model,
    el_paso_model,
    receptor_model,
    synthetic_days,
)

FAMILIES = ["gaussian", "poisson"]
TABLE, CONTRIBUTIONS = synthetic_days(missing=0.05)


def sample(model, **settings):
    return bk.sample(
        model, **{"seed": 1, "draws": 250, "tune": 50, "chains": 2, **settings}, cores=1
    )


def truths(family):
    found = {"Intercept": 100, "heat": 0.3, "outcome_sigma2": 16}
    if family == "poisson":
        found = {"Intercept": 3, "heat": 0.01}
    for k, source in enumerate(ZEROS):
        found |= {f"effect[{source}]": EFFECTS[family][k], f"contribution_sd[{source}]": SDS[k]}
        for j in np.flatnonzero(PROFILES[k]):
            found[f"profile[{source}, {SPECIES[j]}]"] = PROFILES[k, j]
    for name, mean, sd in zip(SPECIES, 4 * SDS @ PROFILES, ERROR_SDS, strict=True):
        found |= {f"mu[{name}]": mean, f"sigma2[{name}]": sd**2}
    return pd.Series({**found, "correlation[soil, traffic]": 0.3})


@pytest.fixture(scope="module", params=FAMILIES)
@expects("short chains")
def fit(request):
    return sample(receptor_model(TABLE, request.param))


def test_the_truth_is_recovered(fit):
    truth, summary = truths(fit.specification["family"]), fit.summary()
    scores = ((summary["estimate"] - truth) / summary["sd"]).loc[truth.index]
    assert scores.abs().max(skipna=False) < stats.norm.isf(FALSE_ALARM_RATE / 2 / len(truth))
    assert summary.loc["effect[traffic]", "lower"] > 0
    profile = fit.trace["posterior"]["profile"].to_numpy()
    np.testing.assert_allclose(profile.sum(axis=-1), 1)
    assert ((profile > 0) == (PROFILES > 0)).all()
    daily = fit.trace["contributions"]
    errors = (daily["estimate"] - CONTRIBUTIONS).to_numpy() / daily["sd"].to_numpy()
    assert 0.7 < errors.std() < 1.3
    assert (daily["day"] == TABLE.index).all()


@expects("doubtful fits")
def test_a_fit_describes_itself_and_survives_saving(fit, tmp_path):
    assert list(fit.summary()) == ["estimate", "sd", "median", "lower", "upper", "ess", "r_hat"]
    assert "profile[soil, EC]" not in fit.summary().index
    assert "SYNTHETIC" in str(fit)
    assert json.loads(json.dumps(fit.specification)) == fit.specification
    assert "missing at random" in fit.specification["methods"]
    fit.save(tmp_path / "fit.nc")
    loaded = bk.load(tmp_path / "fit.nc")
    assert (str(loaded), loaded.specification) == (str(fit), fit.specification)
    xr.testing.assert_equal(loaded.trace, fit.trace)
    assert bk.compare_sources({"kept": fit, "loaded": loaded})["difference"].eq(0).all()
    with pytest.raises(bk.ModelError, match="ReceptorModel"):
        loaded.true_dose()


@expects("short chains")
def test_units_and_threads_change_nothing():
    other = TABLE.assign(heat=1.8 * TABLE.heat + 32, gaussian=TABLE.gaussian / 10)
    other[SPECIES] *= 1024
    settings = {"seed": 1, "draws": 50, "tune": 0, "chains": 2, "sampler": "paper"}
    first = bk.sample(receptor_model(TABLE, "gaussian"), cores=1, **settings).summary()["estimate"]
    second = bk.sample(receptor_model(other, "gaussian"), cores=2, **settings).summary()["estimate"]
    factors = {"effect[soil]": 10240, "heat": 18, "profile[soil, Al]": 1, "mu[Al]": 1 / 1024}
    for row, factor in factors.items():
        assert second[row] * factor == pytest.approx(first[row], rel=1e-6)


@expects("short chains")
def test_with_exact_species_the_effects_are_those_of_poisson_regression():
    table = TABLE.copy()
    noise = np.random.default_rng(1).normal(0, ERROR_SDS / 10, (len(table), len(SPECIES)))
    table[SPECIES] = (4 * SDS + CONTRIBUTIONS) @ PROFILES + noise
    rows = [f"effect[{source}]" for source in ZEROS] + ["heat"]
    found = sample(receptor_model(table, "poisson")).summary().loc[rows]
    design = np.c_[CONTRIBUTIONS, table.heat, np.ones(len(table))]
    known = sm.GLM(table.poisson.to_numpy(), design, sm.families.Poisson()).fit()
    assert (abs(found["estimate"] - known.params[:4]) < 5 * found["sd"] / found["ess"] ** 0.5).all()
    assert (abs(np.log(found["sd"] / known.bse[:4])) < 5 / (2 * found["ess"]) ** 0.5).all()


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@expects("doubtful fits", "short chains")
def test_the_number_of_sources_and_the_zeros_are_recovered(family):
    fits = {name: sample(receptor_model(TABLE, family, zeros=z)) for name, z in CANDIDATES.items()}
    table = bk.compare_sources(fits)
    assert list(table.index[table["chosen"]]) == ["three"]
    wrong = table.loc[["two", "three, wrong zeros"]]
    assert (wrong["difference"] < -4 * wrong["se"]).all()


@expects("short chains")
def test_the_leave_one_out_density_is_in_the_units_of_the_data():
    fit = sample(receptor_model(table := synthetic_days()[0]))
    values, parameters = table[SPECIES].to_numpy(), fit.specification["parameters"]
    saturated = stats.multivariate_normal(values.mean(0), np.cov(values.T, ddof=0)).logpdf(values)
    # Akaike's correction; the saturated fit gains half a chi-squared on its spare parameters.
    spare = 65 - parameters
    gain = saturated.sum() - float(fit.trace["leave_one_out"]["elpd"].sum()) - parameters
    assert abs(gain - spare / 2) < 4 * np.sqrt(spare / 2)


@expects("short chains")
def test_comparison_refuses_unlike_fits(fit):
    other = sample(receptor_model(TABLE), draws=50, sampler="paper")
    for fits, message in (
        ([fit, fit], "Give a dict"),
        ({"a": fit, "b": receptor_model(TABLE)}, "'b' is not a fit"),
        ({"a": fit, "b": other}, "same days, species, outcome"),
    ):
        with pytest.raises(bk.ModelError, match=message):
            bk.compare_sources(fits)


def test_a_source_that_is_not_there_is_named():
    noise = np.random.default_rng(0).normal(5, 1, (len(TABLE), 3))
    table = TABLE.assign(a=noise[:, 0], b=noise[:, 1], c=noise[:, 2])
    zeros = {"soil": ["a", "b", "c"], "ghost": SPECIES[:4]}
    model = receptor_model(table, species=[*SPECIES[:4], "a", "b", "c"], zeros=zeros)
    with pytest.warns(bk.FitWarning) as raised:
        sample(model)
    assert any("hardly show 'ghost'" in str(warning.message) for warning in raised)


@expects("several peaks")
def test_zeros_that_let_sources_swap_are_reported():
    rng = np.random.default_rng(0)
    profiles = np.array([[1, 1, 1, 0, 0, 0], [0, 0, 0, 1, 1, 1]])
    values = rng.normal(5, 1, (200, 2)) @ profiles + rng.normal(0, 0.3, (200, 6))
    table = pd.DataFrame(values, columns=list("abcdef"))
    # Neither source emits g or h, so zeros there cannot say which is which.
    table[["g", "h"]] = np.array([[1, 1], [-1, -1], [1, -1], [-1, 1]] * 50)
    model = bk.ReceptorModel(table, species=list(table), zeros={"x": ["g"], "y": ["h"]})
    (warning,) = sample(model, draws=1000).warnings
    assert "another solution, with different profiles for 'x', 'y'" in warning


@expects("an interruption", "short chains")
def test_an_interrupt_keeps_the_draws(monkeypatch):
    advance, done = ReceptorChain.advance, []

    def interrupted(self, draws, tune):
        if len(done) == 6:
            raise KeyboardInterrupt
        done.append(advance(self, draws, tune))

    monkeypatch.setattr(ReceptorChain, "advance", interrupted)
    fit = sample(receptor_model(TABLE), draws=5000, tune=1)
    assert not fit.complete
    assert "interrupted" in fit.warnings[0]
    assert 0 < fit.trace["posterior"].sizes["draw"] < 5000


def test_bad_settings():
    for settings, message in (({"sampler": "gibbs"}, "Unknown sampler"), ({"draws": 0}, "draws")):
        with pytest.raises(bk.ModelError, match=message):
            sample(receptor_model(TABLE), **settings)


@pytest.mark.slow
def test_imports_stay_light():
    script = (
        "import sys, berkson as bk; bk.sample; assert 'receptor' not in str(list(sys.modules));"
        "import berkson.fit.receptor.sample; assert not {'pymc', 'matplotlib'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], check=True)


@pytest.mark.parametrize(
    ("sampler", "family"),
    [
        *(pytest.param("paper", family, marks=pytest.mark.slow) for family in FAMILIES),
        *(pytest.param("nuts", f, marks=pytest.mark.calibration) for f in [None, *FAMILIES]),
    ],
)
@expects("short chains")
def test_samplers_agree(sampler, family):
    model = receptor_model(TABLE.iloc[:150], family)
    draws, tune = (10_000, 1000) if sampler == "paper" else (600, 400)
    other, default = (
        sample(model, sampler=sampler, draws=draws, tune=tune),
        sample(model, draws=600),
    )
    for fit in (other, default):
        posterior = fit.trace["posterior"]
        entries = posterior["profile"].to_numpy()[..., receptor_problem_of(model).free]
        posterior["entry"] = xr.DataArray(entries, dims=("chain", "draw", "cell"))
    names = [name for name in default.trace["posterior"].data_vars if name != "profile"]
    assert_same_posterior(other.trace, default.trace, names)


@pytest.mark.slow
def test_el_paso_converges(reference_data):
    fit = bk.sample(el_paso_model(reference_data), seed=1, cores=1)
    assert fit.warnings == ()


@pytest.mark.calibration
def test_baltimore_runs(reference_data):
    summary = bk.sample(baltimore_model(reference_data), seed=1, cores=1).summary()
    assert np.isfinite(summary).all(axis=None)
    assert summary.loc["profile[sulfate, Sulfate]", "lower"] > 0.4


@pytest.mark.calibration
@pytest.mark.parametrize("family", FAMILIES)
def test_intervals_cover(family):
    truth, studies, covered = truths(family), 60, []
    for seed in range(studies):
        model = receptor_model(synthetic_days(seed=seed, missing=0.05)[0], family)
        rows = sample(model, seed=seed, chains=1, draws=400).summary().loc[truth.index]
        covered.append((rows["lower"] < truth) & (truth < rows["upper"]))
    for kind in ("effect", "profile"):
        by_study = pd.DataFrame(covered).filter(like=kind).mean(axis=1)
        print(kind, by_study.mean())
        assert abs(by_study.mean() - 0.95) < stats.norm.isf(FALSE_ALARM_RATE / 2) * by_study.sem()
