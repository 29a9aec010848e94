"""The exposure model on a grid: its density against brute force, and what it refuses."""

from itertools import product

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import expit, logsumexp, softmax

import berkson as bk
from berkson.fit.availability import refusal
from berkson.fit.mcmc.grid import grid_doubts
from berkson.models.model import problem_of
from tests.designs import family_model, study

UNCOMPILED = pytensor.compile.Mode("py", None)


def measured_study(people=24):
    table, rng = study(people, seed=3), np.random.default_rng(4)
    for name in ("w1", "w2"):
        table[name] = table["dose"] * rng.lognormal(0, 0.4, people)
    table.loc[:5, "w2"] = table.loc[:1, "w1"] = np.nan
    return table.assign(gold=table["dose"].where(table.index % 6 == 1))


TABLE = measured_study()


def on_grid(columns="w1", *, sd=0.4, **options):
    return bk.ClassicalError(columns, sd=sd, exposure=bk.GridDistribution(**options))


def evaluator(graph, outputs):
    return pytensor.function(graph.value_vars, outputs, mode=UNCOMPILED, on_unused_input="ignore")


def random_point(graph, rng):
    shapes = {"reverse_coefficients": 5} | {
        name: [len(graph.coords[dim]) for dim in dims]
        for name, dims in graph.named_vars_to_dims.items()
    }
    return [rng.uniform(-0.7, 0.7, shapes.get(rv.name, ())) for rv in graph.free_RVs]


def outcome_probability(family, row, x, p):
    if family == "multinomial":
        eta = p["beta"] @ [1, row.z] + p["slope"] * x
        return softmax([0, *eta])["abc".index(row.kind)]
    eta = p["beta"] @ [1, row.z]
    if family == "poisson":
        return stats.poisson.pmf(row["count"], row.years * np.exp(eta) * (1 + p["theta"] * x))
    if family == "gaussian":
        return stats.norm.pdf(row.level, eta + p["slope"] * x, p["residual_sd"])
    if family == "binomial":
        return stats.binom.pmf(row.successes, row.trials, expit(eta + p["slope"] * x))
    return stats.bernoulli.pmf(row.ill, expit(eta + (p["slope"] + p["modifier"][0] * row.z) * x))


@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("bernoulli", {"modifiers": "z"}),
        ("binomial", {}),
        ("gaussian", {}),
        ("multinomial", {}),
        ("poisson", {"response": "err"}),
    ],
)
def test_the_summed_out_density_is_the_sum_over_each_persons_points(family, options):
    logs = family == "poisson"
    grid = bk.GridDistribution(points=5, reverse="z + female")
    error = bk.ClassicalError(["w1", "w2"], true="gold", exposure=grid, multiplicative=logs)
    graph = family_model(family, TABLE, error, **options).to_pymc()
    named = [*graph.free_RVs, *graph.deterministics]
    compute = evaluator(graph, graph.replace_rvs_by_values([graph["outcome"], *named]))
    found, *values = compute(*random_point(graph, np.random.default_rng(0)))
    p = {variable.name: value for variable, value in zip(named, values, strict=True)}

    points, c = np.array(graph.coords["grid_point"]), p["reverse_coefficients"]
    working = np.log(TABLE[["w1", "w2", "gold"]]) if logs else TABLE[["w1", "w2", "gold"]]
    best, z = working["gold"].fillna(working[["w1", "w2"]].mean(axis=1)), stats.zscore(TABLE["z"])
    expected = 0
    for i, row in TABLE.iterrows():
        gold, measurements = working["gold"][i], working.loc[i, ["w1", "w2"]].dropna()
        terms = zip(points, p["grid_weight"], strict=True)
        if not np.isnan(gold):
            terms = [(gold, p["grid_weight"][np.abs(points - gold).argmin()])]
        total = 0
        for x, weight in terms:
            u = (x - best.mean()) / best.std(ddof=0)
            total += (
                weight
                * stats.norm.pdf(measurements, x, p["error_sd"]).prod()
                * stats.norm.pdf(z[i], c[0] + c[1] * u, p["reverse_noise"][0])
                * stats.bernoulli.pmf(row.female, expit(c[2] + c[3] * u + c[4] * z[i]))
                * outcome_probability(family, row, np.exp(x) if logs else x, p)
            )
        expected += np.log(total)
    assert found == pytest.approx(expected, rel=1e-9)
    per_unit = np.array([c[1] * TABLE["z"].std(ddof=0), c[3]]) / best.std(ddof=0)
    assert p["reverse_slope"] == pytest.approx(per_unit)


def test_the_weights_are_dirichlet_on_the_sampled_scale():
    graph = family_model("bernoulli", TABLE, on_grid(points=4, concentration=0.3)).to_pymc()
    mass = graph["grid_mass"]
    value = graph.rvs_to_values[mass]
    outputs = [graph.logp([mass, graph["grid_total"]]), *graph.replace_rvs_by_values([mass])]
    compute, ratios = pytensor.function([value], outputs, mode=UNCOMPILED), []
    for point in np.random.default_rng(1).uniform(-3, 5, (4, 4)):
        density, masses = compute(point)
        total = masses.sum()
        jacobian = np.prod((compute(point + 1e-6)[1] - compute(point - 1e-6)[1]) / 2e-6) / total**3
        weights = stats.dirichlet.logpdf(masses / total, [0.3] * 4)
        apart = stats.gamma.logpdf(total, len(TABLE) + 4 * 0.3)
        ratios.append(density - weights - apart - np.log(jacobian))
    assert np.ptp(ratios) < 1e-6


