"""One of several categories, with eta the log odds of each against the reference."""

from collections.abc import Mapping
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import listed
from berkson.data.errors import DataError
from berkson.data.labels import labels
from berkson.models.families.base import Family
from berkson.models.families.binomial import Binomial
from berkson.models.options import Option, Takes
from berkson.numerics.array_math import Numeric, Tensor, log_sum_exp, namespace

_MOST_CATEGORIES = 20


class Multinomial(Family):
    """`values` is 0 for the reference, and otherwise 1 + the position in `categories`."""

    arguments = {"reference": Option("the category to compare with", Takes.VALUE)}
    labelled = ("outcome",)
    measure = "odds against the reference"
    risk = "probability"
    regression = "multinomial logistic regression"
    designs = ("cohort", "case-control")

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        outcome = columns["outcome"]
        codes, levels = labels(outcome, places=False, similar=settings["similar_labels"])
        if not 2 <= len(levels) <= _MOST_CATEGORIES:
            raise DataError(
                f"A multinomial outcome needs 2 to {_MOST_CATEGORIES} categories, and column "
                f"{outcome.name!r} has {len(levels):,}: {listed(list(levels))}. Check the column."
            )
        self.reference = as_text(settings.get("reference", levels[0]))
        if self.reference not in levels:
            raise DataError(
                f"The reference {self.reference!r} is not among the values of column "
                f"{outcome.name!r}, {listed(list(levels))}. Give one of those."
            )
        self.categories = tuple(level for level in levels if level != self.reference)
        ordered = (self.reference, *self.categories)
        codes = np.array([ordered.index(level) for level in levels])[codes]
        self.values = codes.astype(float)
        self.columns = {"outcome": pd.Series(pd.Categorical.from_codes(codes, ordered))}
        self._chosen = self.case_counts(codes)

    @staticmethod
    def log_probabilities(eta: Numeric) -> Numeric:
        """Return those of the reference and then each category, along the next to last axis."""
        xp = namespace(eta)
        full = xp.concatenate([xp.zeros_like(eta[..., :1, :]), eta], axis=-2)
        return full - log_sum_exp(full, -2)

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        return (eta * self._chosen).sum(axis=-2) + self.log_probabilities(eta)[..., 0, :]

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        return self._chosen - np.exp(self.log_probabilities(eta)[..., 1:, :])

    @override
    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        import pymc as pm

        # pm.Categorical takes the log of a probability, which can underflow.
        def logp(value: Numeric, log_p: Numeric) -> Numeric:
            chosen = pm.math.eq(value[..., None], np.arange(len(self.categories) + 1))
            return (log_p * chosen).sum(-1)

        def random(log_p: np.ndarray, rng: np.random.Generator, size: Any) -> np.ndarray:
            shape = log_p.shape if size is None else (*size, log_p.shape[-1])
            return np.argmax(log_p + rng.gumbel(size=shape), axis=-1)

        pm.CustomDist(
            "outcome",
            self.log_probabilities(eta).T,
            logp=logp,
            random=random,
            signature="(k)->()",
            dtype="int64",
            observed=self.values.astype(int),
            dims="person",
        )

    @staticmethod
    @override
    def linked_risk(eta: np.ndarray) -> np.ndarray:
        """Return the log odds of each category against all others, the reference first."""
        log_p = Multinomial.log_probabilities(eta)
        others = [log_sum_exp(np.delete(log_p, k, -2), -2) for k in range(log_p.shape[-2])]
        return log_p - np.concatenate(others, axis=-2)

    inverse_link = staticmethod(Binomial.inverse_link)

    @override
    def case_counts(self, values: np.ndarray) -> np.ndarray:
        return (values == np.arange(1, len(self.categories) + 1)[:, None]).astype(float)

    @override
    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        log_p = self.log_probabilities(eta)
        return np.argmax(log_p + rng.gumbel(size=log_p.shape), axis=-2)

    @override
    def as_columns(self, values: np.ndarray) -> dict[str, Any]:
        codes, ordered = values.astype(int), (self.reference, *self.categories)
        if np.unique(codes).size < len(ordered):
            raise DataError("The simulated cohort has nobody in one of the categories.")
        return {"outcome": pd.Categorical.from_codes(codes, ordered)}

    @override
    def lacking(self) -> str | None:
        complete = np.unique(self.values).size > len(self.categories)
        return None if complete else "an outcome is missing"

    @override
    def null_predictor(self) -> np.ndarray:
        return np.log(self._chosen.sum(axis=1) / np.sum(self.values == 0))

    @override
    def counts(self) -> dict[str, Any]:
        sizes = np.bincount(self.values.astype(int)).tolist()
        by_category = dict(zip((self.reference, *self.categories), sizes, strict=True))
        return {
            "people": self.values.size,
            "cases": sum(sizes[1:]),
            "reference": self.reference,
            "by_category": by_category,
        }

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        sizes = ", ".join(
            f"{size:,} in {name}" + (", the reference" if name == counts["reference"] else "")
            for name, size in counts["by_category"].items()
        )
        return [f"{counts['people']:,} people ({sizes})"]

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        return "multinomial"

    @classmethod
    @override
    def phrases(cls, arguments: Mapping[str, Any], counts: Mapping[str, Any]) -> list[str]:
        others = "separate parameters for each other category"
        return [f"{counts['reference']} as the reference and {others}"]
