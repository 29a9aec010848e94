import numpy as np
import pytest
from pymc.step_methods import CompoundStep

import berkson as bk
from berkson.engine.kernels.outcome import outcome_log_likelihood
from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.model import problem_of
from berkson.models.priors.common_factor import ProductPrior
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout
from berkson.samplers.tuned.state import MOVES
from tests.cohorts import SCENARIOS
from tests.samplers.geweke import (
    THETA_PRIORS,
    CountWorlds,
    ProductWorlds,
    Worlds,
    assert_preserves_joint,
    small_model,
)

steps = bk.custom_steps


@pytest.fixture(params=[2500, pytest.param(20_000, marks=pytest.mark.calibration)])
def chains(request):
    return request.param


@pytest.mark.parametrize(
    ("step", "theta"),
    [
        ("TrueDoseBlock", "normal"),
        ("LatentDoseGibbs", "normal"),
        ("StratumMeanGibbs", "normal"),
        ("StratumVarianceGibbs", "normal"),
        ("ClassicalShareMetropolis", "normal"),
        ("CorrelationMetropolis", "normal"),
        ("BetaMetropolis", "normal"),
        *[(step, theta) for step in ("ThetaIndependence", "ThetaWalk") for theta in THETA_PRIORS],
    ],
)
def test_each_paper_step(step, theta, chains):
    model = small_model(theta=theta)
    graph = model.to_pymc()
    assert_preserves_joint(model, graph, getattr(steps, step)(model=graph, rng=1), chains=chains)


@pytest.mark.parametrize("scenario", SCENARIOS)
def test_the_whole_paper_sampler(scenario, chains):
    model = small_model(scenario)
    graph = model.to_pymc()
    sampler = CompoundStep(steps.paper_steps(graph))
    sampler.setup_chain(np.random.default_rng(1), 0, 0)
    assert_preserves_joint(model, graph, sampler, chains=chains, rounds=2)


def check_tuned(model, chains, only=None, kind=Worlds, theta=None):
    graph = model.to_pymc(centered=False)
    step = steps.TunedSweep(model=graph)
    # Warm up on one data set, so that the proposals tested are adapted ones.
    step.setup_chain(np.random.default_rng(1), 200, 0)
    person_time = kind.person_time(len(problem_of(model).data)) if kind is CountWorlds else None
    grid = build_layout(cohort_of(problem_of(model)), person_time)
    priors = step.priors._replace(theta=theta or step.priors.theta)
    chain = step._chain = TunedChain(step.cohort, priors, step.rng, grid)
    chain.advance(np.empty((400, chain.parameters.values.size)), 400)
    if only:
        chain.tuning.schedule[:] = [0b11 * (move == only) for move in MOVES]
    if only == "reflection":  # twice in a row would undo it
        chain.tuning.schedule[:] &= 0b01
    if only == "beta":
        chain.tuning.step[MOVES.index("beta")] = 0.5  # several leapfrogs

    def lay_out_again():
        chain.data = build_layout(cohort_of(problem_of(model)), person_time)

    assert_preserves_joint(
        model, graph, step, chains=chains, rounds=2, on_new_data=lay_out_again, kind=kind
    )


@pytest.mark.parametrize("move", MOVES)
def test_each_tuned_move(move, chains):
    check_tuned(small_model(people=45), chains, only=move)


@pytest.mark.parametrize(
    ("scenario", "theta"),
    [
        *[(scenario, "normal") for scenario in SCENARIOS],
        *[(SCENARIOS[0], t) for t in ("log-normal", "jeffreys")],
    ],
)
def test_the_whole_tuned_sampler(scenario, theta, chains):
    check_tuned(small_model(scenario, theta), chains)


@pytest.mark.parametrize("theta", ["normal", "jeffreys"])
def test_the_tuned_sampler_of_theta_times_a_common_factor(theta, chains):
    model = small_model(theta=theta)
    prior = ProductPrior(prior_arrays_of(problem_of(model)).theta, ProductWorlds.LOG_SD)
    check_tuned(model, chains, kind=ProductWorlds, theta=prior.density())


@pytest.mark.parametrize(
    "size",
    [
        pytest.param(2500, marks=pytest.mark.slow),
        pytest.param(20_000, marks=pytest.mark.calibration),
    ],
)
# Counts fix theta so well that one chain's reflection is rarely accepted in another: too rarely to
# test alone. It follows the same ridge as the move "theta".
@pytest.mark.parametrize("move", [*(move for move in MOVES if move != "reflection"), None])
def test_the_tuned_sampler_on_poisson_counts(move, size):
    model = small_model(people=45)
    # The proposals are adapted on typical counts.
    typical = CountWorlds(model, 101, np.random.default_rng(0), centered=False).outcome
    cohort_of(problem_of(model)).outcome[:] = np.median(typical, axis=0)
    check_tuned(model, size, only=move, kind=CountWorlds)


class WalkWithoutTruncationCorrection(steps.ThetaWalk):
    def _update(self, state):
        theta, outcome, baseline, dose, prior = self._theta_arguments(state)
        while (proposal := self.rng.normal(theta, self._scale)) < 0:
            pass

        def log_density(x):
            log_prior = -0.5 * ((x - prior.location) / prior.scale) ** 2
            return outcome_log_likelihood(outcome, baseline, x, dose) + log_prior

        return proposal, np.log(self.rng.random()) < log_density(proposal) - log_density(theta)


class LatentIgnoringCorrelation(steps.LatentDoseGibbs):
    def _update(self, state):
        state.parameters.rho[:] = 0
        return super()._update(state)


class VarianceWithReciprocalScale(steps.StratumVarianceGibbs):
    def _update(self, state):
        self.priors = self.priors._replace(sigma2_scale=1 / 2.0)
        return super()._update(state)


class Motionless(steps.BetaMetropolis):
    def _update(self, state):
        return state.parameters.beta, 1.0


@pytest.mark.parametrize(
    ("step", "complaint"),
    [
        (WalkWithoutTruncationCorrection, "drifts"),
        (LatentIgnoringCorrelation, "drifts"),
        (VarianceWithReciprocalScale, "drifts"),
        (Motionless, "hardly moves"),
    ],
)
def test_the_harness_rejects_wrong_steps(step, complaint):
    model = small_model()
    graph = model.to_pymc()
    with pytest.raises(AssertionError, match=complaint):
        assert_preserves_joint(model, graph, step(model=graph, rng=1), chains=2500)
