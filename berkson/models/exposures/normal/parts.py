"""The classical and the Berkson part of normal errors.

Everything is on the working scale: the exposure itself, or its log if errors are multiplicative.

    L = design @ alpha + exposure_sd * normal        the exposure model
    W = L + error_sd * normal                        each measurement
    X = L + berkson_sd * normal                      the true exposure

Without a Berkson part X is L, and without a classical part L is the reported value.
The parameters are "alpha", the three SDs, "rho" and "shared_error": those that the model has.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from berkson.data.errors import DataError
from berkson.models.formula.design import refuse_collinear
from berkson.models.priors.distributions import (
    SD_PRIORS,
    InverseGamma,
    Normal,
    Prior,
    PriorSlot,
    vague_coefficient_sds,
)
from berkson.numerics.array_math import Numeric, Parameters, namespace


class ColumnNames(NamedTuple):
    """The columns from which a `ClassicalPart` was read."""

    replicates: tuple[str, ...]
    true: str | None
    sd: str | None


@dataclass(frozen=True, eq=False)
class ClassicalPart:
    """The measurements of L, and its model. Arrays have one entry a row."""

    counts: np.ndarray  # measurements made with error; may be 0
    means: np.ndarray  # their mean; 0 where there are none
    within: np.ndarray  # their sum of squares about that mean
    sd: np.ndarray | None  # that of one measurement (1 where there are none); None if estimated
    true: np.ndarray  # L where it is known, by validation or by an SD of 0; NaN elsewhere
    design: np.ndarray  # (row, term); its columns span a constant unless the user's formula says no
    terms: tuple[str, ...]
    names: ColumnNames
    sd_prior: Prior | None = None  # one given as `sd=`

    @cached_property
    def known(self) -> np.ndarray:
        """Which rows have a true value."""
        return ~np.isnan(self.true)

    @cached_property
    def seen(self) -> np.ndarray:
        """Which rows have a measurement or a true value."""
        return self.known | (self.counts > 0)

    @cached_property
    def best(self) -> np.ndarray:
        """The true value where known, and elsewhere `means`."""
        return np.where(self.known, self.true, self.means)

    @cached_property
    def error_freedom(self) -> np.ndarray:
        """Each row's degrees of freedom for the error variance."""
        return np.where(self.known, self.counts, np.maximum(self.counts - 1, 0))

    @cached_property
    def error_squares(self) -> np.ndarray:
        """The sums of squares that go with `error_freedom`."""
        return self.within + self.counts * (self.means - self.best) ** 2

    @cached_property
    def least_squares(self) -> tuple[np.ndarray, float]:
        """The regression of `best` on the design: alpha, and a variance that includes error."""
        design, values = self.design[self.seen], self.best[self.seen]
        size = np.abs(design).max(axis=0)
        alpha = np.linalg.lstsq(design / size, values)[0] / size
        return alpha, float(np.mean((values - design @ alpha) ** 2))

    def require_exposure_model(self, name: str) -> None:
        """Raise a DataError unless the variable of this name can estimate it."""
        try:
            refuse_collinear(self.design[self.seen], self.terms)
        except DataError as error:
            raise DataError(
                f"The rows that have a value of {name!r} cannot estimate its model. {error} "
                "A simpler model can be given as exposure=."
            ) from None
        if self.least_squares[1] <= 1e-24 * np.mean(self.best[self.seen] ** 2):
            raise DataError(
                f"Column {name!r} is constant, or the covariates determine it, so its effect "
                "cannot be estimated. Check that it is the right column."
            )

    def is_swamped(self) -> bool:
        """Say whether even the smaller half of the stated errors would explain all the spread."""
        if self.sd is None:
            return False
        noise = ~self.known * self.sd**2 / np.maximum(self.counts, 1)
        return bool(np.median(noise[self.seen]) >= self.least_squares[1])

    def error_variance(self, parameters: Parameters) -> Numeric:
        """Return the variance of one measurement: a scalar, or one value a row."""
        return (parameters["error_sd"] if self.sd is None else self.sd) ** 2

    def expected(self, parameters: Parameters) -> Numeric:
        """Return the mean of L given the covariates."""
        return parameters["alpha"] @ self.design.T

    def conditional(
        self, parameters: Parameters, expected: Numeric = None
    ) -> tuple[Numeric, Numeric]:
        """Return the mean and variance of L given the measurements and covariates."""
        expected = self.expected(parameters) if expected is None else expected
        spread, error = parameters["exposure_sd"] ** 2, self.error_variance(parameters)
        # The weight left on the exposure model: 1 with no measurement, 0 with a true value.
        shrinkage = ~self.known * error / (error + self.counts * spread)
        return self.best + shrinkage * (expected - self.best), shrinkage * spread

    def log_density(self, parameters: Parameters, expected: Numeric = None) -> Numeric:
        """Return each row's log density of its measurements and true value, given covariates."""
        expected = self.expected(parameters) if expected is None else expected
        error = self.error_variance(parameters)
        replicates = np.maximum(self.counts, 1)
        variance = parameters["exposure_sd"] ** 2 + ~self.known * error / replicates
        xp = namespace(variance, expected)
        between = xp.log(2 * math.pi * variance) + (self.best - expected) ** 2 / variance
        within = self.error_freedom * xp.log(2 * math.pi * error) + self.error_squares / error
        return -(self.seen * between + within + ~self.known * np.log(replicates)) / 2

    def prior_slots(self) -> dict[str, PriorSlot]:
        """Give each variance the weight of one observation, at an estimate from the data."""
        error = self.sd_prior
        if self.sd is None and error is None:
            guess = self.error_squares.sum() / self.error_freedom.sum()
            error = InverseGamma.unit_information(math.sqrt(guess))
        spread = InverseGamma.unit_information(math.sqrt(self.least_squares[1]))
        slots = {
            "error_sd": PriorSlot(SD_PRIORS, error),
            "exposure_sd": PriorSlot(SD_PRIORS, spread),
            "alpha": PriorSlot((Normal,), None),
        }
        size = math.sqrt(np.mean(self.best[self.seen] ** 2))
        for term, sd in zip(self.terms, vague_coefficient_sds(self.design), strict=True):
            slots[f"alpha[{term}]"] = PriorSlot((Normal,), Normal(0, size * sd))
        return slots


@dataclass(frozen=True, eq=False)
class BerksonPart:
    """The scatter of X about L. Arrays have one entry a row."""

    sd: np.ndarray | None  # None if it is estimated
    group: np.ndarray  # an index into `groups`
    groups: tuple[str, ...]
    correlation: tuple[float, float]  # the ends of a uniform prior; equal if it is fixed
    sd_prior: Prior | None = None  # one given as `sd=`

    @property
    def shared(self) -> bool:
        """Whether a group's errors are correlated."""
        return self.correlation[1] > 0

    @property
    def correlation_varies(self) -> bool:
        """Whether "rho" is a parameter."""
        return self.correlation[0] < self.correlation[1]

    def conditional(self, parameters: Parameters) -> tuple[Numeric, Numeric]:
        """Return the error's mean and variance, given "shared_error" if that is a parameter."""
        sd = parameters["berkson_sd"] if self.sd is None else self.sd
        if "shared_error" not in parameters:
            return 0.0, sd**2
        rho = parameters["rho"] if self.correlation_varies else self.correlation[0]
        return sd * rho**0.5 * parameters["shared_error"][..., self.group], sd**2 * (1 - rho)
