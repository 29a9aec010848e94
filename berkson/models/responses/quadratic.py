"""The linear-quadratic response."""

from typing import override

import numpy as np

from berkson.models.responses.base import Response
from berkson.numerics.array_math import Numeric, namespace

_TINY = 1e-100


class LinearQuadratic(Response):
    """Bends up or down."""

    words = "theta * dose + theta2 * dose^2"
    formula = "θD + θ₂D²"
    polynomial = True
    theta2_power = 2
    theta2_limits_risk = True

    @override
    def excess(self, dose: Numeric, theta: Numeric, theta2: Numeric) -> Numeric:
        return (theta + theta2 * dose) * dose

    @override
    def derivatives(self, dose: np.ndarray, theta: Numeric, theta2: Numeric) -> dict[str, Numeric]:
        return {"theta": dose, "theta2": dose**2, "dose": theta + 2 * theta2 * dose}

    @override
    def critical_dose(self, highest: np.ndarray, theta2: Numeric, multiplier: Numeric) -> Numeric:
        xp = namespace(theta2, multiplier)
        return xp.minimum(highest, xp.maximum(theta2 * multiplier, _TINY) ** -0.5)
