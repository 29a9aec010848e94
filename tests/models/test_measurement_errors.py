"""ClassicalError and BerksonError, against dense normal algebra."""

import json

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytest
from scipy import stats
from scipy.special import expit

import berkson as bk
from berkson.fit.storage.people import people_dataset, problem_from_people
from berkson.models.graph.collapsed import draw_normal
from berkson.models.linear_model import linear_model, named_parameters
from berkson.models.model import problem_of
from berkson.models.specification import describe, specification
from berkson.priors import HalfCauchy, InverseGamma, Normal
from berkson.samplers.gustafson.density import WORK_ROWS, log_density
from tests.measurement_designs import REPLICATES, untidy, untidy_model

TABLE = untidy()
PRIOR = InverseGamma(10, 9)
VALUES = {"alpha": np.array([0.9, 0.2]), "exposure_sd": 0.6, "error_sd": 0.35}


def evaluate(graph, outputs, values):
    """Evaluate tensors, uncompiled, at the free variables' own values."""
    inputs = [values[v.name] for v in graph.free_RVs]
    mode = pytensor.compile.Mode("py", None)
    return pytensor.function(graph.free_RVs, outputs, mode=mode, on_unused_input="ignore")(*inputs)


def likelihood(graph):
    observed = [pm.logp(v, graph.rvs_to_values[v]).sum() for v in graph.observed_RVs]
    return sum([*observed, *graph.potentials])


def dense_row(readings, true, expected, spread, error):
    """Return the log density of what is seen, and the mean and SD of the true value given it."""
    values = np.append(readings, true)
    covariance = spread**2 + np.diag([error**2] * len(readings) + [0])
    seen = ~np.isnan(values)
    if not seen.any():
        return 0.0, expected, spread
    inner, cross = covariance[np.ix_(seen, seen)], covariance[-1, seen]
    weights = np.linalg.solve(inner, cross)
    density = stats.multivariate_normal(np.full(seen.sum(), expected), inner).logpdf(values[seen])
    sd = np.sqrt(max(spread**2 - weights @ cross, 0))
    return density, expected + weights @ (values[seen] - expected), sd


@pytest.mark.parametrize("multiplicative", [False, True])
@pytest.mark.parametrize("sd", [None, 0.35, "sd"])
def test_density_and_conditional_match_dense_algebra(sd, multiplicative):
    exposure = bk.ClassicalError(REPLICATES, sd=sd, true="gold", multiplicative=multiplicative)
    measured = problem_of(bk.Model("case ~ z", TABLE, exposure)).measured
    values = TABLE[[*REPLICATES, "gold"]].to_numpy()
    values = np.log(values) if multiplicative else values
    errors = TABLE["sd"] if sd == "sd" else np.full(len(TABLE), 0.35)
    expected = [
        dense_row(row[:3], row[3], 0.9 + 0.2 * z, 0.6, error)
        for row, z, error in zip(values, TABLE["z"], errors, strict=True)
    ]
    found = [measured.classical.log_density(VALUES), *measured.conditional(VALUES)]
    np.testing.assert_allclose(np.transpose(found), expected, atol=1e-7)


@pytest.mark.parametrize(
    ("arguments", "rho"),
    [({}, 0), ({"group": "town"}, 1), ({"group": "town", "correlation": (0.1, 0.5)}, 0.3)],
)
def test_berkson_errors_have_the_stated_covariance(arguments, rho):
    with pm.Model() as graph:
        true = bk.BerksonError("assigned", sd="sd", **arguments).to_pymc(TABLE)
    rows, values = len(TABLE), []
    for unit in np.eye(rows + 3):
        point = {"own_error": unit[:rows], "shared_error": unit[rows:], "rho": rho}
        values.append(evaluate(graph, true, point) - TABLE["assigned"].to_numpy())
    town, sd = TABLE["town"].to_numpy(), TABLE["sd"].to_numpy()
    correlation = rho * (town[:, None] == town) + (1 - rho) * np.eye(rows)
    np.testing.assert_allclose(np.transpose(values) @ values, correlation * np.outer(sd, sd))


