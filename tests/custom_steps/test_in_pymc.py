import arviz as az
import numpy as np
import pymc as pm
import pytest

import berkson as bk
from berkson.custom_steps.points import CohortCodec
from tests.doubts import expects
from tests.monte_carlo import assert_same_posterior
from tests.samplers.geweke import small_model

steps = bk.custom_steps
QUIET = {"progressbar": False, "compute_convergence_checks": False, "random_seed": 1, "chains": 2}


def all_steps(graph, centered):
    return steps.paper_steps(graph) if centered else [steps.TunedSweep(model=graph)]


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize("theta", ["normal", "log-normal", "jeffreys"])
def test_points_are_transformed_as_pymc_does(centered, theta):
    graph = small_model(theta=theta).to_pymc(centered=centered)
    codec, (values,) = CohortCodec(graph), steps.initial_points(graph, chains=1, seed=1)
    point = codec.write({}, values)
    for rv in graph.free_RVs:
        value, transform = point[graph.rvs_to_values[rv].name], graph.rvs_to_transforms[rv]
        if transform is not None:
            value = pm.math.as_tensor(transform.backward(value, *rv.owner.inputs))
            value = value.eval(mode="FAST_COMPILE")
        np.testing.assert_allclose([value, codec.read(point, rv.name)], [values[rv.name]] * 2)


@pytest.mark.parametrize("centered", [True, False])
def test_steps_leave_the_incoming_point_alone(centered):
    graph = small_model().to_pymc(centered=centered)
    point = CohortCodec(graph).write({}, steps.initial_points(graph, chains=1, seed=1)[0])
    original = {name: value.copy() for name, value in point.items()}
    for step in all_steps(graph, centered):
        moved, _ = step.step(point)
        assert moved is not point
        assert list(moved) == list(point)
    np.testing.assert_equal(point, original)


@pytest.mark.parametrize("centered", [True, False])
@pytest.mark.parametrize("start_method", ["fork", pytest.param("spawn", marks=pytest.mark.slow)])
def test_parallel_chains_equal_sequential_ones(centered, start_method):
    with small_model(theta="jeffreys").to_pymc(centered=centered) as graph:
        start = steps.initial_points(chains=2, seed=1)
        sequential, parallel = (
            pm.sample(
                40, tune=60, step=all_steps(graph, centered), initvals=start, **QUIET, **where
            )
            for where in ({"cores": 1}, {"cores": 2, "mp_ctx": start_method})
        )
    for name in sequential.posterior.data_vars:
        np.testing.assert_array_equal(sequential.posterior[name], parallel.posterior[name])
    assert not np.array_equal(*sequential.posterior["theta"])
    for name in ("accept_theta", "accept_beta", "accept_classical_share"):
        assert 0 < parallel.sample_stats[name].mean() < 1


@pytest.mark.parametrize(
    "choice", ["paper", "tuned", pytest.param("beside NUTS", marks=pytest.mark.slow)]
)
@expects("no evidence of an effect")
def test_pm_sample_agrees_with_bk_sample(choice):
    model = small_model()
    with model.to_pymc(centered=choice != "tuned") as graph:
        step = all_steps(graph, choice != "tuned")
        if choice == "beside NUTS":
            step = [steps.TrueDoseBlock(), steps.LatentDoseGibbs([graph["latent_log_dose"]])]
        trace = pm.sample(5000, tune=500, step=step, cores=1, **QUIET)
    assert ("diverging" in trace.sample_stats) == (choice == "beside NUTS")
    names = ["theta", "beta", "classical_share", "rho", "mu", "sigma2"]
    assert_same_posterior(trace, bk.sample(model, seed=1).trace, names)
    assert "theta" in az.summary(trace, var_names="theta").index


def test_the_default_warm_up_and_progress_bar_work():
    with small_model("shared-berkson").to_pymc(centered=False):
        trace = pm.sample(20, step=steps.TunedSweep(), **{**QUIET, "progressbar": True}, cores=1)
    assert trace.posterior.attrs["tuning_steps"] == 500
    assert trace.sample_stats["accept_classical_share"].isnull().all()


def test_a_step_refuses_a_graph_that_it_would_get_wrong():
    model = small_model()
    with pytest.raises(bk.ModelError, match="to_pymc"):
        steps.ThetaWalk(model=pm.Model())
    with pytest.raises(bk.ModelError, match="centered=True"):
        steps.ThetaWalk(model=model.to_pymc(centered=False))
    with pytest.raises(bk.ModelError, match="not free"):
        steps.LatentDoseGibbs(model=model.scenario("shared-berkson").to_pymc())
    with model.to_pymc() as graph:
        with pytest.raises(bk.ModelError, match="nothing else"):
            steps.ThetaWalk([graph["beta"]])
        pm.Normal("earlier_study", pm.math.log(graph["theta"]), 0.3, observed=1.0)
        pm.Potential("penalty", -graph["mu"].sum())
        with pytest.raises(bk.ModelError, match="earlier_study"):
            steps.ThetaWalk()
        with pytest.raises(bk.ModelError, match="penalty"):
            steps.StratumMeanGibbs()
        assert steps.BetaMetropolis().vars == [graph.rvs_to_values[graph["beta"]]]
