import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from arviz_stats.base import array_stats
from scipy import stats
from scipy.special import expit, logsumexp

import berkson as bk
from berkson.engine.mixture import average
from berkson.engine.posterior import Posterior, Unconstrained
from berkson.engine.targets import cohort_likelihood
from berkson.fit.mcmc import independence as sampler
from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import choose_sampler
from berkson.fit.mcmc.trace import Samples
from berkson.models.model import problem_of
from berkson.models.priors.log_density import OutcomePrior
from berkson.models.variants import with_priors
from berkson.samplers.independence.chain import Metropolis
from berkson.samplers.independence.proposal import Mixture
from tests.designs import DESIGNS, family_model, study
from tests.doubts import expects
from tests.realizations import realized_model, realized_study

P = bk.priors
SMALL = realized_study(40, 3)
MODELS = [
    ("bernoulli", "err", {}),
    ("poisson", "linear-quadratic", {"theta": P.Normal(0.3, 2)}),
    ("cox", "linear-exponential", {"theta": P.LogNormal(1, 2), "theta2": P.TruncatedNormal(1, 2)}),
    ("multinomial", "linear-quadratic", {"theta": P.TruncatedNormal(1, 2)}),
    ("matched", "linear", {"slope": P.LogNormal(1, 2)}),
    ("gaussian", "linear", {"residual_sd": P.HalfCauchy(2)}),
    ("gaussian", "linear-quadratic", {"theta": P.TruncatedNormal(-1, 2)}),
]


def some_positions(coordinates, count):
    noise = np.random.default_rng(0).normal(size=(count, coordinates.start.size))
    return coordinates.start + noise @ coordinates.scale.T


@pytest.mark.parametrize(("family", "response", "priors"), MODELS)
def test_the_change_of_scale_has_the_jacobian_that_it_states(family, response, priors):
    model = realized_model(family, SMALL, response=response, priors=priors, modifiers="female")
    coordinates, differences = Unconstrained(problem_of(model)), []
    for position in some_positions(coordinates, 4):
        steps = 1e-6 * np.eye(position.size)
        up, down = (
            np.hstack([x.reshape(len(x), -1) for x in coordinates.parameters(at)[0].values()])
            for at in (position + steps, position - steps)
        )
        stated = coordinates.parameters(position[None])[1][0]
        differences.append(np.linalg.slogdet((up - down) / 2e-6)[1] - stated)
    assert np.ptp(differences) < 1e-5


@pytest.mark.slow
@pytest.mark.parametrize(("family", "response", "priors"), MODELS)
def test_prior_and_likelihood_are_those_of_the_graph(family, response, priors):
    import pytensor

    model = realized_model(family, SMALL, response=response, priors=priors, modifiers="female")
    graph, coordinates = model.to_pymc(), Unconstrained(problem_of(model))
    names = [block.name for block in coordinates.space.blocks]
    outputs = graph.replace_rvs_by_values([graph[name] for name in names])
    compute = pytensor.function(
        graph.value_vars,
        [graph.logp(jacobian=False), *outputs],
        mode=pytensor.compile.Mode("py", None),
    )
    rng = np.random.default_rng(1)
    shapes = [coordinates.space.values(coordinates.start)[name].shape for name in names]
    by_name = dict(zip(names, shapes, strict=True)) | {"residual_sd_squared": ()}
    for _ in range(3):
        at = [rng.normal(0, 0.5, by_name[rv.name.removeprefix("folded_")]) for rv in graph.free_RVs]
        expected, *values = compute(*at)
        draws = {name: value[None] for name, value in zip(names, values, strict=True)}
        each = cohort_likelihood(problem_of(model)).each(draws, problem_of(model).measured.values)
        if "residual_sd_squared" in graph.named_vars:
            expected = expected + np.log(2 * draws["residual_sd"][0])
        found = OutcomePrior(problem_of(model))(draws) + average(each)[0]
        assert found[0] == pytest.approx(float(expected), abs=1e-6)


def assert_mean(values, expected):
    """Within 4 Monte Carlo errors of a (chain, draw) array's mean."""
    values = np.asarray(values, float)
    assert abs(values.mean() - expected) < 4 * array_stats.mcse(values, method="mean")


