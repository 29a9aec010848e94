"""Moves of theta and the coefficients. Each returns the fraction of its proposals accepted."""

import math

import numpy as np

from berkson.models.arrays import PriorArrays
from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import copy_to, exp, sum_of
from berkson.samplers.li.densities import accept, beta_log_prior, theta_log_prior
from berkson.samplers.tuned import passes
from berkson.samplers.tuned.error_moves import logistic_log_density
from berkson.samplers.tuned.layout import DEPTH, Layout
from berkson.samplers.tuned.state import BETA, Scratch, State, Tuning, Workspace

# By then the slice's bracket has shrunk to the current point.
_MOST_SHRINKS = 200
_MOST_LEAPFROGS = 12


@kernel
def _ridge_weight(state: State, priors: PriorArrays, tuning: Tuning) -> float:
    """Return log(posterior / guess) at a state, as densities of log theta."""
    log_theta, guess = math.log(state.theta[0]), tuning.theta_guess
    weight = sum_of(state.log_likelihood)
    for s in range(state.shared_error.size):
        weight -= 0.5 * state.shared_error[s] ** 2
    return (
        weight
        + theta_log_prior(priors.theta, state.theta[0])
        + log_theta
        + beta_log_prior(state.beta, priors.beta_mean, priors.beta_sd)
        - logistic_log_density(log_theta, guess[0], guess[1])
    )


@kernel
def _follow_ridge(
    theta: float, data: Layout, now: State, new: State, tuning: Tuning, scratch: Scratch
) -> None:
    """Fill `new`, apart from its own errors, with the point of the ridge at `theta`.

    Everything moves by a difference of a function of theta alone, so every point of the ridge
    gives the same ridge, and volume is preserved.
    """
    new.theta[0] = theta
    dose = tuning.ridge_dose[0]
    risk_change = math.log((1 + theta * dose) / (1 + now.theta[0] * dose))
    for j in range(now.beta.size):
        new.beta[j] = now.beta[j] + risk_change * tuning.beta_slope[j]
    old_baseline, new_baseline, baseline_slope = now.baseline, new.baseline, tuning.baseline_slope
    for i in range(new_baseline.size):
        new_baseline.flat[i] = old_baseline.flat[i] * exp(risk_change * baseline_slope[i])

    change, shift, share = math.log(theta / now.theta[0]), scratch.strata[0], now.classical_share[0]
    for s in range(now.rho.size):
        loading = passes.loading(share, now.rho[s])
        step = -change * loading * tuning.coupling[s] / (1 + loading**2 * tuning.information[s])
        new.shared_error[s], shift[s] = now.shared_error[s] + step, loading * step
    by_column, log_gsd, own_slope = scratch.columns[0], data.log_gsd, tuning.own_slope
    old_dose, own_sd, new_dose = now.dose, now.own_sd, new.dose
    passes.spread(data.first_column, shift, 0.0, by_column)
    for k in range(DEPTH):
        for c in range(by_column.size):
            own = change * own_slope[k, c] * own_sd[k, c]
            new_dose[k, c] = old_dose[k, c] * exp(log_gsd[k, c] * by_column[c] + own)
    passes.fill_log_likelihood(data, new_baseline, theta, new_dose, new.log_likelihood, scratch)


@kernel
def _try_ridge(theta: float, height: float, space: Workspace) -> bool:
    """Move to the point of the ridge at `theta` if its weight is above `height`."""
    data, now, new, priors, tuning, scratch = space
    _follow_ridge(theta, data, now, new, tuning, scratch)
    own_error, own_slope = now.own_error, tuning.own_slope
    change = math.log(theta / now.theta[0])
    own_error_cost = passes.rise_in_half_squares(own_error, change, own_slope)
    if not _ridge_weight(new, priors, tuning) - own_error_cost > height:
        return False
    now.theta[0] = theta
    copy_to(new.beta, now.beta)
    copy_to(new.shared_error, now.shared_error)
    copy_to(new.log_likelihood, now.log_likelihood)
    copy_to(new.dose, now.dose)
    copy_to(new.baseline, now.baseline)
    for i in range(own_error.size):
        own_error.flat[i] += change * own_slope.flat[i]
    return True


