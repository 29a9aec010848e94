"""Newton's method with bounds, in time linear in the number of strata."""

from typing import NamedTuple, Protocol

import numpy as np

from berkson.fit.likelihood.problem import StandardForm

_MOST_STEPS, _MOST_HALVINGS = 200, 40
_LEAST_CURVATURE = 1e-10
# A gain this small can be hidden by rounding or by quadrature error.
_UNMEASURABLE_GAIN = 1e-4


class Derivatives(NamedTuple):
    """A log-likelihood at a point. No second derivative links two strata."""

    value: float
    gradient: np.ndarray  # by the coefficients and the excess
    hessian: np.ndarray
    stratum_gradient: np.ndarray = np.zeros((0, 2))  # by each (mu, sigma2)
    stratum_hessian: np.ndarray = np.zeros((0, 2, 2))
    cross: np.ndarray = np.zeros((0, 2, 0))


class Likelihood(Protocol):
    """A log-likelihood as a function of a point."""

    form: StandardForm

    def __call__(self, point: np.ndarray) -> Derivatives:
        """Evaluate it."""


class Maximum(NamedTuple):
    """Where a search ended."""

    point: np.ndarray
    derivatives: Derivatives
    value: float  # includes the gain that one more step would bring
    converged: bool

    @property
    def excess(self) -> float:
        """The excess at this point."""
        return float(self.point[self.derivatives.gradient.size - 1])

    @property
    def strata(self) -> np.ndarray:
        """Each stratum's (mu, sigma2) at this point."""
        return self.point[self.derivatives.gradient.size :].reshape(-1, 2)


class Reduced(NamedTuple):
    """The quadratic approximation, maximised over the strata's parameters."""

    gradient: np.ndarray
    information: np.ndarray
    stratum_inverse: np.ndarray  # inverse information within each stratum
    response: np.ndarray  # how each stratum's best parameters move with the others


def eliminate_strata(derivatives: Derivatives, free: np.ndarray) -> Reduced:
    """Take the Schur complement over the strata's parameters that are marked `free`."""
    both_free = free[:, :, None] & free[:, None, :]
    blocks = np.where(both_free, -derivatives.stratum_hessian, np.eye(2))
    inverse = positive_inverse(blocks) * both_free
    response = inverse @ derivatives.cross
    return Reduced(
        derivatives.gradient + np.einsum("sij,si->j", response, derivatives.stratum_gradient),
        -derivatives.hessian - np.einsum("sij,sik->jk", derivatives.cross, response),
        inverse,
        response,
    )


def positive_inverse(matrices: np.ndarray) -> np.ndarray:
    """Invert symmetric matrices with their eigenvalues made positive, so that steps go uphill."""
    scale = np.maximum(np.abs(matrices.diagonal(axis1=-2, axis2=-1)), 1.0)[..., None] ** -0.5
    values, vectors = np.linalg.eigh(scale * matrices * scale.mT)
    vectors *= scale
    return (vectors / np.maximum(np.abs(values), _LEAST_CURVATURE)[..., None, :]) @ vectors.mT


def newton_step(
    point: np.ndarray, derivatives: Derivatives, largest_excess: float, hold_excess: bool = False
) -> tuple[np.ndarray, float]:
    """Return the step, with parameters that press on a bound held, and the gain it promises."""
    gradient, information, size = (
        derivatives.gradient,
        -derivatives.hessian,
        derivatives.gradient.size,
    )
    by_stratum = derivatives.stratum_gradient
    if by_stratum.size:
        free = np.ones(by_stratum.shape, bool)
        free[:, 1] = (point[size + 1 :: 2] > 0) | (by_stratum[:, 1] > 0)
        gradient, information, inverse, response = eliminate_strata(derivatives, free)
    excess, push = point[size - 1], gradient[-1]
    held = hold_excess or (excess <= 0 and push <= 0) or (excess >= largest_excess and push >= 0)
    moving = size - int(held)
    step = np.zeros(point.size)
    step[:moving] = positive_inverse(information[:moving, :moving]) @ gradient[:moving]
    gain = step[:size] @ derivatives.gradient
    if by_stratum.size:
        step[size:] = ((inverse @ by_stratum[..., None])[..., 0] + response @ step[:size]).ravel()
        gain += step[size:] @ by_stratum.ravel()
    return step, float(gain) / 2


def maximise(
    likelihood: Likelihood,
    start: np.ndarray,
    *,
    excess: float | None = None,
    tolerance: float = 1e-11,
) -> Maximum:
    """Climb from `start` until less than `tolerance` is left to gain. `excess` holds it fixed."""
    form = likelihood.form
    last, largest = len(form.coefficients), form.largest_excess
    point = start.copy()
    if excess is not None:
        point[last] = excess
    here = likelihood(point)
    for _ in range(_MOST_STEPS):
        step, gain = newton_step(point, here, largest, excess is not None)
        if gain < tolerance:
            return Maximum(point, here, here.value + gain, True)
        # Where the surface is nearly flat, Newton's step can be absurdly long.
        length, limit = np.abs(step[:last]).max(), 2 + np.abs(point[:last]).max()
        if length > limit:
            step *= limit / length
        slack = _UNMEASURABLE_GAIN if gain < _UNMEASURABLE_GAIN else 0.0
        for _ in range(_MOST_HALVINGS):
            trial = point + step
            trial[last] = min(max(trial[last], 0.0), largest)
            trial[last + 2 :: 2] = np.maximum(trial[last + 2 :: 2], 0.0)
            there = likelihood(trial)
            if there.value > here.value - slack:
                break
            step /= 2
        else:
            break
        point, here = trial, there
    return Maximum(point, here, here.value, False)
