"""The likelihood at each row's expected exposure, and how its maximum answers to the true ones."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from enum import Enum, auto
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtri

from berkson.engine.accelerators import fastest
from berkson.engine.known_exposure import KnownExposure
from berkson.engine.mixture import realizations_of
from berkson.engine.regression import Regression
from berkson.models.exposures.latent import Latent, TrueExposure
from berkson.models.problem import Problem
from berkson.models.scatter import Scatter
from berkson.numerics.array_math import chunks
from berkson.numerics.space import Space, Values

# Yields equally likely sets of true exposures, a few at a time, by (set, row).
type Sets = Callable[[], Iterable[np.ndarray]]

_MOST_KEPT = 2 * 10**7  # numbers; more are drawn again each time that they are needed
_STEP = 1e-5
# A row at the floor would otherwise seem to hold all of the information.
_LEAST_RELATIVE_RISK = 0.05


class Errors(Enum):
    """Which errors an error model's sets carry. None has a common factor."""

    ALL = auto()  # those of the first stage's estimates too
    OF_EXPOSURE = auto()
    OWN_BERKSON = auto()


class Calibration(NamedTuple):
    """A likelihood that takes exposures as known, and what they may truly be."""

    likelihood: KnownExposure
    exposure: np.ndarray
    sets: Sets


def calibration(
    problem: Problem, sets: int, errors: Errors = Errors.ALL, *, averaged: bool = True
) -> Calibration:
    """Return the fit of expected exposures, whose theta may fall to their floor.

    The true exposures are the realizations, or else so many `sets` from the error model. If
    `averaged`, a curved relative risk is averaged over each row's error.
    """

    def regression(mean: np.ndarray, scatter: Scatter) -> Regression:
        known = problem.taking_as_known(mean, signed=True)
        predictor = known.predictor.averaged(scatter if averaged else None)
        return Regression.of(replace(known, predictor=predictor))

    measured, likelihood = problem.measured, fastest(KnownExposure, problem)
    if measured.has_realizations:
        given, mean = realizations_of(problem).given, problem.reported
        rows = regression(mean, realizations_of(problem).scatter_about_mean())
        return Calibration(
            likelihood(rows).at(mean), mean, lambda: (given[some] for some in chunks(*given.shape))
        )
    latent = calibration_latent(problem)
    values = latent.first_stage().fit()
    truth = latent.given(values)
    if errors is Errors.OWN_BERKSON:
        sd = measured.own_berkson_sd({})
        centre = truth.mean + truth.log * (truth.scatter().sd ** 2 - sd**2) / 2
        truth = TrueExposure(centre, 0 * sd, sd, truth.log)
        latent, values = Latent(truth), {}
    rows, latent = regression(truth.expectation(), truth.scatter()).in_standard_order(latent)
    mean = latent.given(values).expectation()
    draw = partial(_draw_sets, latent, values, sets, errors is Errors.ALL)
    kept = sets * mean.size <= _MOST_KEPT
    return Calibration(
        likelihood(rows).at(mean), mean, cache(lambda: list(draw())) if kept else draw
    )


def calibration_latent(problem: Problem) -> Latent:
    """Return the Latent, which a case-control study fits to its controls."""
    latent = problem.measured.latent()
    return latent.among(problem.outcome.values == 0) if problem.case_control else latent


def stratified_normals(count: int, width: int, rng: np.random.Generator) -> np.ndarray:
    """Return (count, width) standard normals, with each column at evenly spaced quantiles."""
    quantiles = ndtri((np.arange(count) + 0.5) / count)
    return rng.permuted(np.repeat(quantiles[:, None] / quantiles.std(), width, axis=1), axis=0)


def _draw_sets(
    latent: Latent, errors: Values, count: int, first_stage: bool
) -> Iterator[np.ndarray]:
    """Draw the same sets every time, as they stand in for an integral."""
    rng, rows = np.random.default_rng(0), latent.group.size
    shared = stratified_normals(count, int(latent.group.max()) + 1, rng)
    truths: Iterable[TrueExposure] = [latent.given(errors)] * count
    if first_stage and latent.blocks:
        space = Space(latent.blocks)
        normals = stratified_normals(count, len(space.names), rng)
        drawn = space.join(errors) + latent.first_stage().errors_of_fit(errors, normals)
        drawn = np.maximum(drawn, space.least)
        truths = (latent.given(space.split(values)) for values in drawn)
    each = zip(truths, shared, strict=True)
    for some in chunks(count, rows):
        part = [next(each) for _ in range(count)[some]]
        yield np.array([truth.at(u[latent.group], rng.standard_normal(rows)) for truth, u in part])


class Shifts(NamedTuple):
    """What each set of true exposures would do to the estimates, by (set, parameter).

    A relative risk is linear in the baseline and in the baseline times theta. So theta itself moves
    by ``linear / (1 + baseline)``.
    """

    linear: np.ndarray
    baseline: np.ndarray  # its relative change; 0 for a parameter that it does not divide

    def times(self, factor: np.ndarray | float) -> "Shifts":
        """Return both, scaled."""
        return Shifts(self.linear * factor, self.baseline * factor)


