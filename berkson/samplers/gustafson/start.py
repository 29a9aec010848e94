"""Where chains start, and a first guess at the posterior's shape."""

import numpy as np

from berkson.models.linear_model import ABSENT, ERROR, INVERSE_GAMMA, RESIDUAL, LinearModel
from berkson.samplers.gustafson.gibbs import given_measurements

_NEWTON_STEPS = 8
_LEAST_RELIABILITY = 0.2
_DISPERSION = 2.0


def rough_posterior(data: LinearModel) -> tuple[np.ndarray, np.ndarray]:
    """Return a point from regression calibration, and rows that are about one SD in any direction.

    The rows leave alone the variances that are not parameters.
    """
    seen, rows = data.seen > 0, data.outcome.size
    point, root = np.zeros(data.prior_sd.size + 3), np.zeros((data.prior_sd.size + 3,) * 2)
    alpha = slice(point.size - 3 - len(data.design), point.size - 3)
    design, best = data.design[:, seen], data.best[seen]
    total = best.var() or 1.0
    for _ in range(2):
        point[alpha], root[alpha, alpha] = _fit(data, alpha, design, best, 1 / total)
        total = np.mean((best - point[alpha] @ design) ** 2)

    freedom, error = np.array([rows, data.error_sums[0], seen.sum()]), 1.0
    if data.variance_kinds[ERROR] != ABSENT:
        shape, scale = data.variance_priors[ERROR]
        if data.variance_kinds[ERROR] != INVERSE_GAMMA:
            shape, scale = 0.5, min(scale**2, total / 2) / 2
        freedom[ERROR] += 2 * shape
        error = (data.error_sums[1] + 2 * scale) / freedom[ERROR]
    spread = max(total - error * np.median(data.noise[seen]), _LEAST_RELIABILITY * total)
    point[-2:] = np.log([error, spread])

    mean, _ = given_measurements(data, point, point[alpha] @ data.design)
    columns = np.vstack([data.effects * mean, data.covariates])
    own, eta = slice(len(columns)), np.zeros(rows)
    residual = data.outcome.var()
    for _ in range(_NEWTON_STEPS):
        values, weight = data.outcome, 1 / residual
        if data.trials.size:
            risk = 1 / (1 + np.exp(-np.clip(eta, -8, 8)))
            weight = data.trials * risk * (1 - risk)
            values = np.clip(eta, -8, 8) + (values - data.trials * risk) / np.maximum(weight, 1e-9)
        point[own], root[own, own] = _fit(data, own, columns, values, weight)
        eta = point[own] @ columns
        residual = max(np.mean((data.outcome - eta) ** 2), 1e-12 * data.outcome.var())
    point[RESIDUAL - 3] = 0.0 if data.trials.size else np.log(residual)
    root[-3:, -3:] = np.diag(np.sqrt(2 / (freedom + 8)))
    return point, root[np.append(data.prior_sd > 0, data.variance_kinds != ABSENT)]


def _fit(
    data: LinearModel,
    place: slice,
    columns: np.ndarray,
    values: np.ndarray,
    weight: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of a weighted regression's posterior, and rows that span its covariance."""
    mean, sd, scale = data.prior_mean[place], data.prior_sd[place], np.sqrt(weight)
    orthogonal, triangle = np.linalg.qr(np.vstack([(columns * scale).T, np.diag(1 / sd)]))
    inverse = np.linalg.inv(triangle)
    return inverse @ (np.append(values * scale, mean / sd) @ orthogonal), inverse.T


def dispersed_point(centre: np.ndarray, axes: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return a start that is more scattered than the rough posterior."""
    return centre + _DISPERSION * rng.standard_normal(len(axes)) @ axes
