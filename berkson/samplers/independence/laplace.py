"""A normal approximation to the posterior under each realization."""

from functools import cache
from typing import NamedTuple

import numpy as np

from berkson.engine.posterior import Posterior
from berkson.numerics.information import Information
from berkson.numerics.maximiser import Maximum, maximise
from berkson.numerics.space import Block, Space
from berkson.numerics.target import HOPELESS, Evaluation, Target

_MOST_SHRINKINGS = 20
# In standard errors. It is wide so that a kink in a prior is not taken for a sharp peak.
_DIFFERENCE = 0.3
_LEAST_CURVATURE = 0.1
_TOLERANCE = 0.25  # the top is only a proposal's, so it may be rough


class Peak(NamedTuple):
    """The top of a density."""

    position: np.ndarray
    scale: np.ndarray  # its columns are independent changes of one standard error
    log_density: float

    @property
    def log_mass(self) -> float:
        """Laplace's approximation, up to a constant."""
        return self.log_density + np.linalg.slogdet(self.scale)[1]


def realization_peaks(posterior: Posterior, mean_dose: np.ndarray) -> list[Peak]:
    """Climb under each realization in turn, from the top under the mean dose."""
    start, scale = posterior.coordinates.start, posterior.coordinates.scale
    central = _Differenced(posterior, mean_dose, start, scale).peak()
    if len(posterior.doses) == 1:
        return [central]
    near = central.position, central.scale
    return [_Differenced(posterior, dose, *near).peak() for dose in posterior.doses]


@cache
def _stencil(size: int) -> np.ndarray:
    """Return the centre, a step up and a step down each axis, and a step up each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return _DIFFERENCE * np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


class _Differenced(Target):
    """The posterior under one set of doses, with both derivatives from one batch of values."""

    def __init__(
        self, posterior: Posterior, dose: np.ndarray, origin: np.ndarray, scale: np.ndarray
    ) -> None:
        self._posterior, self._dose, self._origin, self._scale = posterior, dose, origin, scale
        self.space = _plain_space(origin.size)
        self._axes = np.eye(origin.size)  # of the stencil: about a standard error each

    def peak(self) -> Peak:
        best = maximise(self, Maximum(self.space.start), tolerance=_TOLERANCE)
        position = self._origin + self._scale @ best.point
        if best.information is None:
            return Peak(position, self._scale, -np.inf)
        root = np.linalg.cholesky(np.linalg.inv(best.information.common))
        return Peak(position, self._scale @ root, best.value)

    def derivatives(self, point: np.ndarray) -> Evaluation:
        size, axes, rescaled = point.size, self._axes, False
        first, second = np.triu_indices(size, 1)
        for _ in range(_MOST_SHRINKINGS):
            positions = self._origin + (point + _stencil(size) @ axes.T) @ self._scale.T
            found = self._posterior(positions, self._dose[None]).log_density
            if not found[0] > HOPELESS:
                break
            if not np.isfinite(found).all():
                axes = axes / 4
                continue
            up, down, pairs = np.split(found[1:] - found[0], [size, 2 * size])
            hessian = np.diag(up + down)
            hessian[first, second] = hessian[second, first] = pairs - up[first] - up[second]
            curvatures, vectors = np.linalg.eigh(-hessian / _DIFFERENCE**2)
            gradient = np.linalg.solve(axes.T, (up - down) / (2 * _DIFFERENCE))
            axes = axes @ vectors / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
            if rescaled or np.all((curvatures > 0.5) & (curvatures < 2)):
                self._axes, inverse = axes, np.linalg.inv(axes)
                return Evaluation(found[0], gradient, Information(inverse.T @ inverse))
            rescaled = True
        return Evaluation(HOPELESS, np.zeros(size))


@cache
def _plain_space(size: int) -> Space:
    return Space([Block("position", [str(k) for k in range(size)], (size,), 0.0, 1.0)])