def test_the_collapsed_likelihood_is_the_joint_normal_of_outcome_and_measurement():
    exposure = bk.BerksonError("assigned", sd=0.4, classical_sd=0.3)
    graph = bk.Model("y ~ z", TABLE, exposure, family="gaussian").to_pymc()
    values = {"slope": 1.3, "folded_beta": np.array([3.0, 1.0]), "alpha": VALUES["alpha"]}
    values |= {"residual_sd_squared": 0.8, "exposure_sd_squared": 0.5}
    outputs = [likelihood(graph), graph["beta"], graph._berkson_exposure]
    found, beta, mean, variance = evaluate(graph, [*outputs, graph._berkson_covariance], values)
    # The measurement, the outcome and the true value, from the four independent errors.
    loadings = np.array([[1, 1, 0, 0], [1.3, 0, 1.3, 1], [1, 0, 1, 0]])
    joint = loadings * [0.5, 0.09, 0.16, 0.8] @ loadings.T
    latent = 0.9 + 0.2 * TABLE["z"]
    miss = np.column_stack(
        [TABLE["assigned"] - latent, TABLE["y"] - 1.3 * latent - beta[0] - beta[1] * TABLE["z"]]
    )
    weights = np.linalg.solve(joint[:2, :2], joint[2, :2])
    assert found == pytest.approx(stats.multivariate_normal(cov=joint[:2, :2]).logpdf(miss).sum())
    np.testing.assert_allclose(mean, latent + miss @ weights)
    np.testing.assert_allclose(variance, joint[2, 2] - weights @ joint[2, :2])


def test_three_variables_are_collapsed_together():
    table = untidy(people=30)
    exposures = [
        bk.ClassicalError("w0", sd=0.3, true="gold"),
        bk.BerksonError("w1", sd=0.2, classical_sd=0.5),
        bk.BerksonError("assigned", sd=0.4),
    ]
    graph = bk.Model("y ~ 1", table, exposures, family="gaussian").to_pymc()
    values = {"slope": 1.3, "folded_beta": np.array([3.0, -0.6, 0.8]), "residual_sd_squared": 0.81}
    values |= {"alpha": [0.9, 0.7], "exposure_sd_squared": 0.36}
    values |= {"w1_alpha": [0.2, -0.4, 1.2], "w1_exposure_sd_squared": 0.49}
    means = [graph._berkson_exposure, *graph._berkson_further.values()]
    outputs = [likelihood(graph), graph["beta"], graph._berkson_covariance, *means]
    found, beta, covariance, *means = evaluate(graph, outputs, values)

    # Each quantity as loadings on 1 and on seven independent standard normals.
    one, *noise = np.eye(8)
    total = 0
    for i, row in table.iterrows():
        third = row["assigned"] * one + 0.4 * noise[0]
        first = 0.9 * one + 0.7 * third + 0.6 * noise[1]
        latent = 0.2 * one - 0.4 * third + 1.2 * first + 0.7 * noise[2]
        true = np.array([first, latent + 0.2 * noise[3], third])
        y = beta[0] * one + [1.3, *beta[1:]] @ true + 0.9 * noise[4]
        data = row[["y", "w0", "gold", "w1"]].astype(float).to_numpy()
        seen = np.array([y, first + 0.3 * noise[5], first, latent + 0.5 * noise[6]])[data == data]
        inner, cross = seen[:, 1:] @ seen[:, 1:].T, true[:, 1:] @ seen[:, 1:].T
        miss, gain = data[data == data] - seen[:, 0], cross @ np.linalg.inv(inner)
        total += stats.multivariate_normal(cov=inner).logpdf(miss)
        np.testing.assert_allclose(np.array(means)[:, i], true[:, 0] + gain @ miss)
        expected = true[:, 1:] @ true[:, 1:].T - gain @ cross.T
        np.testing.assert_allclose(covariance[..., i], expected, atol=1e-12)
    assert found == pytest.approx(total)


@pytest.mark.parametrize("family", [{"family": "binomial", "trials": "n"}, {"family": "poisson"}])
def test_errors_guided_by_large_counts_keep_their_prior(family):
    table = TABLE.assign(case=np.arange(len(TABLE)), n=30)
    graph = bk.Model("case ~ 1", table, bk.BerksonError("assigned", sd=0.4), **family).to_pymc()
    start = np.random.default_rng(0).normal(size=len(table))
    outputs = [graph._berkson_exposure, pm.logp(graph["guided_error"], start)]
    (true, density), (shifted, _) = (
        evaluate(graph, outputs, {"slope": 2.0, "folded_beta": [1.0], "guided_error": value})
        for value in (start, start + 1)
    )
    assert np.min(shifted - true) < 0.2
    expected = stats.norm.logpdf(true, table["assigned"], 0.4) + np.log(shifted - true)
    np.testing.assert_allclose(density, expected)


