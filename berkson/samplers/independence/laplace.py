"""A normal approximation to the posterior under each realization."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from berkson.engine.posterior import Posterior

_MOST_STEPS = 100
# In standard errors. It is wide so that a kink in a prior is not taken for a sharp peak.
_DIFFERENCE = 0.3
_LEAST_CURVATURE = 0.1
_STEP_LENGTHS = 2.0 ** np.arange(1, -9, -1)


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

    def under(dose: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        return lambda positions: posterior(positions, dose[None]).log_density

    central = _climb(under(mean_dose), posterior.coordinates.start, posterior.coordinates.scale)
    if len(posterior.doses) == 1:
        return [central]
    return [_climb(under(dose), central.position, central.scale) for dose in posterior.doses]


@cache
def _stencil(size: int) -> np.ndarray:
    """Return the centre, a step up and a step down each axis, and a step up each pair of axes."""
    axes, (first, second) = np.eye(size), np.triu_indices(size, 1)
    return _DIFFERENCE * np.vstack([np.zeros(size), axes, -axes, axes[first] + axes[second]])


def _climb(
    log_density: Callable[[np.ndarray], np.ndarray], position: np.ndarray, scale: np.ndarray
) -> Peak:
    """Take Newton's steps by differences. The top is only a proposal's, so it may be rough."""
    size, top = position.size, -np.inf
    first, second = np.triu_indices(size, 1)
    for _ in range(_MOST_STEPS):
        found = log_density(position + _stencil(size) @ scale.T)
        if not np.isfinite(found).all():
            scale = scale / 4
            continue
        top = found[0]
        up, down, pairs = np.split(found[1:] - top, [size, 2 * size])
        hessian = np.diag(up + down)
        hessian[first, second] = hessian[second, first] = pairs - up[first] - up[second]
        curvatures, vectors = np.linalg.eigh(-hessian / _DIFFERENCE**2)
        whitening = vectors / np.sqrt(np.maximum(np.abs(curvatures), _LEAST_CURVATURE))
        scale, step = scale @ whitening, (up - down) / (2 * _DIFFERENCE) @ whitening
        settled = np.all((curvatures > 0.5) & (curvatures < 2))
        if settled and step @ step < 0.25:
            return Peak(position + scale @ step, scale, top + step @ step / 2)
        trials = position + np.outer(_STEP_LENGTHS, scale @ step)
        heights = log_density(trials)
        if heights.max() > top:
            position, top = trials[heights.argmax()], heights.max()
        elif settled:
            break
    return Peak(position, scale, top)
