"""Geweke's test of the samplers for classical error, with the model written out afresh."""

from itertools import combinations_with_replacement

import numpy as np
import pymc as pm
import pytest
from scipy.special import expit

import berkson as bk
from berkson.models.linear_model import linear_model
from berkson.models.model import problem_of
from berkson.priors import HalfCauchy, InverseGamma, Normal
from berkson.samplers.gustafson.chains import GibbsChain, HamiltonianChain
from berkson.samplers.gustafson.start import rough_posterior
from tests.measurement_designs import REPLICATES, section_4_2, untidy, untidy_model
from tests.monte_carlo import assert_same_posterior
from tests.samplers.geweke import assert_no_drift

TABLE = untidy()
MADE, GOLD = TABLE[REPLICATES].notna().to_numpy(), TABLE["gold"].notna().to_numpy()
COUNTS, Z, M = MADE.sum(axis=1), TABLE["z"].to_numpy(), TABLE["m"].to_numpy()
COEFFICIENTS = {
    "slope": Normal(1.0, 0.7),
    "modifier[m]": Normal(-0.3, 0.5),
    "Intercept": Normal(-0.5, 0.6),
    "z": Normal(0.2, 0.4),
    "alpha[Intercept]": Normal(0.4, 0.5),
    "alpha[z]": Normal(0.5, 0.3),
    "alpha[m]": Normal(0.0, 0.6),
}
SDS = ("residual_sd", "error_sd", "exposure_sd")
SD_PRIORS = {
    "inverse gamma": [InverseGamma(3, 1), InverseGamma(4, 3), InverseGamma(2, 2)],
    "half-Cauchy": [HalfCauchy(0.7), HalfCauchy(1.5), HalfCauchy(0.5)],
}


def small_model(family, sd, kind):
    priors = COEFFICIENTS | dict(zip(SDS, SD_PRIORS[kind], strict=True))
    if family != "gaussian":
        del priors["residual_sd"]
    return untidy_model(family, sd=sd, priors=priors)


class Worlds:
    """Independent draws of every unknown and all data, one row each."""

    def __init__(self, model, size):
        self.rng = rng = np.random.default_rng(1)
        self.family, self.known_sd = problem_of(model).family, model.exposure.sd is not None
        self.trials = TABLE["n"].to_numpy() if self.family == "binomial" else 1
        columns = [rng.normal(prior.mu, prior.sd, size) for prior in COEFFICIENTS.values()]
        for prior in map(model.priors.get, SDS):
            if isinstance(prior, InverseGamma):
                columns.append(np.log(prior.scale / rng.gamma(prior.shape, size=size)))
            elif prior:
                columns.append(np.log((prior.scale * rng.standard_cauchy(size)) ** 2))
            else:
                columns.append(np.zeros(size))
        self.points = np.column_stack(columns)
        self.x = rng.normal(self.expected(), self.sd(2))
        self.redraw_data()

    def linear(self, start, *columns):
        return self.points[:, start : start + len(columns)] @ np.array(columns)

    def expected(self):
        return self.linear(4, Z**0, Z, M)

    def eta(self):
        return self.linear(0, M**0, M) * self.x + self.linear(2, Z**0, Z)

    def sd(self, j):
        if j == 1 and self.known_sd:
            return TABLE["sd"].to_numpy()[None]
        return np.exp(self.points[:, 7 + j, None] / 2)

    def redraw_data(self):
        rng = self.rng
        self.x = np.where(GOLD, rng.normal(self.expected(), self.sd(2)), self.x)
        noise = self.sd(1)[..., None] * rng.normal(size=(*self.x.shape, 3))
        self.w = (self.x[..., None] + noise) * MADE
        if self.family == "gaussian":
            self.y = rng.normal(self.eta(), self.sd(0))
        else:
            self.y = 1.0 * rng.binomial(self.trials, expit(self.eta()))

    def data(self, template):
        best = np.where(GOLD, self.x, self.w.sum(axis=2) / np.maximum(COUNTS, 1))
        squares = ((self.w - best[..., None]) ** 2 * MADE).sum(axis=(1, 2))
        for y, values, total in zip(self.y, best, squares, strict=True):
            sums = np.array([template.error_sums[0], total])
            yield template._replace(outcome=y, best=values, error_sums=sums)

    def standardised(self):
        precision = self.sd(2) ** -2 + COUNTS / self.sd(1) ** 2
        weighted = self.expected() / self.sd(2) ** 2 + self.w.sum(axis=2) / self.sd(1) ** 2
        own = (self.x - weighted / precision) * np.sqrt(precision)
        return np.where(GOLD, self.rng.normal(size=own.shape), own)

    def test_functions(self):
        misses = {
            "x": (self.x - self.expected()) / self.sd(2),
            "w": ((self.w - self.x[..., None]) * MADE).sum(axis=2) / self.sd(1),
            "y": (self.y - self.eta()) / self.sd(0)
            if self.family == "gaussian"
            else self.y - self.trials * expit(self.eta()),
        }
        found = {f"parameter {j}": column.copy() for j, column in enumerate(self.points.T)}
        for a, b in combinations_with_replacement(list(found), 2):
            found[f"{a} * {b}"] = found[a] * found[b]
        for a, b in combinations_with_replacement(misses, 2):
            for count in range(4):
                found[f"{a} * {b}, {count}"] = (misses[a] * misses[b])[:, count == COUNTS].sum(1)
        for name, miss in misses.items():
            for label, column in {"1": 1, "z": Z, "m": M, "x": np.tanh(self.x)}.items():
                found[f"({name} * {label})²"] = (miss * column).sum(axis=1) ** 2
        return found


