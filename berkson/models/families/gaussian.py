"""A continuous outcome with normal residuals, with eta its mean."""

import math
from collections.abc import Mapping
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.columns import numbers
from berkson.data.errors import DataError
from berkson.models.families.base import Family
from berkson.models.priors.distributions import SD_PRIORS, InverseGamma, PriorSlot
from berkson.numerics.array_math import Numeric, Tensor, namespace


class Gaussian(Family):
    """A row is one person."""

    parameters = ("residual_sd",)
    measure = "mean"
    contrast = "difference in mean"
    risk = "mean"
    regression = "regression with normal residuals"
    additive = True
    normal = True

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        self.values = numbers(columns["outcome"])
        self.columns = {}
        if np.ptp(self.values) == 0:
            raise DataError(
                f"Everyone has the same outcome in column {columns['outcome'].name!r}, so there "
                "is nothing to explain. Check that it is the right column."
            )
        self.scale = float(self.values.std())

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        log_sd = namespace(residual_sd).log(residual_sd)
        return -(((eta - self.values) / residual_sd) ** 2) / 2 - log_sd - math.log(math.tau) / 2

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        return (self.values - eta) / residual_sd**2

    @override
    def own_scores(self, eta: np.ndarray, residual_sd: Any = None) -> dict[str, np.ndarray]:
        return {"residual_sd": ((self.values - eta) ** 2 / residual_sd**2 - 1) / residual_sd}

    @override
    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        import pymc as pm

        pm.Normal("outcome", eta, residual_sd, observed=self.values, dims="person")

    @override
    def prior_slots(self, design: np.ndarray) -> dict[str, PriorSlot]:
        """Give the variance the weight of one observation at its naive estimate."""
        design = design / np.maximum(np.abs(design).max(axis=0), 1e-300)
        residuals = self.values - design @ np.linalg.lstsq(design, self.values)[0]
        guess = max(np.mean(residuals**2), 1e-12 * self.scale**2)
        return {"residual_sd": PriorSlot(SD_PRIORS, InverseGamma(0.5, guess / 2))}

    @override
    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.normal(eta, residual_sd)

    @override
    def lacking(self) -> str | None:
        return None if np.ptp(self.values) else "an outcome is missing"

    @override
    def null_predictor(self) -> np.ndarray:
        return self.values.mean()

    @override
    def counts(self) -> dict[str, Any]:
        return {"people": self.values.size}

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        return [f"{counts['people']:,} people"]

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        return "Gaussian"
