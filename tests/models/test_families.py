"""Every family with every response: its derivatives, its graph, and what it refuses."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import integrate, stats

import berkson as bk
from berkson.engine.regression import outcome_space
from berkson.engine.targets import known_exposure
from berkson.models.model import problem_of
from berkson.models.priors.defaults import theta_density
from berkson.models.priors.theta import FlooredPrior
from berkson.models.responses import RESPONSES
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects

TABLE = study(80)
CURVED = ["linear-quadratic", "linear-exponential"]
COMBINATIONS = [(family, "linear") for family in DESIGNS] + [
    (family, response) for family in ("poisson", "gaussian", "multinomial") for response in CURVED
]
UNCOMPILED = pytensor.compile.Mode("py", None)


@pytest.mark.parametrize(("family", "response"), [*COMBINATIONS, ("cox", "err")])
def test_gradients_are_those_of_the_likelihood(family, response):
    model = family_model(family, TABLE, response=response, modifiers="female")
    likelihood = known_exposure(problem_of(model))
    point = likelihood.space.start + np.random.default_rng(0).uniform(
        0.05, 0.2, likelihood.space.start.size
    )
    steps, gradient = 1e-6 * np.eye(point.size), likelihood(point).gradient
    differences = [
        (likelihood(point + s).value - likelihood(point - s).value) / 2e-6 for s in steps
    ]
    assert gradient == pytest.approx(differences, rel=1e-5, abs=1e-5)


@pytest.mark.parametrize(("family", "response"), COMBINATIONS)
def test_the_graph_has_the_same_likelihood_and_the_stated_priors(family, response):
    model = family_model(family, TABLE, response=response, modifiers="female")
    graph, names = (
        model.to_pymc(),
        [block.name for block in outcome_space(problem_of(model)).blocks],
    )
    outputs = [
        graph.datalogp,
        graph.logp(graph["folded_beta"], jacobian=False),
        *graph.replace_rvs_by_values([graph[name] for name in names]),
    ]
    compute = pytensor.function(graph.value_vars, outputs, mode=UNCOMPILED)
    rng, shapes = np.random.default_rng(1), dict.fromkeys(graph.free_RVs, ())
    shapes |= {
        graph[name]: [len(graph.coords[dim]) for dim in dims]
        for name, dims in graph.named_vars_to_dims.items()
    }
    data, prior, *values = compute(*(rng.uniform(-0.5, 0.5, shapes[rv]) for rv in graph.free_RVs))
    values = dict(zip(names, values, strict=True))
    assert data == pytest.approx(known_exposure(problem_of(model)).log_density(values)[0], rel=1e-9)
    sds = [model.priors[name].sd for name in problem_of(model).design.coefficients]
    assert prior == pytest.approx(stats.norm(0, sds).logpdf(values["beta"]).sum())


@pytest.mark.parametrize("family", DESIGNS)
def test_leading_axes_are_broadcast(family):
    outcome = problem_of(family_model(family, TABLE)).outcome
    shape = (3, 2, 80) if outcome.categories else (3, 80)
    eta = np.random.default_rng(2).normal(size=shape)
    for function in (outcome.log_likelihood, outcome.score):
        assert function(eta, 1.3) == pytest.approx(np.array([function(row, 1.3) for row in eta]))


@pytest.mark.parametrize("family", ["cox", "matched"])
def test_an_extreme_predictor_never_looks_likely(family):
    outcome = problem_of(family_model(family, TABLE)).outcome
    eta = np.random.default_rng(3).normal(0, 1, (200, 80)) * np.geomspace(1, 500, 200)[:, None]
    terms = outcome.log_likelihood(eta)
    assert np.isfinite(terms).all()
    assert terms.max() < 1e-6


def test_the_level_of_a_baseline_stratum_makes_no_difference():
    outcome, eta = problem_of(family_model("cox", TABLE)).outcome, TABLE["z"].to_numpy()
    for function in (outcome.log_likelihood, outcome.score):
        assert function(eta + 40 * TABLE["centre"].to_numpy()) == pytest.approx(function(eta))


def test_a_person_is_not_at_risk_at_the_moment_of_entry():
    table = pd.DataFrame({"event": [1, 1, 0], "entry": [0, 1, 0], "exit": [1, 2, 2]})
    table = table.assign(dose=[1.0, 2.0, 3.0])
    arguments = {"family": "cox", "time": "exit", "entry": "entry"}
    outcome = problem_of(
        bk.Model("event ~ 1", table, bk.ExactExposure("dose"), **arguments)
    ).outcome
    chances = np.exp(outcome.log_likelihood(np.log([1.0, 2.0, 3.0])))
    assert chances == pytest.approx([1 / 4, 2 / 5])


@pytest.mark.parametrize("floor", [-0.4, 0.0, 0.7])
@pytest.mark.parametrize(
    "prior",
    [
        bk.priors.Jeffreys(20),
        bk.priors.Normal(0.5, 1),
        bk.priors.TruncatedNormal(0.5, 1),
        bk.priors.LogNormal(1, 0.7),
    ],
    ids=str,
)
def test_thetas_prior_is_a_distribution_above_any_floor(prior, floor):
    floored = FlooredPrior(
        theta_density(prior, RESPONSES["err"], problem_of(family_model("poisson", TABLE)).measured)
    )
    grid = np.linspace(floored.lowest(floor), 20, 200_001)
    density = np.exp(floored.log_density(grid, floor))
    cdf = integrate.cumulative_trapezoid(density, grid, initial=0)
    assert cdf[-1] == pytest.approx(1, abs=1e-4)
    draws = floored.draw(floor, np.random.default_rng(4), 5000)
    assert stats.kstest(draws, lambda x: np.interp(x, grid, cdf)).pvalue > 1e-3
    tensor = floored.log_density(
        pm.math.constant(1.5, dtype="float64"), pm.math.constant(floor, dtype="float64")
    )
    assert tensor.eval(mode=UNCOMPILED) == pytest.approx(floored.log_density(np.array(1.5), floor))


@pytest.mark.parametrize(
    ("family", "changes", "options", "message"),
    [
        ("binomial", {"trials": 0}, {}, "more cases than 'trials'"),
        ("binomial", {}, {"trials": None}, "needs trials="),
        ("poisson", {"count": 0.5}, {}, "not counts"),
        ("poisson", {"years": -1}, {}, "negative person-time"),
        ("poisson", {"years": 0}, {}, "is 0 in rows that have cases"),
        ("poisson", {}, {"time": "exit"}, "use family='cox'"),
        ("poisson", {}, {"case": 1}, "case= does not apply"),
        ("poisson", {"dose": -1}, {}, "negative values"),
        ("poisson", {}, {"response": "quadratic"}, "Choose from"),
        ("poisson", {}, {"modifiers": "dose"}, "taken as exact"),
        ("poisson", {}, {"modifiers": "count ~ z"}, "must have no outcome"),
        ("poisson", {}, {"modifiers": "1"}, "no covariates"),
        ("poisson", {"female": 1}, {"modifiers": "0 + female"}, "collinear"),
        (
            "poisson",
            {"theta2": TABLE["z"]},
            {"formula": "count ~ theta2", "response": CURVED[0]},
            "parameter's name",
        ),
        ("gaussian", {"level": 1}, {}, "same outcome"),
        ("gaussian", {}, {"response": "err"}, "response='linear'"),
        ("cox", {"exit": 0}, {}, "does not come after the entry"),
        ("cox", {"entry": -99}, {}, "negative times"),
        ("cox", {"exit": pd.Timestamp("2020-01-01")}, {}, "dates"),
        ("cox", {}, {"ties": "exact"}, "'efron' or 'breslow'"),
        ("cox", {}, {"formula": "event ~ centre"}, "never varies within"),
        ("cox", {"centre": range(80)}, {}, "Nobody else is at risk"),
        ("matched", {"set": range(80)}, {}, "both a case and a control"),
        ("matched", {"dose": TABLE["set"]}, {}, "never varies within"),
        ("multinomial", {"kind": range(80)}, {}, "2 to 20 categories"),
        ("multinomial", {}, {"reference": "d"}, "not among the values"),
    ],
)
def test_bad_input_is_named(family, changes, options, message):
    with pytest.raises((bk.DataError, bk.ModelError), match=message):
        family_model(family, TABLE.assign(**changes), **options)


@pytest.mark.parametrize(
    ("family", "name"),
    [("cox", "exit"), ("cox", "centre"), ("multinomial", "kind"), ("poisson", "female")],
)
def test_missing_values_in_any_column_are_refused_or_counted(family, name):
    table = TABLE.assign(**{name: TABLE[name].where(TABLE.index > 2)})
    with pytest.raises(bk.DataError, match="missing"):
        family_model(family, table, modifiers="female")
    model = family_model(family, table, modifiers="female", missing="drop")
    assert f"3 rows dropped (3 without {name})" in repr(model)


def test_a_grouped_table_says_whose_error_it_is():
    dose = bk.ReconstructedDose("dose", gsd=2)
    assert "whole row" in repr(family_model("poisson", TABLE, dose))
    assert "whole row" not in repr(family_model("cox", TABLE, dose))


@pytest.mark.parametrize("family", DESIGNS)
@expects("a boundary", "a flat likelihood", "a poor normal approximation")
def test_a_saved_model_comes_back_whole(family, tmp_path, monkeypatch):
    formula = DESIGNS[family][0].replace("z", "1")
    model = family_model(family, TABLE, formula=formula, modifiers="C(female)")
    fit = bk.naive(model, interval="wald")
    fit.save(tmp_path / "fit.nc", person_level=True)
    loaded = bk.load(tmp_path / "fit.nc")
    monkeypatch.setattr(model, "_bound", loaded._problem)
    again = bk.naive(model, interval="wald")
    assert repr(loaded) == repr(again) == repr(fit)
    assert again.specification["data"] == fit.specification["data"]


@pytest.mark.parametrize("origin", [0, 10, 1000])
@pytest.mark.parametrize("options", [{"response": "linear-quadratic"}, {"modifiers": "year"}])
def test_default_priors_stay_vague_for_an_exposure_or_a_modifier_far_from_zero(origin, options):
    x, m, noise = np.random.default_rng(0).normal(size=(3, 500))
    curved = "response" in options
    table = pd.DataFrame({"x": x + origin, "year": m + origin})
    table["y"] = 1e-6 * (0.5 * x * (x if curved else m) + noise)
    model = bk.Model("y ~ year", table, bk.ExactExposure("x"), family="gaussian", **options)
    # The coefficients of the same surface, in the columns as they were given.
    if curved:
        truth = {"theta2": 0.5, "theta": -origin, "Intercept": origin**2 / 2}
    else:
        truth = {"modifier[year]": 0.5, "slope": -origin / 2, "year": -origin / 2}
        truth["Intercept"] = origin**2 / 2
    for name, value in truth.items():
        assert abs(1e-6 * value) < model.priors[name].sd / 2, name


@pytest.mark.parametrize(("family", "name"), [("cox", "exit"), ("poisson", "years")])
def test_a_difference_of_dates_is_not_taken_for_a_number(family, name):
    table = TABLE.assign(**{name: (TABLE[name] * 365 + 400).astype(int).astype("timedelta64[s]")})
    with pytest.raises(bk.DataError, match=f"'{name}' holds dates or times"):
        family_model(family, table)


def test_an_offset_is_referred_to_person_time():
    with pytest.raises(bk.ModelError, match="not its log, as person_time="):
        bk.Model(
            "count ~ z + offset(log(years))", TABLE, bk.ExactExposure("dose"), family="poisson"
        )
