"""One chain of the paper's sampler: its kernels in a compiled loop."""

from typing import override

import numpy as np

from berkson.engine.kernels.outcome import baseline_odds, true_doses
from berkson.models.arrays import JEFFREYS, Cohort, PriorArrays
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import copy_to
from berkson.samplers.chain import Chain
from berkson.samplers.li import dose_steps as paper_doses
from berkson.samplers.li import parameter_steps as paper_parameters
from berkson.samplers.li.parameters import (
    ParameterVector,
    dispersed_parameters,
    draw_latent_and_true,
)

_THETA, _BETA, _SHARE, _RHO, _BLOCKS = range(5)


class PaperChain(Chain):
    """A draw is the values of a `ParameterVector`."""

    def __init__(self, cohort: Cohort, priors: PriorArrays, rng: np.random.Generator) -> None:
        self.cohort, self.priors, self.rng = cohort, priors, rng
        self.parameters = dispersed_parameters(cohort, priors, rng)
        self.width = self.parameters.values.size
        self.latent, self.true = draw_latent_and_true(cohort.doses, self.parameters, rng)
        self.theta_scale = self.parameters.theta / 2
        self.beta_scales = paper_parameters.beta_walk_scales(cohort.covariates)
        self.accepted = np.zeros(_BLOCKS + self.parameters.rho.size)
        self.sweeps = self.kept = 0

    @override
    def advance(self, draws: np.ndarray, tune: int) -> None:
        _sweeps(
            draws,
            self.sweeps,
            tune,
            self.parameters,
            self.latent,
            self.true,
            self.theta_scale,
            self.beta_scales,
            self.accepted,
            self.cohort,
            self.priors,
            self.rng,
        )
        self.sweeps += len(draws)
        self.kept = max(0, self.sweeps - tune)

    @override
    def acceptance(self) -> dict[str, np.ndarray]:
        rates, doses = self.accepted / self.kept, self.cohort.doses
        steps = {"theta": rates[_THETA], "beta": rates[_BETA], "block": rates[_BLOCKS:]}
        if doses.share_varies:
            steps["classical_share"] = rates[_SHARE]
        if doses.rho_varies.any():
            steps["rho"] = rates[_RHO]
        return steps

    @override
    def true_exposure(self) -> np.ndarray:
        return true_doses(self.cohort, self.true)


@kernel
def _sweeps(
    draws: np.ndarray,
    done: int,
    tune: int,
    parameters: ParameterVector,
    latent: np.ndarray,
    true: np.ndarray,
    theta_scale: np.ndarray,
    beta_scales: np.ndarray,
    accepted: np.ndarray,
    cohort: Cohort,
    priors: PriorArrays,
    rng: np.random.Generator,
) -> None:
    """Fill `draws`, (sweep, parameter). `accepted` counts by step, and then by stratum's block."""
    doses, outcome = cohort.doses, cohort.outcome
    values, _, _, beta, rho, mu, sigma2, shared_error = parameters
    theta, share = parameters.theta[0], parameters.classical_share[0]
    for sweep in range(len(draws)):
        counts = done + sweep >= tune
        baseline = baseline_odds(cohort.covariates, beta)
        blocks = paper_doses.update_true_doses(
            true, latent, cohort, baseline, theta, share, rho, rng
        )
        for s in range(rho.size):
            accepted[_BLOCKS + s] += counts * blocks[s]
        if doses.share_high > 0:
            paper_doses.draw_latent_doses(latent, true, doses, share, rho, mu, sigma2, rng)
            paper_parameters.draw_stratum_means(mu, sigma2, latent, doses, priors, rng)
            paper_parameters.draw_stratum_variances(sigma2, mu, latent, doses, priors, rng)

        sums = paper_doses.berkson_sums(true, latent, doses)
        if doses.share_high > doses.share_low:
            share, moved = paper_parameters.update_classical_share(
                share, rho, latent, sums, doses, rng
            )
            accepted[_SHARE] += counts * moved
        accepted[_RHO] += counts * paper_parameters.update_correlations(
            rho, share, sums, doses, rng
        )
        paper_doses.draw_shared_errors(shared_error, sums, share, rho, rng)

        dose = true_doses(cohort, true)
        if priors.theta.kind == JEFFREYS:
            theta, moved = paper_parameters.update_theta_by_walk(
                theta, outcome, baseline, dose, priors.theta, theta_scale[0], rng
            )
            if not counts:
                theta_scale[0] = paper_parameters.adapt_walk_scale(
                    theta_scale[0], moved, done + sweep
                )
        else:
            theta, moved = paper_parameters.update_theta_from_prior(
                theta, outcome, baseline, dose, priors.theta, rng
            )
        accepted[_THETA] += counts * moved
        accepted[_BETA] += counts * paper_parameters.update_beta(
            beta, cohort, baseline, theta, dose, priors, beta_scales, rng
        )

        parameters.theta[0], parameters.classical_share[0] = theta, share
        copy_to(values, draws[sweep])