@pytest.mark.parametrize(
    ("outcome", "family"),
    [
        ("case", {"family": "cox", "time": "sd"}),
        ("case", {"family": "matched", "sets": "town"}),
        ("case", {"family": "poisson", "response": "err"}),
        ("town", {"family": "multinomial", "modifiers": "m"}),
        ("y", {"family": "gaussian", "response": "linear-quadratic"}),
    ],
)
def test_every_family_takes_the_true_values_of_both_variables(outcome, family):
    first = bk.BerksonError("assigned", sd=0.2, multiplicative=True)
    table = TABLE.assign(second=TABLE["y"] ** 2)
    model = bk.Model(f"{outcome} ~ z", table, [first, bk.BerksonError("second", sd=0.5)], **family)
    graph, rng = model.to_pymc(), np.random.default_rng(0)
    shapes = {
        name: [len(graph.coords[d]) for d in dims]
        for name, dims in graph.named_vars_to_dims.items()
    }
    values = {v.name: rng.uniform(0.05, 0.2, shapes.get(v.name, ())) for v in graph.free_RVs}
    names = [
        name
        for name in (*problem_of(model).predictor.dimensions, "residual_sd")
        if name in graph.named_vars
    ]
    found, *parameters = evaluate(
        graph, [likelihood(graph), *map(graph.__getitem__, names)], values
    )
    parameters = dict(zip(names, parameters, strict=True))
    table["assigned"] *= np.exp(0.2 * values["own_error"])
    table["second"] += 0.5 * values["second_own_error"]
    exact = bk.Model(
        f"{outcome} ~ z + second",
        table,
        bk.ExactExposure("assigned"),
        **{"response": "linear"} | family,
    )
    eta = problem_of(exact).predictor(parameters, problem_of(exact).reported)
    assert found == pytest.approx(
        problem_of(exact).outcome.log_likelihood(eta, parameters.get("residual_sd")).sum()
    )


def test_draws_from_a_singular_covariance():
    rows, covariance = 20_000, np.array([[2.0, 0, 1], [0, 0, 0], [1, 0, 0.9]])
    means = np.tile([[1.0], [2], [3]], rows)
    draws = draw_normal(means, np.dstack([covariance] * rows), np.random.default_rng(0))
    assert np.all(draws[1] == 2)
    np.testing.assert_allclose(np.cov(draws), covariance, atol=4 * 2 * np.sqrt(2 / rows))


def test_the_graph_for_gibbs_steps_is_the_full_joint_density():
    graph, unknown = untidy_model().to_pymc(), TABLE["gold"].isna()
    x = TABLE["gold"].fillna(TABLE["assigned"])
    values = {"slope": 1.3, "modifier": [0.2], "beta": [0.1, 0.7], "alpha": [3.0, 0.2, 0.1]}
    values |= {"residual_sd_squared": 0.81, "error_sd_squared": 0.09, "exposure_sd_squared": 0.25}
    values["true_exposure"] = x[unknown].to_numpy()
    latent = pm.logp(graph["true_exposure"], values["true_exposure"]).sum()
    expected = (
        stats.norm.logpdf(x, 3 + 0.2 * TABLE["z"] + 0.1 * TABLE["m"], 0.5).sum()
        + np.nansum(stats.norm.logpdf(TABLE[REPLICATES].T, x, 0.3))
        + stats.norm.logpdf(
            TABLE["y"], (1.3 + 0.2 * TABLE["m"]) * x + 0.1 + 0.7 * TABLE["z"], 0.9
        ).sum()
    )
    assert evaluate(graph, likelihood(graph) + latent, values) == pytest.approx(expected)


