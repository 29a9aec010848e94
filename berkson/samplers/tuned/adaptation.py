"""Learn the proposals' settings, between windows of warm-up."""

from functools import partial

import numpy as np

from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.samplers.li.parameters import ParameterVector, stratum_moments
from berkson.samplers.tuned import state as moves
from berkson.samplers.tuned.layout import DEPTH, Layout, aligned_zeros
from berkson.samplers.tuned.state import State, Tuning

_SHORTEST_WINDOW = 24
_ALWAYS, _EVEN, _ODD = 0b11, 0b01, 0b10


def _by_stratum(data: Layout, values: np.ndarray) -> np.ndarray:
    by_column = np.append(values.reshape(DEPTH, -1).sum(axis=0), 0)
    return np.add.reduceat(by_column, data.first_column[:-1].astype(int))[:-1]


def window_ends(tune: int) -> list[int]:
    """Return the sweeps at which to adapt: windows that double, the last ending near the end."""
    ends, end = [], tune - tune // 8
    while end >= _SHORTEST_WINDOW:
        ends.append(end)
        end //= 2
    return ends[::-1]


def initial_tuning(cohort: Cohort, data: Layout, now: State) -> Tuning:
    """Return cautious settings, from the data's moments."""
    doses, size = cohort.doses, now.beta.size
    count, _, variance, error_variance = stratum_moments(doses)
    total = np.maximum(variance, now.classical_share * error_variance + 0.1)
    schedule = np.zeros(len(moves.MOVES), np.int64)
    schedule[moves.THETA], schedule[moves.REFLECTION] = _ODD, _EVEN
    schedule[moves.OWN_ERRORS] = _ODD
    schedule[moves.BETA] = _EVEN
    schedule[moves.SHARED_ERRORS] = _EVEN * doses.shared
    schedule[moves.STRATA] = _EVEN * (doses.mixed or doses.rho_varies.any())
    schedule[moves.SHARE] = _ODD * doses.share_varies
    baseline_slope, own_slope = aligned_zeros(2, *data.outcome.shape)
    return Tuning(
        theta_guess=np.array([np.log(now.theta[0]), 1.0]),
        ridge_dose=np.zeros(1),
        beta_slope=np.zeros(size),
        baseline_slope=baseline_slope.ravel(),
        own_slope=own_slope,
        coupling=np.zeros(count.size),
        beta_root=np.zeros((size, size)),
        variance_guess=np.array([np.log(total), np.sqrt(2 / count)]),
        variance_margin=total * np.sqrt(2 / count),
        information=np.zeros(count.size),
        step=np.ones(len(moves.MOVES)),
        schedule=schedule,
    )


def adapt_to_draws(tuning: Tuning, data: Layout, window: ParameterVector) -> None:
    """Fit the guesses at the posterior to a window's draws."""
    log_theta = np.log(window.theta)
    # Somewhat wider than the draws: too wide costs little, too narrow misses the tails.
    tuning.theta_guess[:] = (
        log_theta.mean(),
        max(0.65 * log_theta.std(), tuning.theta_guess[1] / 10),
    )
    log_total = np.log(window.sigma2 + window.classical_share * data.error_variance)
    weight = len(log_total) / (len(log_total) + 50)
    centre, scale = tuning.variance_guess
    centre += weight * (log_total.mean(axis=0) - centre)
    scale[:] = np.sqrt(scale**2 + weight * (0.8 * log_total.var(axis=0) - scale**2))
    # A short window can miss the long tail of a stratum of one or two, and the chain then sticks.
    np.maximum(scale, 2.5 / _by_stratum(data, data.present), out=scale)


def adapt_schedule(tuning: Tuning, tally: np.ndarray) -> None:
    """Move the errors and coefficients in every sweep if outcomes say much about the errors."""
    tried, accepted = tally[:, moves.OWN_ERRORS]
    informative = accepted < 0.96 * tried
    for move, rarely in (
        (moves.OWN_ERRORS, _ODD),
        (moves.SHARED_ERRORS, _EVEN),
        (moves.BETA, _EVEN),
    ):
        if tuning.schedule[move]:
            tuning.schedule[move] = _ALWAYS if informative else rarely


