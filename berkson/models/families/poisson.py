"""Counts over person-time, with eta the log rate."""

from collections.abc import Mapping
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.columns import numbers, refuse_rows
from berkson.models.families.base import Family, require_cases, whole_numbers
from berkson.models.options import Option
from berkson.numerics.array_math import Numeric, Tensor, log_factorial, namespace

# Stands for no person-time, whose logarithm does not exist.
_INSTANT = 1e-200


class Poisson(Family):
    """A row is a cell of a person-year table, or one person."""

    arguments = {"person_time": Option("time at risk", phrase="{} as person-time")}
    measure = "rate"
    contrast = "rate ratio"
    risk = "rate"
    regression = "Poisson regression"
    grouped = True

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        self.values = whole_numbers(columns["outcome"])
        self.columns = {}
        require_cases(columns["outcome"], self.values)
        self.person_time = np.ones(self.values.size)
        if (given := columns.get("person_time")) is not None:
            self.person_time = numbers(given)
            refuse_rows(
                given,
                self.person_time < 0,
                "has negative person-time",
                "Give the time at risk, not its logarithm.",
            )
            refuse_rows(
                given,
                (self.person_time == 0) & (self.values > 0),
                "is 0 in rows that have cases",
                "A case needs some time at risk. Check for rounding.",
            )
            self.columns = {"person_time": pd.Series(self.person_time)}
        self.offset = np.log(np.maximum(self.person_time, _INSTANT))
        self._log_factorials = log_factorial(self.values)

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        log_mean = eta + self.offset
        return log_mean * self.values - namespace(eta).exp(log_mean) - self._log_factorials

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        return self.values - np.exp(eta + self.offset)

    @override
    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        import pymc as pm

        mean = pm.math.exp(eta + self.offset)
        pm.Poisson("outcome", mean, observed=self.values.astype(int), dims="person")

    @staticmethod
    @override
    def inverse_link(linked: np.ndarray) -> np.ndarray:
        return np.exp(linked)

    @override
    def sizes(self) -> tuple[str, np.ndarray]:
        return "person_time" if self.columns else "rows", self.person_time

    @override
    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        return rng.poisson(np.exp(eta + self.offset))

    @override
    def cell_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        return np.log(self.values + 0.5) - self.offset, self.values

    @override
    def null_predictor(self) -> np.ndarray:
        return np.log(self.values.sum() / self.person_time.sum())

    @override
    def counts(self) -> dict[str, Any]:
        total = float(self.person_time.sum()) if self.columns else None
        return {"rows": self.values.size, "cases": int(self.values.sum()), "person_time": total}

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        words = [f"{counts['rows']:,} rows", f"{counts['cases']:,} cases"]
        total = counts["person_time"]
        return words if total is None else [*words, f"person-time {total:,.7g}"]

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        given = arguments.get("person_time")
        return f"Poisson, over {given}" if given else "Poisson"
