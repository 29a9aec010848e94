"""Moves of the error model's parameters, with the standardised errors held fixed.

Each returns the fraction of its proposals accepted.
"""

import math

import numpy as np

from berkson.models.arrays import PriorArrays
from berkson.numerics.compile import inline
from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import copy_to, log, sum_of
from berkson.samplers.li.densities import accept, theta_log_prior
from berkson.samplers.tuned import passes
from berkson.samplers.tuned.layout import Layout
from berkson.samplers.tuned.state import SHARE, State, Tuning, Workspace


@inline
def _sigma2_log_prior(priors: PriorArrays, sigma2: float) -> float:
    return -(priors.sigma2_shape + 1) * math.log(sigma2) - priors.sigma2_scale / sigma2


@inline
def _mu_given_doses(sums: np.ndarray, s: int, priors: PriorArrays) -> tuple[float, float, float]:
    """Return mu's mean and precision given W, and W's log likelihood over all mu."""
    precision = sums[1, s] + 1 / priors.mu_sd**2
    mean = (sums[2, s] + priors.mu_mean / priors.mu_sd**2) / precision
    return (
        mean,
        precision,
        -0.5 * (sums[0, s] + sums[3, s] - precision * mean**2 + math.log(precision)),
    )


@inline
def _variance_weight(
    state: State, s: int, data: Layout, priors: PriorArrays, tuning: Tuning
) -> float:
    """Return log(posterior given W / proposal) for a stratum's variance."""
    log_total = math.log(state.sigma2[s] + state.classical_share[0] * data.error_variance[s])
    z = (log_total - tuning.variance_guess[0, s]) / tuning.variance_guess[1, s]
    log_proposal = -2.5 * math.log(4 + z * z) - log_total
    marginal = _mu_given_doses(state.dose_sums, s, priors)[2]
    return marginal + _sigma2_log_prior(priors, state.sigma2[s]) - log_proposal


@kernel
def _propose_means_and_variances(
    space: Workspace, log_ratio: np.ndarray, rng: np.random.Generator
) -> None:
    """Propose sigma2 from a fitted Student t, then mu from its exact conditional given W."""
    data, now, new, priors, tuning, scratch = space
    for s in range(now.mu.size):
        student = rng.standard_normal() * math.sqrt(-2 / log(rng.random() * rng.random()))
        total = math.exp(tuning.variance_guess[0, s] + tuning.variance_guess[1, s] * student)
        new.sigma2[s] = total - now.classical_share[0] * data.error_variance[s]
        if not 1e-30 < new.sigma2[s] < 1e30:
            new.sigma2[s], log_ratio[s] = now.sigma2[s], -math.inf
    passes.fill_dose_sums(data, new, scratch)
    for s in range(now.mu.size):
        mean, precision, _ = _mu_given_doses(new.dose_sums, s, priors)
        new.mu[s] = mean + rng.standard_normal() / math.sqrt(precision)
        log_ratio[s] += _variance_weight(new, s, data, priors, tuning)
        log_ratio[s] -= _variance_weight(now, s, data, priors, tuning)


@kernel
def _copy_dosimetry(source: State, target: State) -> None:
    target.classical_share[0] = source.classical_share[0]
    copy_to(source.rho, target.rho)
    copy_to(source.mu, target.mu)
    copy_to(source.sigma2, target.sigma2)
    copy_to(source.shared_error, target.shared_error)