@pytest.mark.parametrize(
    ("prior", "density"),
    [
        (P.Normal(0.5, 1), stats.norm(0.5, 1).logpdf),
        (P.LogNormal(1, 1), stats.lognorm(np.log(2) ** 0.5, scale=0.5**0.5).logpdf),
    ],
)
@expects("no evidence of an effect")
def test_the_posterior_and_the_weights_are_those_of_quadrature(prior, density):
    table, names = cohort = realized_study(60, 4, shared=0.5, own=0.4)
    doses, ill = table[names].to_numpy(), table[["ill"]].to_numpy()
    edges = np.linspace(-1 / doses.max() if isinstance(prior, P.Normal) else 0, 12, 401)
    theta, intercept = (edges[1:] + edges[:-1]) / 2, np.linspace(-5, 2, 50)
    odds = np.exp(intercept)[:, None, None, None] * (1 + theta[:, None, None] * doses)
    joint = np.sum(ill * np.log(odds) - np.log1p(odds), axis=2) + density(theta)[:, None]
    joint = np.exp(joint - logsumexp(joint))

    model = realized_model(study=cohort, formula="ill ~ 1", priors={"theta": prior})
    model = with_priors(model, {"Intercept": P.Normal(0, 1e4)})
    fit = bk.sample(model, draws=3000, tune=300, seed=2)
    draws, marginal = fit.trace["posterior"], joint.sum(axis=(0, 2))
    assert_mean(draws["theta"], marginal @ theta)
    assert_mean(draws["beta"][..., 0], joint.sum(axis=(1, 2)) @ intercept)
    for cell in np.searchsorted(marginal.cumsum(), [0.025, 0.5, 0.975]):
        assert_mean(draws["theta"] < edges[cell + 1], marginal.cumsum()[cell])
    # A probability's SD is below 1/2.
    error = 0.5 / fit.summary()["ess"].min() ** 0.5
    weight = fit.trace["realizations"]["weight"]
    np.testing.assert_allclose(weight, joint.sum(axis=(0, 1)), atol=2 * error)


def test_separate_modes_get_their_exact_shares():
    """If realizations differ by a factor, a flat prior gives each a share inverse to its factor."""
    table = study(300).assign(level=lambda t: t["dose"] + 0.1 * t["z"])
    dose = bk.DoseRealizations(table[["dose"]].to_numpy() * [1, 2, 4])
    fit = bk.sample(bk.Model("level ~ 1", table, dose, family="gaussian"), draws=1000, seed=3)
    slope = fit.trace["posterior"]["slope"]
    assert_mean(slope > 0.75, 4 / 7)
    assert_mean(slope < 0.37, 1 / 7)
    assert fit.summary()["ess"].min() > 1000


@pytest.mark.slow
def test_the_joint_distribution_of_data_and_parameters_is_kept():
    """Geweke's test: alternate new data with a cycle, under a deliberately poor proposal."""
    table, names = cohort = realized_study(8, 3, seed=3, shared=0.6, own=0.5)
    doses, z, female = table[names].to_numpy().T, table["z"], table["female"].to_numpy()
    priors = {
        "theta": P.Normal(0.3, 0.6),
        "beta": P.Normal(-0.5, 0.7),
        "modifier": P.Normal(0, 0.6),
    }
    model = realized_model("bernoulli", cohort, priors=priors, modifiers="female")
    posterior, rng = Posterior(problem_of(model)), np.random.default_rng(4)
    scales = np.array([np.eye(4), 0.6 * np.eye(4)])
    proposal = Mixture(np.array([0.7, 0.3]), rng.normal(0, 0.4, (2, 4)), scales, np.array([4.0, 9]))
    position, chosen, seen = np.zeros((1, 4)), 0, []
    for _ in range(3000):
        now = {name: x[0] for name, x in posterior.coordinates.parameters(position)[0].items()}
        multiplier = np.exp(now["modifier"][0] * female)
        log_risk = np.log1p(now["theta"] * multiplier * doses[chosen])
        problem_of(model).outcome.values[:] = rng.random(8) < expit(
            now["beta"] @ [np.ones(8), z] + log_risk
        )
        # Each is uniform under the prior, theta above the floor that the modifier sets.
        floor, prior = -1 / (multiplier * doses).max(), stats.norm
        ranks = [prior.sf(now["theta"], 0.3, 0.6) / prior.sf(floor, 0.3, 0.6)]
        ranks += [prior.cdf(now["modifier"][0] / 0.6), *prior.cdf(now["beta"], -0.5, 0.7)]
        seen.append([*ranks, chosen == 0])
        posterior._likelihood = cohort_likelihood(problem_of(model))
        positions, weights, _ = Metropolis(posterior, proposal, position, rng).cycle()
        step = rng.choice([0, 1, -1])  # so that the random walk is not drowned by the rest
        position, chosen = positions[step], rng.choice(3, p=weights[step, 0])
    *ranks, first = np.transpose(seen)[:, None]
    assert_mean(first, 1 / 3)
    for rank in ranks:
        assert_mean(rank, 1 / 2)
        assert_mean((rank - 1 / 2) ** 2, 1 / 12)


def assert_agrees_with_nuts(model, draws):
    ours, nuts = (
        bk.sample(model, sampler=name, draws=count, seed=5, cores=1)
        for name, count in [("auto", 4 * draws), ("nuts", draws)]
    )
    assert list(ours.summary().index) == list(nuts.summary().index)
    for name, values in ours.trace["posterior"].data_vars.items():
        theirs = nuts.trace["posterior"][name]
        assert values.dims == theirs.dims
        for cell in np.ndindex(values.shape[2:]):
            pair = [x.to_numpy()[:, :, *cell] for x in (values, theirs)]
            for cut in np.quantile(pair[0], [0.05, 0.5, 0.95]):
                below = [(x < cut) * 1.0 for x in pair]
                error = np.hypot(*(array_stats.mcse(x, method="mean") for x in below))
                assert abs(below[0].mean() - below[1].mean()) < 4 * error, (name, cell)
    weights = [fit.trace["realizations"]["weight"] for fit in (ours, nuts)]
    np.testing.assert_allclose(*weights, atol=2 * 0.5 / 1000**0.5)