class Influence:
    """One step of Fisher scoring from a point, if the outcomes follow other exposures.

    Results have an entry for each of the predictor's parameters, in the user's units. The variance
    of `shifts` is the term that Stram et al. (2015) add to the inverse information.
    """

    def __init__(self, calibration: Calibration, point: np.ndarray) -> None:
        likelihood, self._exposure, self._sets = calibration
        space, self._predictor, self._outcome = likelihood.regression
        self._values = values = space.values(point)
        self._own = self._outcome.own_values(values)
        self._eta = self._predictor(values, self._exposure)
        self._excess = self._predictor.excess(values, self._exposure)
        # What turns a change in the excess into one in eta.
        self._factor = self._outcome.at_risk() * np.ones(self._eta.shape)
        if not self._predictor.additive:
            self._factor /= np.maximum(1 + self._excess, _LEAST_RELATIVE_RISK)

        slopes = np.array(list(self._slopes(space)))
        flat = slopes.reshape(len(slopes), -1)
        step = _STEP * self._outcome.scale / np.maximum(np.abs(flat).max(axis=1), 1e-100)
        change = (slopes.T * step).T
        falls = self._score(self._eta - change) - self._score(self._eta + change)
        weighted = falls.reshape(flat.shape) / (2 * step[:, None])
        information = weighted @ flat.T  # the expected one, which is positive far from the peak too
        sizes = np.sqrt(np.maximum(information.diagonal(), 1e-200))
        scaled = (information + information.T) / 2 / np.outer(sizes, sizes)
        self.covariance = np.linalg.pinv(scaled, 1e-9, hermitian=True) / np.outer(sizes, sizes)
        self._by_eta, self._by_score = self.covariance @ weighted, self.covariance @ flat
        self._baseline_by_eta = self._baseline_weights(space, flat)

    def _baseline_weights(self, space: Space, slopes: np.ndarray) -> np.ndarray:
        """Take the baseline's change as the cases' mean change in eta that is not the excess's."""
        predictor, weights = self._predictor, np.zeros(slopes.shape)
        if predictor.additive:
            return weights
        cases = self._outcome.case_counts(self._outcome.values)
        means = block_diag(*(cases / cases.sum(axis=1, keepdims=True)))
        excess = slice(space.layout["beta"].start if "beta" in space.layout else None)
        left = means - means @ slopes[excess].T @ self._by_eta[excess]
        for name in ("theta", "theta2") if predictor.response.polynomial else ("theta",):
            if name in space.layout:
                weights[space.layout[name]] = left
        return weights

    def _score(self, eta: np.ndarray) -> np.ndarray:
        return self._outcome.score(eta, *self._own)

    def _slopes(self, space: Space) -> Iterator[np.ndarray]:
        """Yield eta's derivative by each parameter."""
        natural, predictor = space.join(self._values), self._predictor
        for name in predictor.dimensions:
            evaluate = predictor if name == "beta" else predictor.excess
            for entry in range(space.common)[space.layout[name]]:
                step = space.sizes[entry] if name == "beta" else _STEP * space.sizes[entry]
                step += _STEP * abs(natural[entry])
                move = step * (np.arange(natural.size) == entry)
                up, down = (
                    evaluate(space.split(natural + x), self._exposure) for x in (move, -move)
                )
                yield (up - down) / (2 * step) * (1.0 if name == "beta" else self._factor)

    def shifts(self, *, with_own_errors: bool = True) -> Shifts:
        """Return how far each set would move the estimates from their mean.

        They are shrunk by whatever of their variance the likelihood has already: that of each
        row's own error, where a row is a person. Without `with_own_errors`, that is every row's.
        """
        plain, parts = self._predictor.unaveraged(), []
        rows, weights = self._exposure.size, np.vstack([self._by_eta, self._baseline_by_eta]).T
        mean, square = np.zeros((2, rows))
        mean_change, product = np.zeros((2, self._eta.size // rows, rows))
        for sets in self._sets():
            change = (plain.excess(self._values, sets) - self._excess) * self._factor
            parts.append(change.reshape(len(sets), -1) @ weights)
            change, error = change.reshape(len(sets), -1, rows), sets - self._exposure
            mean += error.sum(axis=0)
            square += np.einsum("kr,kr->r", error, error)
            mean_change += change.sum(axis=0)
            product += np.einsum("kcr,kr->cr", change, error)
        both = np.concatenate(parts)
        shifts, baseline = np.hsplit(both - both.mean(axis=0), 2)
        spread = np.maximum(square - mean**2 / len(shifts), 0)
        by_row = product - mean_change * mean / len(shifts)
        by_row /= np.sqrt(np.where(spread > 1e-20 * square, spread, np.inf))
        own = np.einsum("pcr,cr->pr", self._by_eta.reshape(-1, *by_row.shape), by_row) ** 2
        absorbed = np.sum(
            own * (self._outcome.absorbed_scatter() if with_own_errors else 1), axis=1
        )
        total = np.maximum(np.sum(shifts**2, axis=0), 1e-200)
        return Shifts(shifts, baseline).times(np.sqrt(np.maximum(1 - absorbed / total, 0)))

    def bias(self, *, rare: bool) -> np.ndarray:
        """Return how far the mean outcome over the sets would move the estimates.

        If `rare`, relative risks are averaged in place of outcomes, among those still at risk.
        """
        plain, total, count = self._predictor.unaveraged(), np.zeros(self._eta.shape), 0
        fitted, depletion = self._score(self._eta), self._outcome.depletion(self._eta)
        for sets in self._sets():
            eta = plain(self._values, sets)
            if rare:
                change = np.expm1(eta - self._eta)
                change -= depletion * change**2
            else:
                change = fitted - self._score(eta)
            total, count = total + change.sum(axis=0), count + len(sets)
        total = np.where(self._outcome.at_risk(), total, 0.0)
        return (self._by_eta if rare else self._by_score) @ total.ravel() / count