@kernel
def move_strata(space: Workspace, rng: np.random.Generator) -> float:
    """Propose each stratum's mean, variance and correlation together, and accept by stratum."""
    data, now, new, _, tuning, scratch = space
    log_ratio, accepted = scratch.strata[0], scratch.strata[1]
    _copy_dosimetry(now, new)
    for s in range(now.rho.size):
        log_ratio[s] = 0.0
        if data.rho_high[s] > data.rho_low[s]:
            new.rho[s] = data.rho_low[s] + (data.rho_high[s] - data.rho_low[s]) * rng.random()
            # The better the outcomes fix a stratum's shift, the more the shared error must offset
            # the new correlation. The exponent may not depend on rho itself.
            loading = passes.loading(
                now.classical_share[0], (data.rho_low[s] + data.rho_high[s]) / 2
            )
            fixed = 1 - 1 / (1 + loading**2 * tuning.information[s])
            log_factor = 0.5 * fixed * math.log(now.rho[s] / new.rho[s])
            new.shared_error[s] *= math.exp(log_factor)
            log_ratio[s] = log_factor + 0.5 * (now.shared_error[s] ** 2 - new.shared_error[s] ** 2)
    if data.share_high > 0:
        _propose_means_and_variances(space, log_ratio, rng)
    passes.fill_doses(data, new, now.own_error, scratch)
    passes.fill_log_likelihood(
        data, now.baseline, now.theta[0], new.dose, new.log_likelihood, scratch
    )

    count = 0
    for s in range(now.rho.size):
        accepted[s] = accept(log_ratio[s] + new.log_likelihood[s] - now.log_likelihood[s], rng)
        if accepted[s]:
            count += 1
            now.rho[s], now.mu[s], now.sigma2[s] = new.rho[s], new.mu[s], new.sigma2[s]
            now.shared_error[s], now.log_likelihood[s] = new.shared_error[s], new.log_likelihood[s]
            for row in range(4):
                now.dose_sums[row, s] = new.dose_sums[row, s]
    passes.spread(data.first_column, accepted, 0.0, scratch.columns[0])
    passes.copy_where(scratch.columns[0], new.dose, now.dose)
    passes.copy_where(scratch.columns[0], new.own_sd, now.own_sd)
    return count / now.rho.size


@inline
def _stratum_log_density(state: State, s: int, priors: PriorArrays) -> float:
    """Return the log likelihood of a stratum's W and the log prior of its sigma2."""
    sums, mu = state.dose_sums, state.mu[s]
    squares = sums[3, s] - 2 * mu * sums[2, s] + mu * mu * sums[1, s]
    return -0.5 * (sums[0, s] + squares) + _sigma2_log_prior(priors, state.sigma2[s])


@inline
def _slide_variance(sigma2: float, distance: float, margin: float) -> tuple[float, float]:
    """Translate a variance on the inverse-softplus scale. Returns it and the Jacobian."""
    slope = -math.expm1(-sigma2 / margin)
    x = (sigma2 + distance) / margin + math.log(slope)
    tail = math.exp(-abs(x))
    new_slope = (1.0 if x > 0 else tail) / (1 + tail)
    return margin * (max(x, 0.0) + math.log1p(tail)), new_slope / slope


@kernel
def move_share(space: Workspace, rng: np.random.Generator) -> float:
    """Move the classical share, with the changes in every sigma2 and in theta that it implies.

    The data fix the variance of W, sigma2 + share * t², and about theta times the mean true dose,
    which falls by the factor exp(-t²) for each unit of share.
    """
    data, now, new, priors, tuning, scratch = space
    low, width = data.share_low, data.share_high - data.share_low
    # A walk reflected at the ends of the range. A step of 1 makes it uniform on the range.
    position = abs(
        (now.classical_share[0] - low) / width + tuning.step[SHARE] * (2 * rng.random() - 1)
    )
    _copy_dosimetry(now, new)
    new.classical_share[0] = low + width * min(position, 2 - position)
    change = new.classical_share[0] - now.classical_share[0]

    log_ratio = log_theta_change = 0.0
    for s in range(now.rho.size):
        distance = change * data.error_variance[s]
        new.sigma2[s], jacobian = _slide_variance(
            now.sigma2[s], -distance, tuning.variance_margin[s]
        )
        log_ratio += math.log(jacobian)
        log_theta_change += distance * (1 - now.rho[s] / 2) / now.rho.size
    theta = now.theta[0] * math.exp(log_theta_change)
    log_ratio += log_theta_change
    log_ratio += theta_log_prior(priors.theta, theta) - theta_log_prior(priors.theta, now.theta[0])

    # The heavier pass goes first, since its arithmetic hides the wait for memory.
    passes.fill_doses(data, new, now.own_error, scratch)
    passes.fill_dose_sums(data, new, scratch)
    log_ratio += passes.fill_log_likelihood(
        data, now.baseline, theta, new.dose, new.log_likelihood, scratch
    )
    log_ratio -= sum_of(now.log_likelihood)
    for s in range(now.rho.size):
        log_ratio += _stratum_log_density(new, s, priors) - _stratum_log_density(now, s, priors)
    if not accept(log_ratio, rng):
        return 0.0
    now.theta[0] = theta
    _copy_dosimetry(new, now)
    copy_to(new.dose, now.dose)
    copy_to(new.own_sd, now.own_sd)
    copy_to(new.dose_sums, now.dose_sums)
    copy_to(new.log_likelihood, now.log_likelihood)
    return 1.0
