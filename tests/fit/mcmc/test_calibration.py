"""Simulation-based calibration (Talts et al. 2018) of the default sampler, warm-up included."""

import numpy as np
import pytest
from scipy import stats

from berkson.fit.mcmc.samplers import SAMPLERS
from berkson.fit.mcmc.settings import Run, choose_sampler
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.model import problem_of
from tests.monte_carlo import FALSE_ALARM_RATE
from tests.samplers.geweke import Worlds, small_model

KEPT, THINNING = 49, 20


def calibration_p_values(model, replicates, *, assumed=None):
    rng = np.random.default_rng(1)
    worlds = Worlds(model, replicates, rng, centered=False)
    fitted = assumed or model
    cohort, doses = cohort_of(problem_of(fitted)), cohort_of(problem_of(fitted)).doses
    names = ["theta", "beta", *["shared_error"] * doses.shared, *["rho"] * doses.shared]
    names += ["classical_share", "mu", "sigma2"] * doses.mixed
    sampler = choose_sampler(SAMPLERS, problem_of(fitted), "auto")
    ranks = []
    # Selecting on the data leaves the ranks uniform.
    for i in np.flatnonzero(np.ptp(worlds.outcome, axis=1)):
        cohort.outcome[:], doses.log_dose[:] = worlds.outcome[i], worlds.log_dose[i]
        run = Run(KEPT * THINNING, tune=500, chains=1, cores=1, seed=int(i), progressbar=False)
        posterior = next(sampler.run(problem_of(fitted), run)).posterior
        truth = {name: worlds.values[name][i] for name in names}
        if doses.shared:
            truth["rho"] = truth["rho"][doses.rho_varies]
        draws = {name: posterior[name].to_numpy()[0, ::THINNING] for name in names}
        below = [draws[name].reshape(KEPT, -1) < truth[name] for name in names]
        ranks.append(np.hstack(below).sum(axis=0))
    quantiles = (np.array(ranks) + rng.random(np.shape(ranks))) / (KEPT + 1)
    # Folding tests the posterior's width, to which the plain test is insensitive.
    both = np.hstack([quantiles, np.abs(2 * quantiles - 1)])
    return stats.kstest(both, "uniform").pvalue


@pytest.mark.parametrize("replicates", [200, pytest.param(4000, marks=pytest.mark.calibration)])
@pytest.mark.parametrize(
    ("scenario", "theta"),
    [
        ("shared-mixed", "normal"),
        ("unshared-mixed", "log-normal"),
        ("shared-berkson", "jeffreys"),
        ("unshared-berkson", "normal"),
    ],
)
def test_ranks_are_uniform(scenario, theta, replicates):
    p_values = calibration_p_values(small_model(scenario, theta, people=400), replicates)
    print(f"smallest of {p_values.size} p-values: {p_values.min():.3g}")
    assert p_values.min() > FALSE_ALARM_RATE / p_values.size


def test_calibration_detects_ignored_shared_error():
    model = small_model("shared-berkson", "log-normal", people=2000)
    p_values = calibration_p_values(model, 200, assumed=model.scenario("unshared-berkson"))
    assert p_values.min() < FALSE_ALARM_RATE / p_values.size
