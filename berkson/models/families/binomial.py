"""Cases out of a number of people, with eta the log odds."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.columns import refuse_rows
from berkson.data.outcomes import binary
from berkson.models.families.base import CASE, Family, require_cases, whole_numbers
from berkson.models.options import Option
from berkson.numerics.array_math import Numeric, Tensor, log_factorial, softplus


class Binomial(Family):
    """A row is a group of people."""

    arguments = {
        "trials": Option(
            "each row's number of people", required=True, phrase="{} as each row's number of people"
        )
    }
    measure = "odds"
    risk = "probability"
    regression = "logistic regression"
    designs = ("cohort", "case-control")
    grouped = True
    trials: Any

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        outcome, trials = columns["outcome"], columns["trials"]
        self.values, self.trials = whole_numbers(outcome), whole_numbers(trials)
        refuse_rows(
            outcome,
            self.values > self.trials,
            f"has more cases than {trials.name!r} has people",
            "trials counts everyone in the row, cases included.",
        )
        require_cases(outcome, self.values, self.trials)
        self.columns = {"trials": pd.Series(self.trials)}
        self.binary = bool(np.all(self.trials == 1))

    @cached_property
    def _log_choices(self) -> Numeric:
        cases, people = self.values, self.trials
        return log_factorial(people) - log_factorial(cases) - log_factorial(people - cases)

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        return eta * self.values - softplus(eta) * self.trials + self._log_choices

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        return self.values - self.trials * (1 + np.tanh(eta / 2)) / 2

    @override
    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        import pymc as pm

        people, cases = self.trials.astype(int), self.values.astype(int)
        pm.Binomial("outcome", people, logit_p=eta, observed=cases, dims="person")

    @staticmethod
    @override
    def inverse_link(linked: np.ndarray) -> np.ndarray:
        return np.exp(-softplus(-linked))

    @override
    def lacking(self) -> str | None:
        return "only cases" if np.all(self.values == self.trials) else super().lacking()

    @override
    def sizes(self) -> tuple[str, np.ndarray]:
        return "people", np.broadcast_to(self.trials, self.values.shape).astype(int)

    @override
    def absorbed_scatter(self) -> np.ndarray:
        return 1 / np.maximum(self.sizes()[1], 1)

    @override
    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        risk = self.inverse_link(eta)
        # One uniform a row, whatever the risk: studies pair their data sets, and resume, by seed.
        return rng.random(risk.shape) < risk if self.binary else rng.binomial(self.sizes()[1], risk)

    @override
    def cell_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        cases, others = self.values + 0.5, self.trials - self.values + 0.5
        return np.log(cases / others), 1 / (1 / cases + 1 / others)

    @override
    def null_predictor(self) -> np.ndarray:
        return np.log(self.values.sum() / (self.trials - self.values).sum())

    @override
    def counts(self) -> dict[str, Any]:
        return {**super().counts(), "people": int(self.trials.sum()), "rows": self.values.size}

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        rows = [f"{counts['rows']:,} rows"] if cls.grouped else []
        return rows + super().count_words(counts)

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        return f"binomial, out of {arguments['trials']}" if cls.grouped else ""


class Bernoulli(Binomial):
    """A row is one person."""

    arguments = {"case": CASE}
    grouped = False
    binary = True
    trials = 1.0
    _log_choices = 0.0

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        self.values = binary(columns["outcome"], settings["case"])
        self.columns = {}
        require_cases(columns["outcome"], self.values, 1)

    @override
    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        import pymc as pm

        pm.Bernoulli("outcome", logit_p=eta, observed=self.values.astype(int), dims="person")

    @override
    def counts(self) -> dict[str, Any]:
        return Family.counts(self)