def test_in_ones_own_model_each_person_has_a_discrete_point():
    table = pd.DataFrame({"w": [0.2, 1.0, 1.4]})
    with pm.Model() as graph:
        true = on_grid("w", sd=0.8, points=3).to_pymc(table)
        pm.Normal("y", true, 1, observed=[0.0, 2.0, 1.0])
    terms = graph.logp([graph["point"], graph["measurements"], graph["y"]])
    compute = evaluator(graph, [terms, *graph.replace_rvs_by_values([graph["grid_weight"]])])
    mass, points = np.array([0.3, -1.0, 2.0]), np.array(graph.coords["grid_point"])
    each = [compute(mass, np.array(chosen)) for chosen in product(range(3), repeat=3)]
    joint = stats.norm.pdf(table[["w"]], points, 0.8) * stats.norm.pdf([[0], [2], [1]], points)
    assert logsumexp([term for term, _ in each]) == pytest.approx(np.log(joint @ each[0][1]).sum())


def test_the_default_grid_follows_the_error():
    model = family_model("bernoulli", TABLE, on_grid(sd=0.4, reverse="z"))
    points = problem_of(model).measured.points
    assert np.diff(points) == pytest.approx(0.2)
    assert 1 <= TABLE["w1"].min() - points[0] < 1.2
    assert 1 <= points[-1] - TABLE["w1"].max() < 1.2
    assert f"on a grid of {points.size} points" in repr(model)
    assert "with z regressed on it" in repr(model)


def test_without_error_there_is_no_grid():
    model = family_model("bernoulli", TABLE, on_grid("dose", sd=0))
    assert "known for everyone" in repr(model)
    assert problem_of(model).measured.exact


def test_rows_that_lack_a_reverse_covariate_can_be_dropped():
    table = TABLE.assign(age=np.where(TABLE.index == 7, np.nan, TABLE.index))
    model = family_model("bernoulli", table, on_grid(reverse="age"), missing="drop")
    assert "1 without age" in repr(model)


@pytest.mark.parametrize("family", ["cox", "matched"])
def test_families_that_compare_people_are_refused(family):
    model = family_model(family, TABLE, on_grid())
    assert "compared with each other" in refusal(problem_of(model), "sample")
    with pytest.raises(bk.ModelError, match="compared with each other"):
        bk.sample(model)


@pytest.mark.parametrize(
    "method", ["maximum_likelihood", "regression_calibration", "simex", "mcem"]
)
def test_estimators_for_a_normal_exposure_refuse_a_grid(method):
    with pytest.raises(bk.ModelError, match=r"cannot fit a GridDistribution\. Use bk\.sample"):
        getattr(bk, method)(family_model("gaussian", TABLE, on_grid()))


def test_the_naive_fit_ignores_the_grid():
    exposures = on_grid("dose"), bk.ExactExposure("dose")
    first, second = (bk.naive(family_model("gaussian", TABLE, each)) for each in exposures)
    pd.testing.assert_frame_equal(first.summary(), second.summary())


@pytest.mark.parametrize(
    ("exposure", "message"),
    [
        (lambda: on_grid(points=2), "at least 3"),
        (lambda: on_grid(points=20.5), "whole number"),
        (lambda: on_grid(concentration=0), "above 0"),
        (lambda: on_grid(reverse=["z"]), "must be a formula"),
        (lambda: on_grid(reverse="1"), "no covariates"),
        (lambda: on_grid(reverse="ill"), "outcome 'ill'"),
        (lambda: on_grid(reverse="C(centre)"), "two levels"),
        (lambda: on_grid(sd=1e-4), "give fewer as points="),
        (lambda: [on_grid(), bk.ClassicalError("exit", sd=0.1)], "not several"),
        (lambda: [bk.ClassicalError("exit", sd=0.1), on_grid()], "not several"),
        (lambda: bk.BerksonError("dose", sd=1, exposure=bk.GridDistribution()), "formula"),
    ],
)
def test_bad_statements_are_refused(exposure, message):
    with pytest.raises(bk.ModelError, match=message):
        family_model("bernoulli", TABLE, exposure())


@pytest.mark.parametrize(
    ("options", "doubt"),
    [
        ({"reverse": "z"}, None),
        ({}, "independent of the covariates"),
        ({"reverse": "z", "points": 5}, "coarse"),
        ({"reverse": "z", "concentration": 1}, "under-corrected"),
    ],
)
def test_a_grid_that_will_distort_the_result_is_doubted(options, doubt):
    table = study(300)
    table["w"] = table["dose"] + 0.5 * table["z"] + np.random.default_rng(1).normal(0, 0.7, 300)
    doubts = grid_doubts(
        problem_of(family_model("bernoulli", table, on_grid("w", sd=0.7, **options)))
    )
    assert [doubt in text for text in doubts] == [True] * (doubt is not None)
