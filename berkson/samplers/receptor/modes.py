"""Search for the posterior's modes, and weigh them.

Sources can swap roles, which gives modes that no chain moves between. The one with the highest
likelihood need not hold the most probability, so each is weighed by Laplace's approximation.
The search uses the species alone. It works on many starts at once, along the first axis.
"""

from collections import Counter
from typing import NamedTuple

import numpy as np

from berkson.models.receptor.arrays import Days, ReceptorPriors
from berkson.samplers.receptor.state import State, blank_state

_STARTS_A_SOURCE = 128
_STAGES = ((40, 2), (60, 8), (200, 1))  # iterations; then one start in so many goes on
_RUNS_OF_A_KIND = 4
_START_JITTER = 0.2


class Modes(NamedTuple):
    """Modes in the logarithms of the loadings and variances. Many may be the same one."""

    loadings: np.ndarray  # (mode, species, source)
    variances: np.ndarray  # (mode, species)
    precision: np.ndarray  # (mode, source, source)
    log_mass: np.ndarray  # (mode,), up to a constant


def find_modes(days: Days, priors: ReceptorPriors, rng: np.random.Generator) -> Modes:
    """Run EM from random profiles, and return the results, the heaviest first."""
    free = days.free[:-1]
    species, sources = free.shape
    seen = days.measured @ days.measured.T
    covariance = days.concentrations @ days.concentrations.T / np.maximum(seen, 1)
    # Taken pair by pair, it need not be positive definite.
    spectrum, directions = np.linalg.eigh(covariance)
    covariance = directions * np.maximum(spectrum, 1e-4) @ directions.T

    starts = _STARTS_A_SOURCE * sources
    modes = Modes(
        free * rng.random((starts, species, sources)) ** 3,
        np.full((starts, species), 0.5),
        np.tile(np.eye(sources), (starts, 1, 1)),
        np.zeros(starts),
    )
    for iterations, cut in _STAGES:
        for _ in range(iterations):
            _em_step(modes, covariance, days, priors)
        modes.log_mass[:] = _log_height(modes, covariance, days, priors)
        if cut == 1:
            modes.log_mass[:] += [
                _log_width(*mode[:3], days, priors) for mode in zip(*modes, strict=True)
            ]
        best = _best_of_each_kind(modes)[: starts // cut]
        modes = Modes(*(part[best] for part in modes))
    return modes


def _best_of_each_kind(modes: Modes) -> list[int]:
    """Rank the runs. Keep few that have the same leading species, to leave room for rivals."""
    seen: Counter[bytes] = Counter()
    kept = []
    for i in np.argsort(-modes.log_mass):
        seen[kind := modes.loadings[i].argmax(axis=0).tobytes()] += 1
        if seen[kind] <= _RUNS_OF_A_KIND:
            kept.append(int(i))
    return kept


def start_near(modes: Modes, days: Days, priors: ReceptorPriors, rng: np.random.Generator) -> State:
    """Return a state scattered about the heaviest mode."""
    state = blank_state(days)
    jitter = rng.lognormal(0, _START_JITTER, modes.loadings[0].shape)
    state.loadings[:-1] = modes.loadings[0] * jitter
    state.variances[:-1] = modes.variances[0]
    state.precision[:] = (modes.precision[0] + modes.precision[0].T) / 2
    state.coefficients[:] = priors.coefficient_mean
    return state


def _positive_root(a: np.ndarray, b: np.ndarray, c: np.ndarray | float) -> np.ndarray:
    """Maximise ``c log x + b x - a x² / 2``."""
    return (b + np.sqrt(b * b + 4 * a * c)) / (2 * a)


def _em_step(modes: Modes, covariance: np.ndarray, days: Days, priors: ReceptorPriors) -> None:
    loadings, variances, precision, _ = modes
    free, count, sources = days.free[:-1], days.outcome.size, days.free.shape[1]
    prior_precision, prior_mean = priors.loading_precision[0], priors.loading_mean[0]
    weights = loadings / variances[..., None]
    uncertainty = np.linalg.inv(precision + weights.mT @ loadings)
    predictor = weights @ uncertainty
    with_species = covariance @ predictor
    moments = predictor.mT @ with_species + uncertainty
    for k in range(sources):
        own = moments[:, k, k, None]
        others = (loadings @ moments[..., k, None])[..., 0] - own * loadings[..., k]
        linear = count / variances * (with_species[..., k] - others) + prior_precision * prior_mean
        curvature = count / variances * own + prior_precision
        loadings[..., k] = free[:, k] * _positive_root(curvature, linear, 1.0)
    errors = np.diag(covariance) + (loadings * (loadings @ moments - 2 * with_species)).sum(axis=-1)
    variances[:] = (count * errors / 2 + priors.variance_scale) / (
        count / 2 + priors.variance_shape
    )
    precision[:] = np.linalg.inv(count * moments + np.eye(sources))
    precision *= count + priors.wishart_degrees
    # Only the priors set each source's scale, which EM alone would take an age to find.
    scale = _positive_root(
        prior_precision * (loadings**2).sum(axis=1) + np.diagonal(precision, axis1=1, axis2=2),
        prior_precision * prior_mean * loadings.sum(axis=1),
        free.sum(axis=0) + priors.wishart_degrees,
    )
    loadings *= scale[:, None]
    precision *= scale[:, None] * scale[..., None]


def _species_covariance(
    loadings: np.ndarray, variances: np.ndarray, precision: np.ndarray
) -> np.ndarray:
    errors = variances[..., None] * np.eye(variances.shape[-1])
    return loadings @ np.linalg.solve(precision, loadings.mT) + errors


def _log_height(
    modes: Modes, covariance: np.ndarray, days: Days, priors: ReceptorPriors
) -> np.ndarray:
    implied, entries = _species_covariance(*modes[:3]), modes.loadings[:, days.free[:-1]]
    misfit = np.linalg.slogdet(implied)[1] + (np.linalg.inv(implied) * covariance).sum(axis=(1, 2))
    gaps, variances = entries - priors.loading_mean[0], modes.variances
    return (
        -days.outcome.size / 2 * misfit
        + (np.log(entries) - priors.loading_precision[0] * gaps**2 / 2).sum(axis=1)
        - (priors.variance_shape * np.log(variances) + priors.variance_scale / variances).sum(
            axis=1
        )
        + priors.wishart_degrees / 2 * np.linalg.slogdet(modes.precision)[1]
        - np.trace(modes.precision, axis1=1, axis2=2) / 2
    )


def _log_width(
    loadings: np.ndarray,
    variances: np.ndarray,
    precision: np.ndarray,
    days: Days,
    priors: ReceptorPriors,
) -> float:
    """Return a mode's log volume, from Fisher's information and roughly the priors' curvature."""
    (j, k), (a, b) = np.nonzero(days.free[:-1]), np.tril_indices(len(precision))
    omega, unit = np.linalg.inv(precision), np.eye(variances.size)
    whitened = loadings @ np.linalg.cholesky(omega)
    # Each parameter changes the species' covariance by u v' + v u'.
    u = np.hstack([unit[:, j] * loadings[j, k], unit, whitened[:, a]])
    v = np.hstack([(loadings @ omega)[:, k], unit * variances / 2, whitened[:, b]])
    inverse = np.linalg.inv(_species_covariance(loadings, variances, precision))
    mixed = u.T @ inverse @ v
    information = days.outcome.size * ((u.T @ inverse @ u) * (v.T @ inverse @ v) + mixed * mixed.T)
    of_priors = np.r_[
        1 + priors.loading_precision[0] * loadings[j, k] ** 2,
        priors.variance_shape + priors.variance_scale / variances,
        priors.wishart_degrees * (1 + (a == b)),
    ]
    return -np.linalg.slogdet(information + np.diag(of_priors))[1] / 2
