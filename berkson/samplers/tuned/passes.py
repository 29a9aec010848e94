"""Vectorised passes over the whole cohort, from which the moves are put together.

`baseline`, `dose`, `own_error` and `work` are (DEPTH, column). Sums by stratum are (stratum + 1,).
A Poisson count's expected value stands for the odds. The outcome's type tells the two apart while
compiling, so neither pays for a branch.
"""

import numpy as np

from berkson.engine.kernels.outcome import odds_of_disease
from berkson.models.exposures.reconstructed import given_data as dose_given_data
from berkson.numerics.compile import inline, reduction
from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import exp, log
from berkson.samplers.tuned.layout import DEPTH, Layout
from berkson.samplers.tuned.state import Scratch, State

_log_dose_given_reconstruction = inline(dose_given_data.log_dose_given_reconstruction)


@inline
def is_count(outcome: bool | float) -> bool:
    """Whether this is a Poisson count."""
    return isinstance(outcome, float)


@inline
def damping(outcome: bool | float, odds: float) -> float:
    """Return d, such that the outcome has mean odds / d and variance odds / d²."""
    return 1.0 if is_count(outcome) else 1.0 + odds


@inline
def damped_residual(outcome: bool | float, odds: float) -> float:
    """Return the outcome less its mean, times the damping."""
    if is_count(outcome):
        return outcome - odds
    return 1.0 if outcome > 0 else -odds


@inline
def count_log_likelihood(count: bool | float, mean: float) -> float:
    """Return the Poisson log probability, up to a constant."""
    return count * log(mean) - mean


@kernel
def spread(first_column: np.ndarray, by_stratum: np.ndarray, extra: float, out: np.ndarray) -> None:
    """Fill `out`, (column,), from `by_stratum`, (stratum,), and the last stratum with `extra`."""
    strata = first_column.size - 2
    for s in range(strata + 1):
        value = by_stratum[s] if s < strata else extra
        for c in range(first_column[s], first_column[s + 1]):
            out[c] = value


@reduction
def collect(first_column: np.ndarray, by_column: np.ndarray, out: np.ndarray) -> float:
    """Add `by_column`, (column,), up by stratum into `out`, and return the grand total."""
    total = 0.0
    for s in range(first_column.size - 1):
        subtotal = 0.0
        for c in range(first_column[s], first_column[s + 1]):
            subtotal += by_column[c]
        out[s] = subtotal
        total += subtotal
    return total


@kernel
def copy_where(mask: np.ndarray, source: np.ndarray, target: np.ndarray) -> None:
    """Copy the columns of a (DEPTH, column) array whose `mask`, (column,), is not 0."""
    for k in range(DEPTH):
        for c in range(mask.size):
            new, old = source[k, c], target[k, c]
            target[k, c] = new if mask[c] != 0 else old


@kernel
def fill_baseline(data: Layout, beta: np.ndarray, baseline: np.ndarray) -> None:
    """Compute the odds, or the expected count, at dose 0. Padding gets 0, and so probability 1."""
    covariates, at_risk, odds = data.covariates, data.at_risk.flat, baseline.flat
    for i in range(baseline.size):
        odds[i] = beta[0] * covariates[0, i]
    for j in range(1, beta.size):
        coefficient = beta[j]
        for i in range(baseline.size):
            odds[i] += coefficient * covariates[j, i]
    for i in range(baseline.size):
        odds[i] = at_risk[i] * exp(odds[i])


@kernel
def fill_doses(data: Layout, state: State, own_error: np.ndarray, scratch: Scratch) -> None:
    """Compute a state's true doses and own SDs from its parameters."""
    share, log_dose, log_gsd = state.classical_share[0], data.log_dose, data.log_gsd
    rho, mu = scratch.columns[0], scratch.columns[1]
    sigma2, shift = scratch.columns[2], scratch.columns[3]
    spread(data.first_column, state.rho, 0.0, rho)
    spread(data.first_column, state.mu, 0.0, mu)
    spread(data.first_column, state.sigma2, 1.0, sigma2)
    spread(data.first_column, state.shared_error, 0.0, shift)
    for c in range(shift.size):
        shift[c] *= loading(share, rho[c])
    dose, own_sd = state.dose, state.own_sd
    for k in range(DEPTH):
        for c in range(shift.size):
            mean, _, sd = _log_dose_given_reconstruction(
                log_dose[k, c], log_gsd[k, c], share, rho[c], mu[c], sigma2[c]
            )
            own_sd[k, c] = sd
            dose[k, c] = mean + log_gsd[k, c] * shift[c] + sd * own_error[k, c]
        for c in range(shift.size):
            dose[k, c] = exp(dose[k, c])


@inline
def loading(share: float, rho: float) -> float:
    """Return the weight of the shared error in log dose, for each unit of log GSD."""
    return _log_dose_given_reconstruction(0.0, 1.0, share, rho, 0.0, 1.0)[1]