@pytest.mark.parametrize(("family", "sd"), [("gaussian", None), ("binomial", "sd")])
def test_the_kernels_density_and_gradient(family, sd):
    model = untidy_model(family, sd=sd, priors={"exposure_sd": HalfCauchy(0.4)})
    data, rng = linear_model(problem_of(model)), np.random.default_rng(0)
    free = np.concatenate([np.ones(7), data.variance_kinds, np.ones(data.trials.size)]) > 0

    def kernel(state):
        gradient, work = np.zeros(state.size), np.empty((WORK_ROWS, len(TABLE)))
        parts = *np.split(state, [10]), *np.split(gradient, [10])
        return log_density(data, *parts, work, True), gradient

    def plain(state):
        p, priors = named_parameters(data, state[:10]), model.priors
        mean, own_sd = problem_of(model).measured.conditional(p)
        total = problem_of(model).measured.classical.log_density(p).sum()
        if family == "gaussian":
            slope = p["slope"] + p["modifier"][0] * TABLE["m"]
            spread = np.hypot(p["residual_sd"], slope * own_sd)
            total += stats.norm.logpdf(
                TABLE["y"], problem_of(model).predictor(p, mean), spread
            ).sum()
        else:
            risk = expit(problem_of(model).predictor(p, mean + own_sd * state[10:]))
            total += stats.binom.logpmf(TABLE["case"], TABLE["n"], risk).sum()
        for name in {"residual_sd", "error_sd"} & set(p):
            prior = stats.invgamma(priors[name].shape, scale=priors[name].scale)
            total += prior.logpdf(p[name] ** 2) + 2 * np.log(p[name])
        total += stats.halfcauchy.logpdf(p["exposure_sd"], 0, 0.4) + np.log(p["exposure_sd"])
        return total + stats.norm.logpdf(state[:7], data.prior_mean, data.prior_sd).sum()

    first, second = rng.normal(0, 0.5, (2, free.size)) * free
    assert kernel(first)[0] - kernel(second)[0] == pytest.approx(plain(first) - plain(second))
    slopes = [(kernel(first + h)[0] - kernel(first - h)[0]) / 2e-6 for h in np.diag(1e-6 * free)]
    np.testing.assert_allclose(kernel(first)[1], slopes, rtol=1e-5, atol=1e-5)


def test_a_later_exposure_model_has_the_earlier_true_values():
    """The Berkson variable is listed last, yet the other can only depend on it."""
    exposures = [
        bk.ClassicalError(REPLICATES, true="gold"),
        bk.BerksonError("assigned", sd=0.1, multiplicative=True),
    ]
    model = bk.Model("case ~ z", TABLE, exposures)
    graph, (own, other) = model.to_pymc(), np.random.default_rng(0).normal(size=(2, len(TABLE)))
    values = {"slope": 0.4, "folded_beta": np.array([0.3, 0.2, -0.5]), "alpha": [0.9, 0.2, 1.5]}
    values |= {"error_sd_squared": 0.09, "exposure_sd_squared": 0.25, "assigned_own_error": other}
    values["own_error"] = own[TABLE["gold"].isna()]
    found, beta = evaluate(graph, [likelihood(graph), graph["beta"]], values)
    second = TABLE["assigned"] * np.exp(0.1 * other)
    means = 0.9 + 0.2 * TABLE["z"] + 1.5 * np.log(second)
    rows = zip(TABLE[REPLICATES].to_numpy(), TABLE["gold"], means, strict=True)
    density, mean, sd = np.transpose([dense_row(*row, 0.5, 0.3) for row in rows])
    eta = 0.4 * (mean + sd * own) + beta[0] + beta[1] * TABLE["z"] + beta[2] * second
    outcome = stats.bernoulli.logpmf(TABLE["case"], expit(eta))
    assert found == pytest.approx(density.sum() + outcome.sum())


@pytest.mark.parametrize(
    "exposure",
    [
        bk.ClassicalError(REPLICATES, true="gold"),
        bk.ClassicalError("w0", sd="sd", exposure="~ town", multiplicative=True),
        bk.BerksonError("n", sd=0.2, group="n"),
        bk.BerksonError("w0", sd=PRIOR, classical_sd=PRIOR, group="town", correlation=(0.1, 0.5)),
        [bk.ClassicalError("w1", sd="sd"), bk.ClassicalError("w0", sd="sd", exposure="1")],
        [bk.ReconstructedDose("assigned", gsd=1.5), bk.ClassicalError(REPLICATES)],
    ],
)
def test_a_saved_model_is_the_same_model(exposure):
    model = bk.Model("case ~ z", TABLE, exposure)
    spec = json.loads(json.dumps(specification(problem_of(model))))
    loaded = problem_from_people(people_dataset(problem_of(model)), spec)
    assert loaded.data_hash == problem_of(model).data_hash
    assert loaded.priors == model.priors
    assert describe(specification(loaded)) == describe(spec)
    np.testing.assert_array_equal(
        loaded.predictor.covariates, problem_of(model).predictor.covariates
    )
    np.testing.assert_array_equal(loaded.reported, problem_of(model).reported)


