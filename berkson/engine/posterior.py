"""The posterior density on a scale without limits, with any realizations summed out."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from berkson.engine.mixture import average, dose_sets
from berkson.engine.regression import outcome_space
from berkson.engine.targets import cohort_likelihood
from berkson.models.predictor import PredictorDraws
from berkson.models.priors.log_density import OutcomePrior
from berkson.models.problem import Problem
from berkson.numerics.array_math import chunks, softplus
from berkson.numerics.space import Values

# A thread takes this many rows of doses at a time, if they are to be shared out at all.
_DOSES_A_TASK = 2**18
_TYPICAL_ROWS = 64


class Unconstrained:
    """A *position* is a natural point of `space`, changed to make the posterior nearer normal.

    Positive parameters are logged. The terms of an excess relative risk have long tails, so they
    are on the scale of arcsinh. The intercept has the typical log relative risk added, which
    straightens its ridge with them.
    """

    def __init__(self, problem: Problem) -> None:
        predictor, self.space = problem.predictor, outcome_space(problem)
        self.prior = OutcomePrior(problem)
        blocks = {block.name: block for block in self.space.blocks}
        quadratic = predictor.response.theta2_power == 2
        excess = [] if predictor.additive else ["theta", *["theta2"] * quadratic]
        self._units = {
            name: np.asarray(blocks[name].size)
            for name in excess
            if name not in self.prior.positive
        }
        # Roughly a standard error of a marked change.
        error = problem.outcome.counts().get("cases", len(problem.data)) ** -0.5
        # A width of 1 is much like a logit. A quadratic term's floor is sharply curved, and that
        # would bend the whole posterior to its shape.
        self._clip_width = error / 2 if quadratic else 1.0

        ranks = (np.arange(_TYPICAL_ROWS) + 0.5) / _TYPICAL_ROWS * len(problem.data)
        rows = np.argsort(problem.reported, kind="stable")[ranks.astype(int)]
        self._typical = PredictorDraws(predictor.take(rows))
        self._typical_dose, self._constant = problem.reported[rows], None
        if problem.outcome.groups is None:  # the coefficients that best add 1 to every row
            basis = np.asarray(blocks["beta"].size) / problem.outcome.scale
            self._constant = basis @ basis.T @ predictor.covariates.mean(axis=0)

        self.start, self.scale = self.space.natural(self.space.start), self.space.basis * error
        for name in [*self.prior.positive, *self._units]:
            place, size = self.space.layout[name], np.asarray(blocks[name].size)
            self.start[place] = (
                self.start[place] / size if name in self._units else np.log(size / 2)
            )
            self.scale[place] /= size

    def parameters(self, positions: np.ndarray) -> tuple[Values, np.ndarray]:
        """Return the parameters at rows of positions, and the log Jacobian up to a constant."""
        draws = self.space.split(positions)
        jacobians = [np.zeros(len(positions))]
        for name in self.prior.positive:
            jacobians.append(draws[name])
            draws[name] = np.exp(draws[name])
        for name, unit in reversed(self._units.items()):  # theta's limits depend on the rest
            value = draws[name]
            if name == "theta":
                low, high = (np.arcsinh(end / unit) for end in self.prior.theta_range(draws))
                value, log_slope = _soft_clip(value, low, high, self._clip_width)
                jacobians.append(log_slope)
            jacobians.append(np.logaddexp(value, -value))
            draws[name] = unit * np.sinh(value)
        if self._constant is not None:
            typical = self._typical.effect(draws, self._typical_dose).mean(axis=-1)
            draws["beta"] = draws["beta"] - typical[..., None] * self._constant
        return draws, np.hstack([part.reshape(len(part), -1) for part in jacobians]).sum(axis=1)


def _soft_clip(
    x: np.ndarray, low: np.ndarray, high: float, width: float
) -> tuple[np.ndarray, np.ndarray]:
    """Map the line onto (low, high), and return the log of the slope too.

    It changes only what is within a few widths of an end.
    """
    above, beyond = (x - low) / width, (x - high) / width
    value = low + width * (softplus(above) - softplus(beyond))
    return value, np.log(-np.expm1((low - high) / width)) - softplus(-above) - softplus(beyond)


class Evaluated(NamedTuple):
    """Each field has a row for each position."""

    positions: np.ndarray
    log_density: np.ndarray
    weight: np.ndarray  # each realization's probability, given the parameters

    def take(self, rows: np.ndarray) -> "Evaluated":
        """Return some of the rows."""
        return Evaluated(*(field[rows] for field in self))


def joined(*parts: Evaluated) -> Evaluated:
    """Return the rows of all the parts."""
    return Evaluated(*map(np.concatenate, zip(*parts, strict=True)))


class Posterior:
    """`spread` is `map`, or that of a pool of threads. The results do not depend on it."""

    def __init__(self, problem: Problem, spread: Callable = map) -> None:
        self.coordinates, self.doses = Unconstrained(problem), dose_sets(problem)
        self._likelihood, self._spread = cohort_likelihood(problem), spread

    def __call__(self, positions: np.ndarray, doses: np.ndarray | None = None) -> Evaluated:
        """Evaluate the log density up to a constant, with other `doses` if they are given."""
        doses = self.doses if doses is None else doses
        parts = [doses[some] for some in chunks(len(doses), doses.shape[1], _DOSES_A_TASK)]
        spread = self._spread if len(parts) > 1 else map
        with np.errstate(all="ignore"):
            draws, log_jacobian = self.coordinates.parameters(positions)
            each = np.concatenate(list(spread(partial(self._each, draws), parts)))
            value, weight = average(np.where(np.isnan(each), -np.inf, each))
            value += self.coordinates.prior(draws) + log_jacobian
        # Overflow happens only where the density is negligible.
        return Evaluated(positions, np.where(np.isfinite(value), value, -np.inf), weight.T)

    def _each(self, draws: dict[str, np.ndarray], doses: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):  # each thread has its own
            return self._likelihood.each(draws, doses)
