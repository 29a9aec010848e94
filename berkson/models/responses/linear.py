"""An excess in proportion to the exposure."""

from typing import override

import numpy as np

from berkson.models.responses.base import Response
from berkson.numerics.array_math import Numeric


class ExcessRelativeRisk(Response):
    """Linear in dose."""

    words = "theta * true dose"
    formula = "θD"
    polynomial = True
    needs_relative_risk = True

    @override
    def excess(self, dose: Numeric, theta: Numeric, theta2: Numeric) -> Numeric:
        return theta * dose

    @override
    def derivatives(self, dose: np.ndarray, theta: Numeric, theta2: Numeric) -> dict[str, Numeric]:
        return {self.effect: dose, "dose": theta}


class Linear(ExcessRelativeRisk):
    """Added to eta itself, so that risk is log-linear in the exposure."""

    effect = "slope"
    words = "slope * true exposure"
    formula = "bX"
    noun = "exposure"
    title = "The slope"
    symbols = "X is true exposure and the slope b"
    modification = "added to the slope, for each unit of its term"
    log_linear = True
    polynomial = False
    needs_relative_risk = False

    @override
    def modified_words(self, terms: str) -> str:
        return f"(slope + {terms}) * true exposure"

    @override
    def modified_formula(self) -> str:
        return "(b + m'M)X"
