"""The shapes of the dose response."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, override

import numpy as np

from berkson.numerics.array_math import namespace

# Keeps exp() finite for an unbounded dose, far beyond any risk that data could support.
_LARGEST_EXPONENT = 200.0
_TINY = 1e-100


class Response(ABC):
    """The excess at a dose, before any modification. It is linear in theta."""

    effect: ClassVar[str] = "theta"
    words: ClassVar[str]  # with {dose} for the exposure's name
    theta2_power: ClassVar[int] = 0  # theta2 is per dose to this power; 0 if there is none
    # Whether theta2 must be positive to keep the relative risk positive at every dose.
    theta2_limits_risk: ClassVar[bool] = False

    @abstractmethod
    def excess(self, dose: Any, theta: Any, theta2: Any) -> Any:
        """Return the excess, for arrays or tensors."""

    @abstractmethod
    def derivatives(self, dose: np.ndarray, theta: Any, theta2: Any) -> dict[str, Any]:
        """Return the excess's derivatives by theta, by theta2 if there is one, and by "dose"."""

    def averaged(self, variance: Any) -> "Response":
        """Return the expected excess as a response to mean dose, or itself if that is hard."""
        return self

    def critical_dose(self, highest: np.ndarray, theta2: Any, multiplier: Any) -> Any:
        """Return the dose up to `highest` at which a falling theta first brings risk to 0."""
        return highest

    def floor(self, highest: np.ndarray, theta2: Any, multiplier: Any) -> Any:
        """Return the least theta that keeps the relative risk positive from dose 0 to `highest`."""
        dose = self.critical_dose(highest, theta2, multiplier)
        without = self.excess(dose, 0.0, theta2)
        return -(1 / multiplier + without) / self.derivatives(dose, 0.0, theta2)["theta"]


class ExcessRelativeRisk(Response):
    """Linear in dose."""

    words = "theta * {dose}"

    @override
    def excess(self, dose: Any, theta: Any, theta2: Any) -> Any:
        return theta * dose

    @override
    def derivatives(self, dose: np.ndarray, theta: Any, theta2: Any) -> dict[str, Any]:
        return {self.effect: dose, "dose": theta}


class Linear(ExcessRelativeRisk):
    """Added to eta itself, so that risk is log-linear in the exposure."""

    effect = "slope"
    words = "slope * {dose}"


class LinearQuadratic(Response):
    """Bends up or down."""

    words = "theta * {dose} + theta2 * {dose}^2"
    theta2_power = 2
    theta2_limits_risk = True

    @override
    def excess(self, dose: Any, theta: Any, theta2: Any) -> Any:
        return (theta + theta2 * dose) * dose

    @override
    def derivatives(self, dose: np.ndarray, theta: Any, theta2: Any) -> dict[str, Any]:
        return {"theta": dose, "theta2": dose**2, "dose": theta + 2 * theta2 * dose}

    @override
    def critical_dose(self, highest: np.ndarray, theta2: Any, multiplier: Any) -> Any:
        xp = namespace(theta2, multiplier)
        return xp.minimum(highest, xp.maximum(theta2 * multiplier, _TINY) ** -0.5)

    @override
    def averaged(self, variance: Any) -> Response:
        return _AveragedQuadratic(variance)


class _AveragedQuadratic(LinearQuadratic):
    """The mean of a square is the square of the mean, plus the variance."""

    def __init__(self, variance: Any) -> None:
        self._variance = variance

    @override
    def excess(self, dose: Any, theta: Any, theta2: Any) -> Any:
        return super().excess(dose, theta, theta2) + theta2 * self._variance

    @override
    def derivatives(self, dose: np.ndarray, theta: Any, theta2: Any) -> dict[str, Any]:
        parts = super().derivatives(dose, theta, theta2)
        return {**parts, "theta2": parts["theta2"] + self._variance}


class LinearExponential(Response):
    """With theta2 below 0 it rises and then falls, as when high doses kill cells."""

    words = "theta * {dose} * exp(theta2 * {dose})"
    theta2_power = 1

    def _growth(self, dose: Any, theta2: Any) -> Any:
        xp = namespace(dose, theta2)
        return xp.exp(xp.minimum(theta2 * dose, _LARGEST_EXPONENT))

    @override
    def excess(self, dose: Any, theta: Any, theta2: Any) -> Any:
        return theta * dose * self._growth(dose, theta2)

    @override
    def derivatives(self, dose: np.ndarray, theta: Any, theta2: Any) -> dict[str, Any]:
        growth = self._growth(dose, theta2)
        return {
            "theta": dose * growth,
            "theta2": theta * dose**2 * growth,
            "dose": theta * growth * (1 + theta2 * dose),
        }

    @override
    def critical_dose(self, highest: np.ndarray, theta2: Any, multiplier: Any) -> Any:
        xp = namespace(theta2)
        return xp.minimum(highest, 1 / xp.maximum(-theta2, _TINY))


RESPONSES: dict[str, Response] = {
    "err": ExcessRelativeRisk(),
    "linear-quadratic": LinearQuadratic(),
    "linear-exponential": LinearExponential(),
    "linear": Linear(),
}
