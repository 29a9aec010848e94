"""Gauss-Hermite quadrature over many standard normal errors, each with nodes of its own."""

import math
from collections.abc import Callable

import numpy as np
from scipy.special import roots_hermitenorm

_MOST_MOVES = 30
# Nodes stay put while the mean and log SD that they find are this near their own. Nearby points
# then share one smooth function, whose gradient is exact and can be differenced.
_MEAN_SLACK, _SD_SLACK = 0.3, 0.15
# A distribution that falls between two nodes looks narrower than it is.
_LEAST_SHRINKAGE = 1 / 3
_FAR_OFF = 2.0
_REVERSAL = 0.01
_IMPOSSIBLE = -1e200


class AdaptiveRule:
    """Nodes that follow each error's mean and SD given the outcomes (Naylor and Smith 1982)."""

    def __init__(self, nodes: int, errors: int) -> None:
        standard, weights = roots_hermitenorm(nodes)
        standard, weights = standard[weights > 1e-300], weights[weights > 1e-300]
        self._standard, self._powers = standard[:, None], np.stack([standard, standard**2])
        self._log_weights = (np.log(weights / math.sqrt(math.tau)) + standard**2 / 2)[:, None]
        self._centre, self._scale = np.zeros(errors), np.ones(errors)

    def integrate(
        self, log_likelihood: Callable[[np.ndarray], np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each error's log mean likelihood, the nodes, and their shares of that mean.

        `log_likelihood` maps nodes, one column an error, to an array of the same shape.
        """
        centre, scale = self._centre, self._scale
        pace, last = np.ones((2, centre.size)), np.zeros((2, centre.size))
        for _ in range(_MOST_MOVES):
            nodes = centre + scale * self._standard
            terms = np.fmax(log_likelihood(nodes), _IMPOSSIBLE) + self._log_weights - nodes**2 / 2
            top = terms.max(axis=0)
            shares = np.exp(terms - top)
            total = shares.sum(axis=0)
            shares /= total
            log_mean = top + np.log(total * scale)
            if len(nodes) == 1:
                break
            mean, square = self._powers @ shares
            sd = np.sqrt(np.maximum(square - mean**2, _LEAST_SHRINKAGE**2))
            # Where nothing is possible there is nothing to follow.
            lost = top < _IMPOSSIBLE / 2
            mean[lost], sd[lost] = 0.0, 1.0
            if np.abs(mean).max() < _MEAN_SLACK and np.abs(np.log(sd)).max() < _SD_SLACK:
                self._centre, self._scale = centre, scale
                break
            # Nodes that have yet to reach the distribution must not shrink.
            move = np.stack(
                [mean, np.log(np.where(np.abs(mean) > _FAR_OFF, np.maximum(sd, 1), sd))]
            )
            # Nodes would swing for ever between two peaks, so a marked reversal slows them.
            pace[move * last < -_REVERSAL] /= 2
            shift, growth = pace * (last := move)
            centre, scale = centre + scale * shift, scale * np.exp(growth)
        else:
            if self._centre.any():  # a wild point may have left them too far off to come back
                self._centre, self._scale = np.zeros(centre.size), np.ones(centre.size)
                return self.integrate(log_likelihood)
        return log_mean, nodes, shares