def _inverse_root(precision: np.ndarray) -> np.ndarray:
    """Return R with R R' the inverse, stably for covariates on any scale."""
    scale = np.diag(precision) ** -0.5
    eigenvalues, vectors = np.linalg.eigh(precision * np.outer(scale, scale))
    # The symmetric root does not depend on the eigenvectors' signs, which rounding can flip.
    return scale[:, None] * (vectors / np.sqrt(np.maximum(eigenvalues, 1e-14))) @ vectors.T


def _moments_and_precision(
    data: Layout, now: State, priors: PriorArrays
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each outcome's mean and variance, and beta's precision given theta and the doses."""
    risk = variance = now.baseline * (1 + now.theta * now.dose)
    if not data.has_counts:
        risk = 1 - 1 / (1 + risk)
        variance = risk * (1 - risk)
    information = (data.covariates * variance.ravel()) @ data.covariates.T
    return risk, variance, information + np.diag(priors.beta_sd**-2.0)


def adapt_beta_root(tuning: Tuning, data: Layout, now: State, priors: PriorArrays) -> np.ndarray:
    """Fit the coefficients' proposal to the curvature at a state. Returns their Newton step."""
    risk, _, precision = _moments_and_precision(data, now, priors)
    root = tuning.beta_root[:] = _inverse_root(precision)
    score = data.covariates @ (data.outcome - risk).ravel()
    return root @ (root.T @ (score - (now.beta - priors.beta_mean) / priors.beta_sd**2))


def adapt_ridge(tuning: Tuning, data: Layout, now: State, priors: PriorArrays) -> None:
    """Regress the coefficients and the errors on log theta, under a normal approximation."""
    by_stratum = partial(_by_stratum, data)
    risk, variance, precision = _moments_and_precision(data, now, priors)
    slope = 1 - 1 / (1 + now.theta * now.dose)  # of the log odds, in log theta or log dose
    # Information between each person's log dose and their baseline, itself, and log theta. The
    # last is the observed information: a case at a low dose pulls the other way from the rest.
    with_baseline = variance * slope
    with_itself = with_baseline * slope
    with_theta = with_itself - (data.outcome - risk) * slope * (1 - slope)

    # Solve for beta with the strata's shifts eliminated, then for the shifts, then the people.
    tuning.information[:] = by_stratum(data.log_gsd**2 * with_itself)
    loading = log_dose_given_reconstruction(0.0, 1.0, now.classical_share, now.rho, 0.0, 1.0)[1]
    shift_variance = loading**2 / (1 + loading**2 * tuning.information)
    weights = (data.log_gsd * with_baseline).ravel()
    shift_beta = np.array([by_stratum(weights * covariate) for covariate in data.covariates])
    shift_theta = by_stratum(data.log_gsd * with_theta)
    root = _inverse_root(precision - (shift_beta * shift_variance) @ shift_beta.T)
    beta_theta = data.covariates @ with_baseline.ravel() - shift_beta @ (
        shift_variance * shift_theta
    )
    beta_slope = -root @ (root.T @ beta_theta)
    baseline_slope = beta_slope @ data.covariates
    tuning.coupling[:] = shift_theta + beta_slope @ shift_beta
    shift = np.repeat(
        np.append(-shift_variance * tuning.coupling, 0), np.diff(data.first_column).astype(int)
    )
    pull = with_theta * (1 + data.log_gsd * shift) + with_baseline * baseline_slope.reshape(
        DEPTH, -1
    )
    tuning.own_slope[:] = -now.own_sd * pull / (1 + now.own_sd**2 * np.abs(with_theta))

    # The ridge bends: flat where the excess risk is small, and straight in log theta where large.
    typical = np.clip(with_baseline.sum() / (variance.sum() + 1e-300), 1e-9, 1 - 1e-9)
    tuning.ridge_dose[:] = typical / (1 - typical) / now.theta
    tuning.beta_slope[:] = beta_slope / typical
    tuning.baseline_slope[:] = baseline_slope / typical
