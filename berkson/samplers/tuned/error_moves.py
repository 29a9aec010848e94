"""Moves of the standardised errors. Each returns the fraction of its proposals accepted."""

import math

import numpy as np

from berkson.engine.kernels.outcome import odds_of_disease
from berkson.numerics.compile import inline
from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import clip, exp, log
from berkson.numerics.vector_random import draw_key, fill_normal, uniform
from berkson.samplers.tuned import passes
from berkson.samplers.tuned.layout import DEPTH, Layout
from berkson.samplers.tuned.passes import count_log_likelihood, is_count
from berkson.samplers.tuned.state import Scratch, State

# The scale at which a logistic distribution is closest to the standard normal.
LOGISTIC_SCALE = 0.58


@kernel
def move_own_errors(data: Layout, now: State, scratch: Scratch, rng: np.random.Generator) -> float:
    """Propose each person's own error from its prior, and accept person by person."""
    theta, outcome = now.theta[0], data.outcome
    if is_count(outcome[0, 0]):
        return _move_cell_errors(data, now, scratch, rng)
    error, sd, dose, baseline = now.own_error, now.own_sd, now.dose, now.baseline
    proposal, proposed_dose = scratch.columns[0], scratch.columns[1]
    accepted = 0
    for k in range(DEPTH):
        fill_normal(proposal, rng)
        for c in range(proposal.size):
            proposed_dose[c] = dose[k, c] * exp(sd[k, c] * (proposal[c] - error[k, c]))
        key = draw_key(rng)
        for c in range(proposal.size):
            old_error, old_dose = error[k, c], dose[k, c]
            new_error, new_dose = proposal[c], proposed_dose[c]
            old = odds_of_disease(baseline[k, c], theta, old_dose)
            odds = odds_of_disease(baseline[k, c], theta, new_dose)
            case = outcome[k, c] > 0
            threshold = uniform(key, c) * (old if case else 1.0) * (1 + odds)
            moves = threshold < (odds if case else 1.0) * (1 + old)
            error[k, c] = new_error if moves else old_error
            dose[k, c] = new_dose if moves else old_dose
            accepted += moves
    passes.fill_log_likelihood(data, baseline, theta, dose, now.log_likelihood, scratch)
    return accepted / dose.size


@inline
def logistic_log_density(x: float, centre: float, scale: float) -> float:
    """Return the log density of a logistic distribution."""
    tail = exp(-abs(x - centre) / scale)
    return log(tail / (scale * (1 + tail) * (1 + tail)))


@inline
def _scoring_step(
    u: float, loading: float, score: float, information: float
) -> tuple[float, float]:
    """Return the centre and scale of a proposal one Fisher-scoring step from u."""
    variance = 1 / (1 + loading * loading * information)
    centre = u + clip(variance * (loading * score - u), -4.0, 4.0)
    return centre, LOGISTIC_SCALE * math.sqrt(variance)


@inline
def _cell_proposal(
    error: float, sd: float, count: float, baseline: float, excess: float
) -> tuple[float, float]:
    slope, mean = excess / (1 + excess), odds_of_disease(baseline, 1.0, excess)
    return _scoring_step(error, sd, slope * (count - mean), slope * slope * mean)


@kernel
def _move_cell_errors(
    data: Layout, now: State, scratch: Scratch, rng: np.random.Generator
) -> float:
    """Propose own errors as for shared ones, since a count can say much about its cell's dose."""
    theta, counts = now.theta[0], data.outcome.flat
    errors, sds, doses = now.own_error.flat, now.own_sd.flat, now.dose.flat
    baselines, size, key, accepted = now.baseline.flat, now.dose.size, draw_key(rng), 0
    for i in range(size):
        error, sd, dose, baseline, count = errors[i], sds[i], doses[i], baselines[i], counts[i]
        centre, scale = _cell_proposal(error, sd, count, baseline, theta * dose)
        quantile = uniform(key, i)
        proposal = centre + scale * log(quantile / (1 - quantile))
        new_dose = dose * exp(sd * (proposal - error))
        log_ratio = log(scale / (quantile * (1 - quantile) * uniform(key, size + i)))
        centre, scale = _cell_proposal(proposal, sd, count, baseline, theta * new_dose)
        log_ratio += logistic_log_density(error, centre, scale) + 0.5 * (error**2 - proposal**2)
        log_ratio += count_log_likelihood(count, odds_of_disease(baseline, theta, new_dose))
        moves = log_ratio > count_log_likelihood(count, odds_of_disease(baseline, theta, dose))
        errors[i] = proposal if moves else error
        doses[i] = new_dose if moves else dose
        accepted += moves
    passes.fill_log_likelihood(data, now.baseline, theta, now.dose, now.log_likelihood, scratch)
    return accepted / size


@kernel
def move_shared_errors(
    data: Layout, now: State, new: State, scratch: Scratch, rng: np.random.Generator
) -> float:
    """Propose each stratum's shared error from a Laplace approximation with logistic tails."""
    theta, share, rho = now.theta[0], now.classical_share[0], now.rho
    u, proposal = now.shared_error, new.shared_error
    score, information = scratch.strata[0], scratch.strata[1]
    shift, log_ratio, accepted = scratch.strata[2], scratch.strata[3], scratch.strata[4]

    passes.fill_shift_derivatives(data, now.baseline, theta, now.dose, score, information, scratch)
    key = draw_key(rng)
    for s in range(u.size):
        loading, quantile = passes.loading(share, rho[s]), uniform(key, s)
        centre, scale = _scoring_step(u[s], loading, score[s], information[s])
        proposal[s] = centre + scale * log(quantile / (1 - quantile))
        shift[s] = loading * (proposal[s] - u[s])
        log_ratio[s] = log(scale / (quantile * (1 - quantile) * uniform(key, u.size + s)))

    passes.shift_doses(data, shift, now.dose, new.dose, scratch)
    passes.fill_log_likelihood(data, now.baseline, theta, new.dose, new.log_likelihood, scratch)
    passes.fill_shift_derivatives(data, now.baseline, theta, new.dose, score, information, scratch)
    for s in range(u.size):
        loading = passes.loading(share, rho[s])
        centre, scale = _scoring_step(proposal[s], loading, score[s], information[s])
        log_prior_ratio = 0.5 * (u[s] ** 2 - proposal[s] ** 2)
        log_ratio[s] += logistic_log_density(u[s], centre, scale) + log_prior_ratio

    count = 0.0
    for s in range(u.size):
        accepted[s] = log_ratio[s] + new.log_likelihood[s] - now.log_likelihood[s] > 0
        if accepted[s]:
            u[s], now.log_likelihood[s] = proposal[s], new.log_likelihood[s]
            count += 1
    passes.spread(data.first_column, accepted, 0.0, scratch.columns[0])
    passes.copy_where(scratch.columns[0], new.dose, now.dose)
    return count / u.size
