"""The linear-exponential response."""

from typing import override

import numpy as np

from berkson.models.responses.base import Response
from berkson.numerics.array_math import Numeric, namespace

# Keeps exp() finite for an unbounded dose, far beyond any risk that data could support.
_LARGEST_EXPONENT = 200.0
_TINY = 1e-100


class LinearExponential(Response):
    """With theta2 below 0 it rises and then falls, as when high doses kill cells."""

    words = "theta * dose * exp(theta2 * dose)"
    formula = "θD exp(θ₂D)"
    theta2_power = 1

    def _growth(self, dose: Numeric, theta2: Numeric) -> Numeric:
        xp = namespace(dose, theta2)
        return xp.exp(xp.minimum(theta2 * dose, _LARGEST_EXPONENT))

    @override
    def excess(self, dose: Numeric, theta: Numeric, theta2: Numeric) -> Numeric:
        return theta * dose * self._growth(dose, theta2)

    @override
    def derivatives(self, dose: np.ndarray, theta: Numeric, theta2: Numeric) -> dict[str, Numeric]:
        growth = self._growth(dose, theta2)
        return {
            "theta": dose * growth,
            "theta2": theta * dose**2 * growth,
            "dose": theta * growth * (1 + theta2 * dose),
        }

    @override
    def critical_dose(self, highest: np.ndarray, theta2: Numeric, multiplier: Numeric) -> Numeric:
        xp = namespace(theta2)
        return xp.minimum(highest, 1 / xp.maximum(-theta2, _TINY))