@pytest.mark.calibration
@pytest.mark.parametrize(
    ("family", "options"),
    [
        ("poisson", {"modifiers": "female"}),
        ("cox", {"response": "linear-quadratic"}),
        ("multinomial", {}),
        ("gaussian", {"response": "linear-exponential"}),
    ],
)
def test_it_agrees_with_nuts(family, options):
    assert_agrees_with_nuts(realized_model(family, realized_study(400, 3), **options), 1000)


@pytest.mark.parametrize("family", DESIGNS)
@expects("short chains")
def test_with_much_data_an_exact_exposure_gives_maximum_likelihood(family):
    model = family_model(family, study(1000), response="linear")
    fit, best = bk.sample(model, draws=300, tune=100, seed=6), bk.naive(model, interval="wald")
    found, expected = fit.summary(), best.summary()
    assert list(found.index) == list(expected.index)
    assert np.all(np.abs(found["estimate"] - expected["estimate"]) < 0.25 * expected["sd"])
    np.testing.assert_allclose(
        found["sd"], expected["sd"], rtol=4 / (2 * found["ess"].min()) ** 0.5
    )
    assert "realizations" not in fit.trace


@expects("short chains")
def test_draws_depend_on_the_seed_and_not_on_the_threads(monkeypatch):
    monkeypatch.setattr("berkson.engine.posterior._DOSES_A_TASK", 40)
    model = realized_model(study=SMALL)
    first, second, third = (
        bk.sample(model, draws=21, tune=1, chains=3, seed=seed, cores=cores).trace["posterior"]
        for seed, cores in [(1, 1), (1, 2), (2, 1)]
    )
    assert first["theta"].shape == (3, 21)
    assert first.equals(second)
    assert not first.equals(third)


@expects("an interruption", "short chains", "the prior's cut-off")
def test_an_interrupt_keeps_the_draws_so_far(monkeypatch):
    cycle, calls = Metropolis.cycle, iter(range(100))

    def interrupted(self):
        if next(calls) == 3:
            raise KeyboardInterrupt
        return cycle(self)

    # Rounds of one sweep, as Ctrl-C loses the last round.
    monkeypatch.setattr("berkson.fit.mcmc.driver._SECONDS_A_ROUND", 0)
    monkeypatch.setattr(Metropolis, "cycle", interrupted)
    fit = bk.sample(realized_model(study=SMALL), tune=50, seed=1)
    assert not fit.complete
    assert fit.trace["posterior"].sizes["draw"] == 48
    assert fit.trace["realizations"]["weight"].sum() == pytest.approx(1)


def test_a_protective_effect_does_not_rest_on_the_priors_cut_off():
    table = study(1000, effect=lambda dose: -dose)
    fit = bk.sample(family_model("poisson", table), draws=300, tune=100, seed=1)
    assert -1 / table["dose"].max() < fit.summary().loc["theta", "upper"] < 0
    assert not any("cut-off" in text for text in fit.warnings)


def test_a_chain_that_sticks_is_reported():
    accepted = np.ones((50, 16, 2), bool)
    assert not sampler._sticking(accepted)
    accepted[10:20, :, 1] = False
    assert "refused 150 proposals in a row" in sampler._sticking(accepted)[0]


@expects("short chains", "the prior's cut-off")
def test_another_samplers_draws_get_the_same_weights():
    model = realized_model("multinomial", realized_study(80, 3))
    fit = bk.sample(model, draws=240, tune=100, seed=1)
    bare = Samples({"posterior": fit.trace["posterior"].to_dataset()})
    added = sampler.add_weights(problem_of(model), bare).groups["realizations"]
    np.testing.assert_allclose(added["weight"], fit.trace["realizations"]["weight"], rtol=1e-9)


def test_many_parameters_go_to_nuts():
    table = study().assign(g=pd.Categorical(np.arange(400) % 25))
    assert (
        choose_sampler(SAMPLERS, problem_of(family_model("poisson", table)), "auto").title != "NUTS"
    )
    for model in (
        family_model("poisson", table, formula="count ~ g"),
        family_model("multinomial", table, response="linear-quadratic"),
    ):
        assert choose_sampler(SAMPLERS, problem_of(model), "auto").title == "NUTS"


@pytest.mark.slow
def test_it_needs_no_graph():
    code = (
        "import sys, berkson as bk; from tests.realizations import realized_model;"
        "bk.sample(realized_model(), draws=20, tune=20); assert 'pytensor' not in sys.modules"
    )
    subprocess.run([sys.executable, "-W", "ignore", "-c", code], check=True)
