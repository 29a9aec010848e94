"""Every sampler of the receptor model leaves the joint distribution of unknowns and data alone."""

import numpy as np
import pymc as pm
import pytest

import berkson as bk
from berkson.models.receptor.model import receptor_problem_of
from berkson.samplers.receptor import chain
from berkson.samplers.receptor.state import graph_values, state_of_graph
from tests.monte_carlo import assert_same_posterior
from tests.receptor_data import receptor_model, synthetic_days
from tests.samplers.receptor_geweke import assert_preserves_joint, small_model

FAMILIES = [None, "gaussian", "poisson"]


def sizes(quick, thorough):
    return [quick, pytest.param(thorough, marks=pytest.mark.calibration)]


def sweep(model, sampler, priors=None):
    days, priors, rng = (
        receptor_problem_of(model).days,
        priors or receptor_problem_of(model).prior_arrays,
        np.random.default_rng(2),
    )

    def update(state, contributions):
        if sampler == "auto":
            chain.tuned_sweep(days, priors, state, contributions, rng)
        updates = chain.CONTRIBUTIONS if sampler == "auto" else chain.PAPER
        chain.gibbs_sweep(days, priors, state, contributions, rng, updates)

    return update


@pytest.mark.parametrize("chains", sizes(500, 12_000))
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("sampler", ["auto", "paper"])
def test_sweeps(sampler, family, chains):
    model = small_model(family)
    assert_preserves_joint(model, sweep(model, sampler), chains=chains)


@pytest.mark.parametrize("chains", sizes(300, 8000))
def test_one_source(chains):
    model = small_model("poisson", sources=1)
    assert_preserves_joint(model, sweep(model, "auto"), chains=chains)


def test_a_wrong_sampler_is_caught():
    model = small_model("gaussian")
    wrong = receptor_problem_of(model).prior_arrays._replace(
        wishart_degrees=receptor_problem_of(model).prior_arrays.wishart_degrees + 1
    )
    with pytest.raises(AssertionError, match="drifts"):
        assert_preserves_joint(model, sweep(model, "paper", wrong), chains=500)


@pytest.mark.parametrize("chains", sizes(pytest.param(400, marks=pytest.mark.slow), 5000))
@pytest.mark.parametrize("family", ["gaussian", "poisson"])
def test_each_pymc_step(family, chains):
    model = small_model(family)
    graph, days = model.to_pymc(), receptor_problem_of(model).days
    counts = days.outcome.copy()
    steps = bk.custom_steps.receptor_steps(graph)
    assert sorted(var.name for step in steps for var in step.vars) == sorted(
        var.name for var in graph.value_vars
    )
    keys = {rv.name: graph.rvs_to_values[rv].name for rv in graph.free_RVs}
    for step in steps:

        def update(state, contributions, step=step):
            values = {**graph_values(state, days), "working_contribution": contributions.T}
            point = {k: np.log(values[n]) if k != n else values[n] for n, k in keys.items()}
            point, _ = step.step(point)
            values = {n: np.exp(point[k]) if k != n else point[k] for n, k in keys.items()}
            state.values[:] = state_of_graph(values, days).values
            contributions[:] = values["working_contribution"].T

        days.outcome[:] = counts  # the intercept's prior was set from them
        step.setup_chain(np.random.default_rng(3), 0, 0)
        assert_preserves_joint(model, update, chains=chains, rounds=2)


@pytest.mark.calibration
def test_steps_in_spawned_processes_agree_with_the_default_sampler():
    model = receptor_model(synthetic_days(150, missing=0.05)[0], "poisson")
    with model.to_pymc():
        trace = pm.sample(
            6000,
            tune=2000,
            step=bk.custom_steps.receptor_steps(),
            chains=2,
            cores=2,
            mp_ctx="spawn",
            random_seed=1,
            var_names=["effect", "beta", "mu", "sigma2"],
            progressbar=False,
            compute_convergence_checks=False,
        )
    fit = bk.sample(model, seed=1, draws=1000, cores=1)
    assert_same_posterior(trace, fit.trace, ["effect", "beta", "mu", "sigma2"])


def test_steps_yield_to_terms_that_the_user_adds():
    with small_model("gaussian").to_pymc() as graph:
        pm.Normal("earlier_study", graph["working_effect"][0], 1, observed=0.3)
        updated = {name for step in bk.custom_steps.receptor_steps() for name in step.own}
    assert {rv.name for rv in graph.free_RVs} - updated == {"working_effect"}


def test_steps_refuse_other_graphs():
    for graph in (pm.Model(), small_model(None).to_pymc(centered=False)):
        with pytest.raises(bk.ModelError, match="centered=True"):
            bk.custom_steps.receptor_steps(graph)