def assert_preserves_joint(model, move, template=None, chains=2000, rounds=3):
    worlds, template = Worlds(model, chains), template or linear_model(problem_of(model))
    before, moved = worlds.test_functions(), []
    for round_ in range(rounds):
        if round_:
            worlds.redraw_data()
        own, start = worlds.standardised(), np.hstack([worlds.points, worlds.x])
        for i, data in enumerate(worlds.data(template)):
            worlds.points[i], worlds.x[i] = move(data, worlds.points[i], worlds.x[i], own[i])
        moved.append(np.mean(~np.isclose(np.hstack([worlds.points, worlds.x]), start).all(axis=1)))
    assert min(moved) > 0.3, "the step hardly moves, so it would pass whatever it did"
    assert_no_drift(before, worlds.test_functions())


def chain_move(kind, model):
    rng = np.random.default_rng(2)
    free = rough_posterior(linear_model(problem_of(model)))[1].any(axis=0)
    # Not symmetric, so that a mistaken transpose would show.
    axes = ((0.3 * np.eye(10) + 0.04 * np.tri(10)) * free)[free]
    chain = kind(linear_model(problem_of(model)), np.zeros(10), axes, rng)

    def move(data, point, _, own):
        chain.data, chain.point[:] = data, point
        if data.trials.size:
            chain.own[:] = own
        chain.advance(np.empty((1, 11)), 0)
        return chain.point, chain.true_exposure()

    return move


@pytest.mark.parametrize(
    ("kind", "family", "sd", "prior"),
    [
        (HamiltonianChain, "bernoulli", None, "inverse gamma"),
        (HamiltonianChain, "binomial", "sd", "half-Cauchy"),
        (HamiltonianChain, "gaussian", None, "half-Cauchy"),
        (HamiltonianChain, "gaussian", "sd", "inverse gamma"),
        (GibbsChain, "gaussian", "sd", "half-Cauchy"),
    ],
)
def test_samplers_preserve_the_joint_distribution(kind, family, sd, prior):
    model = small_model(family, sd, prior)
    assert_preserves_joint(model, chain_move(kind, model))


def test_the_test_notices_an_error_variance_that_is_wrong_by_a_third():
    model = small_model("bernoulli", "sd", "inverse gamma")
    data = linear_model(problem_of(model))
    wrong = data._replace(noise=data.noise * 4 / 3)
    with pytest.raises(AssertionError, match="drifts"):
        assert_preserves_joint(model, chain_move(HamiltonianChain, model), wrong)


@pytest.mark.parametrize(
    ("name", "prior"),
    [
        ("TrueExposureGibbs", "inverse gamma"),
        ("CoefficientGibbs", "half-Cauchy"),
        ("ExposureModelGibbs", "inverse gamma"),
        ("VarianceGibbs", "inverse gamma"),
        ("VarianceGibbs", "half-Cauchy"),
    ],
)
def test_gibbs_steps_preserve_the_joint_distribution(name, prior):
    model = small_model("gaussian", None, prior)
    step = getattr(bk.custom_steps, name)(model=model.to_pymc(), rng=2)

    def move(data, point, x, _):
        step.codec.data = data
        held = step.codec.write({}, step.codec.select(point, x, step.codec.variables))
        return step.codec.read_state(step.step(held)[0])

    assert_preserves_joint(model, move)


def test_gibbs_steps_refuse_other_graphs_and_added_terms():
    with pytest.raises(bk.ModelError, match="Gaussian outcome"):
        bk.custom_steps.VarianceGibbs(model=untidy_model().to_pymc(centered=False))
    with untidy_model().to_pymc() as graph:
        pm.Normal("another_study", graph["slope"], observed=1.0)
        with pytest.raises(bk.ModelError, match="would ignore 'another_study'"):
            bk.custom_steps.paper_steps()


@pytest.mark.slow
def test_gibbs_steps_run_in_pymc_and_agree_with_the_default_sampler():
    priors = {"error_sd": HalfCauchy(1)}
    exposure = bk.ClassicalError(["w1", "w2"], true="gold")
    model = bk.Model("y ~ z", section_4_2(1), exposure, family="gaussian", priors=priors)
    with model.to_pymc():
        trace = pm.sample(
            2000,
            tune=100,
            chains=2,
            cores=1,
            step=bk.custom_steps.paper_steps(),
            initvals=bk.custom_steps.initial_points(chains=2, seed=1),
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
    names = ["slope", "beta", "alpha", *SDS]
    assert_same_posterior(trace, bk.sample(model, seed=1).trace, names)
