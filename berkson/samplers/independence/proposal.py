"""A mixture of multivariate t distributions, adapted to a posterior by importance sampling."""

import math
from collections.abc import Generator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, softmax

from berkson.engine.posterior import Posterior, joined
from berkson.numerics.array_math import chunks, log_sum_exp
from berkson.samplers.independence.laplace import Peak

_ROUNDS, _LEAST_ROUND, _EM_STEPS, _MOST_COMPONENTS = 12, 200, 6, 8
# Wide components with heavy tails keep the chain from sticking where the rest are too thin: one
# around each of the rest, and one around them all.
_SHARES, _WIDE_SCALE, _WIDE_FREEDOM = (0.82, 0.12, 0.06), 1.5, 3.0
# The realizations' peaks always keep this share, so that adaptation cannot lose one.
_LEAST_PEAK_SHARE = 0.1


@dataclass(frozen=True)
class Mixture:
    """Each field has a row for each component."""

    weights: np.ndarray
    centres: np.ndarray
    scales: np.ndarray  # times its transpose, the component's scale matrix
    freedom: np.ndarray

    def draw(self, count: int, rng: np.random.Generator) -> np.ndarray:
        """Return rows of positions."""
        which = np.searchsorted(self.weights.cumsum()[:-1], rng.random(count))
        normal = rng.standard_normal((count, self.centres.shape[1], 1))
        stretch = np.sqrt(self.freedom[which] / rng.chisquare(self.freedom[which]))
        return self.centres[which] + (self.scales[which] @ normal)[..., 0] * stretch[:, None]

    def log_density(self, positions: np.ndarray) -> np.ndarray:
        """Return the log density at each row."""
        parts = (positions[some] for some in chunks(len(positions), self.centres.size))
        return np.concatenate([log_sum_exp(self.terms(part)[0], 0)[0] for part in parts])

    def terms(self, positions: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each component's weighted log density, and its squared distance, by position."""
        inverses, constants = self._prepared
        distance = ((inverses @ (positions.T - self.centres[..., None])) ** 2).sum(axis=1)
        freedom = self.freedom[:, None]
        power = (freedom + positions.shape[1]) / 2
        return constants[:, None] - power * np.log1p(distance / freedom), distance

    @cached_property
    def _prepared(self) -> tuple[np.ndarray, np.ndarray]:
        half, size = self.freedom / 2, self.centres.shape[1]
        constants = gammaln(half + size / 2) - gammaln(half) - size / 2 * np.log(math.tau * half)
        constants += np.log(self.weights) - np.linalg.slogdet(self.scales)[1]
        return np.linalg.inv(self.scales), constants

    @property
    def within(self) -> np.ndarray:
        """The components' mean scale matrix."""
        return np.tensordot(self.weights, self.scales @ self.scales.mT, 1)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean, and the covariance that it would have if the components were normal."""
        mean = self.weights @ self.centres
        return mean, self.within + (self.centres - mean).T * self.weights @ (self.centres - mean)


def _components(weights: np.ndarray, centres: np.ndarray, scales: np.ndarray) -> Mixture:
    """Give components tails as heavy as costs little in this many dimensions."""
    freedom = np.full(len(weights), 8.0 + 2 * centres.shape[1])
    return Mixture(weights / weights.sum(), centres, scales, freedom)


def _blend(shares: Sequence[float], parts: Sequence[Mixture]) -> Mixture:
    return Mixture(
        np.concatenate([share * part.weights for share, part in zip(shares, parts, strict=True)]),
        np.concatenate([part.centres for part in parts]),
        np.concatenate([part.scales for part in parts]),
        np.concatenate([part.freedom for part in parts]),
    )


def _defended(mixture: Mixture) -> Mixture:
    mean, covariance = mixture.moments()
    whole = _components(np.ones(1), mean[None], np.linalg.cholesky(covariance)[None])
    wide = [
        replace(
            part,
            scales=_WIDE_SCALE * part.scales,
            freedom=np.full_like(part.freedom, _WIDE_FREEDOM),
        )
        for part in (mixture, whole)
    ]
    return _blend(_SHARES, [mixture, *wide])


def adapt(
    posterior: Posterior, peaks: list[Peak], evaluations: int, rng: np.random.Generator
) -> Generator[float, None, tuple[Mixture, np.ndarray, np.ndarray]]:
    """Yield the share done. Return a proposal, and its pilot positions with their log weights.

    Each round draws from the last round's proposal, and weights every position so far against the
    mean of all the proposals, as in adaptive multiple importance sampling.
    """
    mass = softmax([peak.log_mass for peak in peaks])
    kept = np.flatnonzero(mass > 1e-9)
    centres, scales = (np.array([peaks[k][field] for k in kept]) for field in (0, 1))
    laplace = _components(mass[kept], centres, scales)
    rounds = min(_ROUNDS, max(1, evaluations // _LEAST_ROUND))
    proposals, seen = [_defended(laplace)], []
    densities = np.empty((0, 0))  # by proposal and position
    for done in range(rounds):
        fresh = proposals[-1].draw(evaluations // rounds, rng)
        for some in chunks(len(fresh), 1, 50):
            # The weights of the realizations would take much memory, and are not needed yet.
            seen.append(posterior(fresh[some])._replace(weight=np.empty((len(fresh[some]), 0))))
            yield (done + min(some.stop / len(fresh), 1)) / rounds
        pilot = joined(*seen)
        earlier = [proposal.log_density(fresh) for proposal in proposals[:-1]]
        densities = np.hstack([densities, np.reshape(earlier, (-1, len(fresh)))])
        densities = np.vstack([densities, proposals[-1].log_density(pilot.positions)])
        log_weight = pilot.log_density - log_sum_exp(densities, 0)[0]
        proposals.append(_defended(_refit(laplace, pilot.positions, log_weight)))
    return proposals[-1], pilot.positions, log_weight


def _refit(laplace: Mixture, positions: np.ndarray, log_weight: np.ndarray) -> Mixture:
    """Add components to the peaks by weighted EM, as many as the weights can support."""
    weight = softmax(log_weight)
    weight = np.minimum(weight, np.sort(weight)[-math.isqrt(weight.size) // 3 - 1] + 1e-300)
    positions, weight = positions[weight > 1e-300], weight[weight > 1e-300]
    weight = weight * weight.sum() / (weight @ weight)  # they add up to their effective number
    effective, size = weight.sum(), positions.shape[1]
    if effective < size + 2:
        return laplace
    mean = weight @ positions / effective
    scatter = (positions - mean).T * weight @ (positions - mean)
    pooled = (scatter + size * laplace.moments()[1]) / (effective + size)
    count = int(np.clip(effective / (size * (size + 3) + 30), 1, _MOST_COMPONENTS))

    # They start spread along the effect, with which the posterior's shape changes most.
    centres = mean + np.outer(np.arange(count) - (count - 1) / 2, pooled[0] / pooled[0, 0] ** 0.5)
    free = _components(np.ones(count), centres, np.tile(np.linalg.cholesky(pooled), (count, 1, 1)))
    of_peaks, share = laplace.log_density(positions), 0.5
    for _ in range(_EM_STEPS):
        terms, distance = free.terms(positions)
        terms = np.vstack([terms + math.log(1 - share), of_peaks + math.log(share)])
        belonging = softmax(terms, axis=0) * weight
        share = float(np.clip(belonging[-1].sum() / effective, _LEAST_PEAK_SHARE, 0.9))
        members = belonging[:-1].sum(axis=1) + 1
        freedom = free.freedom[:, None]
        pull = belonging[:-1] * (freedom + size) / (freedom + distance)
        centres = (pull @ positions + mean) / (pull.sum(axis=1, keepdims=True) + 1)
        offsets = positions.T - centres[..., None]
        scatters = (offsets * pull[:, None]) @ offsets.mT + size * pooled
        scales = np.linalg.cholesky(scatters / (members + size - 1)[:, None, None])
        free = _components(members, centres, scales)
    return _blend([share, 1 - share], [laplace, free])
