"""The outcome's parameters on a scale without limits."""

from dataclasses import replace

import numpy as np

from berkson.engine.outcome_space import outcome_space
from berkson.models.predictor_draws import PredictorDraws
from berkson.models.priors.log_density import OutcomePrior
from berkson.models.problem import Problem
from berkson.numerics.array_math import softplus
from berkson.numerics.space import Values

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
        self._typical = PredictorDraws(replace(predictor, modifiers=predictor.modifiers[rows]))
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
