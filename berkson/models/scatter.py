"""Each row's own error about its mean exposure, over which a relative risk is averaged.

That is exact for a rate, and for the odds of a rare disease whoever is sampled. A `Scatter` states
the error, and an `Average` is a rule of a few nodes that takes one response's mean over it.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self, override

import numpy as np

from berkson.numerics.array_math import Numeric, chunks, largest, namespace

_SPACING, _REACH = 0.25, 7.0  # of the lattice from which a normal error is drawn, in SDs
_DEGENERATE = 1e-9


@dataclass(frozen=True, eq=False)
class Average:
    """The weighted sum of the excess at some nodes. Each node and weight has an entry a row."""

    nodes: Sequence[Numeric]  # factors of the mean exposure, or shifts
    weights: Sequence[Numeric]
    multiplicative: bool

    def exposures(self, mean: Numeric) -> list[Numeric]:
        """Return the exposure at each node."""
        return [mean * node if self.multiplicative else mean + node for node in self.nodes]

    def combine(self, excesses: Sequence[Numeric]) -> tuple[Numeric, Sequence[Numeric]]:
        """Return the mean excess, and its derivative by that at each node."""
        pairs = zip(self.weights, excesses, strict=True)
        return sum(weight * excess for weight, excess in pairs), self.weights

    def take(self, rows: np.ndarray) -> Self:
        """Return that of some of the rows, which may repeat."""
        nodes, weights = ([x[rows] for x in each] for each in (self.nodes, self.weights))
        return replace(self, nodes=nodes, weights=weights)


class _OfExponential(Average):
    """For an excess that is a log relative risk."""

    @override
    def combine(self, excesses: Sequence[Numeric]) -> tuple[Numeric, Sequence[Numeric]]:
        xp = namespace(*excesses)
        top = largest(xp.stack(excesses), 0)[0]
        terms = [w * xp.exp(x - top) for w, x in zip(self.weights, excesses, strict=True)]
        total = sum(terms)
        return top + xp.log(total), [term / total for term in terms]


class _OfLogNormal(Average):
    """For a log relative risk that is normal. The nodes are its mean, and one SD above."""

    @override
    def combine(self, excesses: Sequence[Numeric]) -> tuple[Numeric, Sequence[Numeric]]:
        sd = excesses[1] - excesses[0]
        return excesses[0] + sd**2 / 2, [1 - sd, sd]


def _of_polynomial(mean_square: Numeric) -> Average:
    """One node gives the mean of both a factor and its square, as the excess is 0 at dose 0."""
    return Average([mean_square], [1 / mean_square], multiplicative=True)


class Scatter(ABC):
    """Its factors have a mean of 1, or its shifts a mean of 0."""

    multiplicative: bool

    @abstractmethod
    def average(self, *, polynomial: bool, exponential: bool) -> Average | None:
        """Return the rule for a response, or None if that may have no mean."""

    @abstractmethod
    def support(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield (node, row) factors or shifts and their log weights, from which to draw one."""


@dataclass(frozen=True, eq=False)
class NormalScatter(Scatter):
    """Normal, or log-normal if multiplicative."""

    sd: Numeric
    multiplicative: bool

    @override
    def average(self, *, polynomial: bool, exponential: bool) -> Average | None:
        sd = self.sd
        if self.multiplicative:
            return _of_polynomial(namespace(sd).exp(sd**2)) if polynomial else None
        if exponential:
            return _OfLogNormal([0 * sd, sd], [], multiplicative=False)
        nodes, weights = np.polynomial.hermite_e.hermegauss(2 if polynomial else 9)
        weights /= weights.sum()
        return Average([z * sd for z in nodes], [w + 0 * sd for w in weights], multiplicative=False)

    @override
    def support(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        # Choosing a node of a randomly shifted lattice draws from the continuous distribution.
        lattice, shift = np.arange(-_REACH, _REACH, _SPACING)[:, None], rng.random(self.sd.size)
        for some in chunks(len(lattice), self.sd.size):
            z = lattice[some] + _SPACING * shift
            error = self.sd * z
            yield np.exp(error - self.sd**2 / 2) if self.multiplicative else error, -(z**2) / 2


@dataclass(frozen=True, eq=False)
class SampledScatter(Scatter):
    """That of realizations about some centres with the same mean. The axes are (set, row)."""

    sets: np.ndarray
    centres: np.ndarray
    multiplicative: bool

    def _errors(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield errors and weights. A factor is weighted by its centre, which makes its mean 1."""
        for some in chunks(*self.sets.shape):
            sets, centres = self.sets[some], self.centres[some]
            if self.multiplicative:
                factors = np.divide(sets, centres, out=np.ones(sets.shape), where=centres > 0)
                yield factors, centres + np.finfo(float).tiny ** 0.5
            else:
                yield sets - centres, np.ones(sets.shape)

    def _central_moments(self, highest: int) -> np.ndarray:
        sums = np.zeros((highest + 1, self.sets.shape[1]))
        for errors, terms in self._errors():
            errors = errors - float(self.multiplicative)
            for power in sums:
                power += terms.sum(axis=0)
                terms = terms * errors
        return sums / sums[0]

    @override
    def average(self, *, polynomial: bool, exponential: bool) -> Average:
        if polynomial and self.multiplicative:
            return _of_polynomial(1 + self._central_moments(2)[2])
        nodes, weights = _gauss_rule(self._central_moments(5))
        if self.multiplicative:
            nodes = np.maximum(1 + nodes, 0)
        kind = _OfExponential if exponential else Average
        return kind(list(nodes), list(weights), self.multiplicative)

    @override
    def support(self, rng: np.random.Generator) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        return ((errors, np.log(weights)) for errors, weights in self._errors())


def _gauss_rule(moments: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's three nodes and weights that match its central moments 0 to 5."""
    sd = np.sqrt(moments[2])
    varies = sd > 1e-50
    third, fourth, fifth = (varies * moments[k] / np.where(varies, sd, 1) ** k for k in (3, 4, 5))
    spread = fourth - third**2 - 1  # 0 if the row takes only two values
    spread = np.where(spread > _DEGENERATE * fourth, spread, 0.0)
    jacobi = np.zeros((sd.size, 3, 3))  # its lower triangle
    jacobi[:, 1, 0], jacobi[:, 1, 1], jacobi[:, 2, 1] = 1.0, third, np.sqrt(spread)
    jacobi[:, 2, 2] = (fifth - 2 * third * fourth + third**3) / np.where(spread > 0, spread, np.inf)
    nodes, vectors = np.linalg.eigh(jacobi)
    return nodes.T * sd, vectors[:, 0].T ** 2
