"""The full conditionals for a Gaussian outcome (Gustafson 2004, section 4.11.1).

As printed, that of x omits the exposure model, that of the residual variance has the wrong matrix,
and the replicate design's error variance lacks a half on its sums of squares. The coefficients
have normal priors here, of which the book's flat ones are the limit. `true` is (row,).
"""

import numpy as np

from berkson.models.linear_model import (
    ABSENT,
    ERROR,
    EXPOSURE,
    HALF_CAUCHY,
    RESIDUAL,
    LinearModel,
    places,
)


def predictors(data: LinearModel, point: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each row's slope, the rest of its eta, and its mean under the exposure model."""
    at = places(data)
    slope = point[: len(data.effects)] @ data.effects
    return slope, point[at["beta"]] @ data.covariates, point[at["alpha"]] @ data.design


def given_measurements(
    data: LinearModel, point: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean and variance of each true exposure given all but the outcome."""
    _, error, spread = np.exp(point[-3:])
    noise = error * data.noise
    shrinkage = np.where(data.seen, noise / (noise + spread), 1.0)
    return data.best + shrinkage * (expected - data.best), shrinkage * spread


def draw_true(data: LinearModel, point: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return new true exposures. Those that are known come back unchanged."""
    slope, base, expected = predictors(data, point)
    mean, variance = given_measurements(data, point, expected)
    residual = np.exp(point[RESIDUAL - 3])
    share = variance / (residual + slope**2 * variance)
    mean += share * slope * (data.outcome - base - slope * mean)
    return mean + np.sqrt(share * residual) * rng.standard_normal(mean.size)


def update_coefficients(
    data: LinearModel, point: np.ndarray, true: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw the slope, the modifiers and beta together."""
    columns = np.vstack([data.effects * true, data.covariates])
    _regress(data, point, slice(len(columns)), columns, data.outcome, RESIDUAL, rng)


def update_exposure_model(
    data: LinearModel, point: np.ndarray, true: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw alpha."""
    place = slice(point.size - 3 - len(data.design), point.size - 3)
    _regress(data, point, place, data.design, true, EXPOSURE, rng)


def _regress(
    data: LinearModel,
    point: np.ndarray,
    place: slice,
    columns: np.ndarray,
    values: np.ndarray,
    variance: int,
    rng: np.random.Generator,
) -> None:
    weight, prior = np.exp(-point[variance - 3]), data.prior_sd[place] ** -2.0
    root = np.linalg.cholesky(weight * columns @ columns.T + np.diag(prior))
    whitened = np.linalg.solve(root, weight * columns @ values + prior * data.prior_mean[place])
    point[place] = np.linalg.solve(root.T, whitened + rng.standard_normal(prior.size))


def update_variances(
    data: LinearModel, point: np.ndarray, true: np.ndarray, rng: np.random.Generator
) -> None:
    """Draw the variances, which are independent given everything else."""
    slope, base, expected = predictors(data, point)
    noisy = data.seen * data.noise > 0
    errors = (data.best - true)[noisy] ** 2 / data.noise[noisy]
    sums = {
        RESIDUAL: (true.size, np.sum((data.outcome - base - slope * true) ** 2)),
        ERROR: (data.error_sums[0] + errors.size, data.error_sums[1] + errors.sum()),
        EXPOSURE: (true.size, np.sum((true - expected) ** 2)),
    }
    for j, (freedom, squares) in sums.items():
        shape, scale = data.variance_priors[j]
        if data.variance_kinds[j] == HALF_CAUCHY:
            # Its square is InverseGamma(1/2, a), mixed over a gamma a that is drawn afresh.
            shape, scale = 0.5, rng.exponential() / (np.exp(-point[j - 3]) + scale**-2)
        if data.variance_kinds[j] != ABSENT:
            point[j - 3] = np.log((scale + squares / 2) / rng.gamma(shape + freedom / 2))
