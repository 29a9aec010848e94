"""What every response provides."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np

from berkson.numerics.array_math import Numeric


class Response(ABC):
    """The excess at a dose, before any modification. It is linear in theta."""

    effect: ClassVar[str] = "theta"
    words: ClassVar[str]  # the excess, as a model prints it
    formula: ClassVar[str]  # the excess, as a methods section writes it
    noun: ClassVar[str] = "dose"  # what it calls the exposure
    title: ClassVar[str] = "Theta (θ)"  # the effect, at the start of a sentence
    symbols: ClassVar[str] = "D is true dose and θ"  # as `formula` has them
    per: ClassVar[str] = "{0}"  # what theta is per unit of, with {0} for the exposure's name
    # What a modifier's coefficient is.
    modification = "the log of the factor by which each unit of its term multiplies the excess"
    # Whether the excess is added to eta, and modifiers to the effect. It may then have either sign.
    log_linear: ClassVar[bool] = False
    # Whether the excess is theta * dose, with theta2 * dose ** 2 if there is a theta2.
    polynomial: ClassVar[bool] = False
    needs_relative_risk: ClassVar[bool] = False  # if so, it does not serve an additive family
    theta2_power: ClassVar[int] = 0  # theta2 is per dose to this power; 0 if there is none
    # Whether theta2 must be positive to keep the relative risk positive at every dose.
    theta2_limits_risk: ClassVar[bool] = False

    @abstractmethod
    def excess(self, dose: Numeric, theta: Numeric, theta2: Numeric) -> Numeric:
        """Return the excess, for arrays or tensors."""

    @abstractmethod
    def derivatives(self, dose: np.ndarray, theta: Numeric, theta2: Numeric) -> dict[str, Numeric]:
        """Return the excess's derivatives by theta, by theta2 if there is one, and by "dose".

        They must be finite at a dose of 0.
        """

    def unit_excess(self, dose: np.ndarray) -> np.ndarray:
        """Return what theta multiplies when theta2 is 0, which sets theta's scale."""
        return self.excess(dose, 1.0, 0.0)

    def critical_dose(self, highest: np.ndarray, theta2: Numeric, multiplier: Numeric) -> Numeric:
        """Return the dose up to `highest` at which a falling theta first brings risk to 0."""
        return highest

    def floor(self, highest: np.ndarray, theta2: Numeric, multiplier: Numeric) -> Numeric:
        """Return the least theta that keeps the relative risk positive from dose 0 to `highest`."""
        dose = self.critical_dose(highest, theta2, multiplier)
        without = self.excess(dose, 0.0, theta2)
        return -(1 / multiplier + without) / self.derivatives(dose, 0.0, theta2)["theta"]

    def modified_words(self, terms: str) -> str:
        """Return `words` with these modifying terms."""
        return f"({self.words}) * exp({terms})"

    def modified_formula(self) -> str:
        """Return `formula` with the modifiers M and their coefficients m."""
        return f"({self.formula}) exp(m'M)"