@kernel
def move_theta(reflect: bool, space: Workspace, rng: np.random.Generator) -> float:
    """Move theta along the ridge that it forms with the coefficients and the errors.

    Either slice-sample the quantiles of a guess at the posterior, so that the first point tried is
    usually accepted and nearly independent of the last. Or reflect about the guess's centre, which
    offsets the correlation that the other parameters pass from one draw to the next.
    """
    _, now, _, priors, tuning, _ = space
    centre, scale = tuning.theta_guess[0], tuning.theta_guess[1]
    height = _ridge_weight(now, priors, tuning) + math.log(1 - rng.random())
    if reflect:
        theta = math.exp(2 * centre) / now.theta[0]
        return 1.0 * _try_ridge(theta, height, space)
    low, high = 0.0, 1.0
    for tries in range(1, _MOST_SHRINKS):
        quantile = low + (high - low) * rng.random()
        theta = math.exp(centre + scale * math.log(quantile / (1 - quantile)))
        if _try_ridge(theta, height, space):
            return 1 / tries
        if theta < now.theta[0]:
            low = quantile
        else:
            high = quantile
    return 0.0


@kernel
def _kick(momentum: np.ndarray, time: float, at: State, space: Workspace) -> None:
    """Add `time` times the whitened gradient at the coefficients of `at` to the momentum."""
    data, now, new, priors, tuning, scratch = space
    score = scratch.coefficients[1]
    passes.fill_beta_score(data, at.baseline, now.theta[0], now.dose, new.dose, score)
    for j in range(score.size):
        gradient = score[j] - (at.beta[j] - priors.beta_mean[j]) / priors.beta_sd[j] ** 2
        for k in range(score.size):
            momentum[k] += time * gradient * tuning.beta_root[j, k]


@kernel
def move_beta(space: Workspace, rng: np.random.Generator) -> float:
    """Move all coefficients by Hamiltonian Monte Carlo, whitened by their expected covariance.

    Each leapfrog is a rotation by the angle whose sine is the step, exactly so if the conditional
    is the normal that tuning expects. A step of 1 then gives an independent draw in one leapfrog.
    """
    data, now, new, priors, tuning, scratch = space
    leapfrogs = min(_MOST_LEAPFROGS, round(math.pi / 2 / math.asin(tuning.step[BETA])))
    # An occasional short step keeps the chain from sticking where the curvature is unusually high.
    step = tuning.step[BETA] * min(1.0, 12 * rng.random())
    kick = step / (1 + math.sqrt(1 - step * step))
    momentum, log_ratio = scratch.coefficients[0], 0.0
    for j in range(momentum.size):
        momentum[j] = rng.standard_normal()
        log_ratio += 0.5 * momentum[j] ** 2
    copy_to(now.beta, new.beta)
    _kick(momentum, kick, now, space)
    for remaining in range(leapfrogs, 0, -1):
        for j in range(momentum.size):
            for k in range(momentum.size):
                new.beta[j] += step * tuning.beta_root[j, k] * momentum[k]
        passes.fill_baseline(data, new.beta, new.baseline)
        _kick(momentum, min(remaining, 2) * kick, new, space)

    for j in range(momentum.size):
        log_ratio -= 0.5 * momentum[j] ** 2
    log_ratio += passes.fill_log_likelihood(
        data, new.baseline, now.theta[0], now.dose, new.log_likelihood, scratch
    )
    log_ratio += beta_log_prior(new.beta, priors.beta_mean, priors.beta_sd)
    log_ratio -= beta_log_prior(now.beta, priors.beta_mean, priors.beta_sd)
    if not accept(log_ratio - sum_of(now.log_likelihood), rng):
        return 0.0
    copy_to(new.beta, now.beta)
    copy_to(new.baseline, now.baseline)
    copy_to(new.log_likelihood, now.log_likelihood)
    return 1.0