def test_the_default_exposure_model_has_an_intercept_exactly_once():
    exposure, table = bk.ClassicalError(REPLICATES), TABLE.assign(time=TABLE["sd"])
    cox = bk.Model("case ~ z", table, exposure, family="cox", time="time")
    assert problem_of(cox).measured.classical.terms == ("Intercept", "z")
    assert (
        len(problem_of(bk.Model("case ~ 0 + town", table, exposure)).measured.classical.terms) == 3
    )


def test_rows_without_measurements_are_kept_but_those_without_an_sd_are_dropped():
    table = TABLE.assign(sd=TABLE["sd"].mask(TABLE.index < 2))
    exposure = bk.ClassicalError("w0", sd="sd")
    with pytest.raises(bk.DataError, match="'sd' has missing values"):
        bk.Model("case ~ z", table, exposure)
    text = repr(bk.Model("case ~ z", table, exposure, missing="drop"))
    assert "4 with no measurement, 1 row dropped (1 without sd)" in text


def test_an_sd_of_zero_marks_an_exact_value():
    table = TABLE.assign(sd=np.where(TABLE.index < 5, 0, 0.3))
    measured = problem_of(
        bk.Model("case ~ z", table, bk.ClassicalError("assigned", sd="sd"))
    ).measured
    mean, sd = measured.conditional(VALUES)
    assert list(sd == 0) == list(TABLE.index < 5)
    np.testing.assert_array_equal(mean[:5], TABLE["assigned"][:5])


def test_unit_information_takes_a_guess_at_the_sd():
    assert InverseGamma.unit_information(2) == InverseGamma(0.5, 2.0)
    with pytest.raises(bk.ModelError, match="above 0"):
        InverseGamma.unit_information(-1)


C, B = bk.ClassicalError, bk.BerksonError


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: C("w0"), "Supply the error's SD"),
        (lambda: C("w0", true="unmatched"), "Supply the error's SD"),
        (lambda: C(["w0", "copy"]), "always equal"),
        (lambda: C(["w0", "W0"]), "named twice"),
        (lambda: C([]), "list of names"),
        (lambda: C("w0", sd=-1), "at least 0"),
        (lambda: C("w0", sd=Normal(0, 1)), "InverseGamma or HalfCauchy"),
        (lambda: C("w0", sd="m"), "negative SDs"),
        (lambda: C(REPLICATES, sd=0), "SD is 0"),
        (lambda: C("m", sd=1, multiplicative=True), "positive values"),
        (lambda: C("empty", sd=1), "no values"),
        (lambda: C("constant", sd=1), "is constant"),
        (lambda: C("w2", sd=1, exposure="n"), "cannot estimate its model"),
        (lambda: C("w0", sd=1, exposure="case"), "outcome"),
        (lambda: C("w0", true="z"), "is in the formula"),
        (lambda: B("assigned"), "Supply its SD"),
        (lambda: B("w0", sd=1), "missing values"),
        (lambda: B("constant", sd=1), "same value"),
        (lambda: B("assigned", sd=1, exposure="z"), "needs no exposure model"),
        (lambda: B("assigned", sd=1, correlation=40), "from 0 to 1"),
        (lambda: [], "exposure must be"),
        (lambda: [C(REPLICATES), bk.ExactExposure("m")], "after the first"),
        (lambda: [C(REPLICATES), C("w1", sd=1)], "share a column"),
        (lambda: [C(REPLICATES), C("z", sd=1)], "is in the formula"),
    ],
)
def test_bad_designs_are_refused(make, message):
    table = TABLE.assign(copy=TABLE["w0"], empty=np.nan, constant=2.0)
    table["unmatched"] = pd.Series(3.0, TABLE.index).where(TABLE["w0"].isna())
    with pytest.raises((bk.DataError, bk.ModelError), match=message):
        bk.Model("case ~ z", table, make())


def test_a_dose_response_needs_multiplicative_errors():
    with pytest.raises(bk.ModelError, match="multiplicative=True"):
        bk.Model("case ~ z", TABLE, C(REPLICATES), response="err")
    model = bk.Model("case ~ z", TABLE, C(REPLICATES, multiplicative=True), response="err")
    assert "theta" in model.priors