@kernel
def shift_doses(
    data: Layout, shift: np.ndarray, dose: np.ndarray, out: np.ndarray, scratch: Scratch
) -> None:
    """Set `out` to `dose` with `shift`, (stratum,), times each log GSD added to its logarithm."""
    by_column, log_gsd = scratch.columns[0], data.log_gsd
    spread(data.first_column, shift, 0.0, by_column)
    for k in range(DEPTH):
        for c in range(by_column.size):
            out[k, c] = dose[k, c] * exp(log_gsd[k, c] * by_column[c])


@kernel
def fill_log_likelihood(
    data: Layout,
    baseline: np.ndarray,
    theta: float,
    dose: np.ndarray,
    out: np.ndarray,
    scratch: Scratch,
) -> float:
    """Compute each stratum's log likelihood, and return their sum."""
    by_column, outcome = scratch.columns[0], data.outcome
    if is_count(outcome[0, 0]):
        for c in range(by_column.size):
            by_column[c] = 0.0
        for k in range(DEPTH):
            for c in range(by_column.size):
                mean = odds_of_disease(baseline[k, c], theta, dose[k, c])
                by_column[c] += count_log_likelihood(outcome[k, c], mean)
        return collect(data.first_column, by_column, out)
    for c in range(by_column.size):
        numerator = denominator = 1.0
        for k in range(DEPTH):
            odds = odds_of_disease(baseline[k, c], theta, dose[k, c])
            numerator *= odds if outcome[k, c] > 0 else 1.0
            denominator *= 1.0 + odds
        by_column[c] = numerator / denominator
    for c in range(by_column.size):
        by_column[c] = log(by_column[c])
    return collect(data.first_column, by_column, out)


@kernel
def fill_shift_derivatives(
    data: Layout,
    baseline: np.ndarray,
    theta: float,
    dose: np.ndarray,
    score: np.ndarray,
    information: np.ndarray,
    scratch: Scratch,
) -> None:
    """Compute each stratum's score and Fisher information for the shift of `shift_doses`."""
    outcome, log_gsd = data.outcome, data.log_gsd
    column_score, column_information = scratch.columns[0], scratch.columns[1]
    for c in range(column_score.size):
        column_score[c] = column_information[c] = 0.0
    for k in range(DEPTH):
        for c in range(column_score.size):
            excess = theta * dose[k, c]
            odds = odds_of_disease(baseline[k, c], theta, dose[k, c])
            slope = log_gsd[k, c] * excess / (damping(outcome[k, c], odds) * (1.0 + excess))
            column_score[c] += slope * damped_residual(outcome[k, c], odds)
            column_information[c] += slope * slope * odds
    collect(data.first_column, column_score, score)
    collect(data.first_column, column_information, information)


@reduction
def fill_beta_score(
    data: Layout,
    baseline: np.ndarray,
    theta: float,
    dose: np.ndarray,
    work: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out`, (coefficient,), to the log likelihood's gradient in beta."""
    covariates, outcome, residual = data.covariates, data.outcome.flat, work.flat
    for i in range(work.size):
        odds = odds_of_disease(baseline.flat[i], theta, dose.flat[i])
        residual[i] = outcome[i] - odds / damping(outcome[i], odds)
    for j in range(out.size):
        total = 0.0
        for i in range(work.size):
            total += covariates[j, i] * residual[i]
        out[j] = total


@kernel
def fill_dose_sums(data: Layout, state: State, scratch: Scratch) -> None:
    """Compute the sums from which the likelihood of the reconstructed doses follows for any mu."""
    share = state.classical_share[0]
    present, log_dose, log_gsd = data.present, data.log_dose, data.log_gsd
    product, weights = scratch.columns[0], scratch.columns[1]
    first, second = scratch.columns[2], scratch.columns[3]
    spread(data.first_column, state.sigma2, 1.0, product)
    for c in range(product.size):
        sigma2, variances, sum0, sum1, sum2 = product[c], 1.0, 0.0, 0.0, 0.0
        for k in range(DEPTH):
            variance = sigma2 + share * log_gsd[k, c] * log_gsd[k, c]
            weight = present[k, c] / variance
            variances *= variance if present[k, c] > 0 else 1.0
            sum0 += weight
            sum1 += weight * log_dose[k, c]
            sum2 += weight * log_dose[k, c] * log_dose[k, c]
        product[c], weights[c], first[c], second[c] = variances, sum0, sum1, sum2
    for c in range(product.size):
        product[c] = log(product[c])
    for row in range(4):
        collect(data.first_column, scratch.columns[row], state.dose_sums[row])


@kernel
def refresh(data: Layout, state: State, scratch: Scratch) -> None:
    """Compute all of a state's derived arrays from its parameters and own errors."""
    fill_baseline(data, state.beta, state.baseline)
    fill_doses(data, state, state.own_error, scratch)
    fill_dose_sums(data, state, scratch)
    fill_log_likelihood(
        data, state.baseline, state.theta[0], state.dose, state.log_likelihood, scratch
    )


@reduction
def rise_in_half_squares(values: np.ndarray, distance: float, direction: np.ndarray) -> float:
    """Return how much half the sum of squares would rise if `values` moved along `direction`."""
    result = 0.0
    for i in range(values.size):
        step = distance * direction.flat[i]
        result += step * (values.flat[i] + 0.5 * step)
    return result
