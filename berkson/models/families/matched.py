"""Matched sets by the exact conditional likelihood, with eta the log odds ratio."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self, override

import numpy as np
import pandas as pd

from berkson.data.errors import DataError
from berkson.data.labels import labels
from berkson.data.outcomes import binary
from berkson.models.families.base import CASE, Family, require_cases
from berkson.models.options import Option
from berkson.numerics.array_math import Numeric, log_sum_exp, namespace, partial_sums

_MOST_CASES = 200
_ABSENT, _TINY = -1e6, 1e-300


class _Batch(NamedTuple):
    """Sets of similar size, padded to one width. The arrays have a row a set."""

    rows: np.ndarray
    present: np.ndarray
    is_case: np.ndarray
    cases: np.ndarray


class Matched(Family):
    """A set may have any number of cases. One with no case or no control says nothing."""

    arguments = {
        "sets": Option("each person's set", required=True, phrase="matched sets given by {}"),
        "case": CASE,
    }
    labelled = ("sets",)
    measure = "odds"
    regression = "conditional logistic regression"
    retrospective = True
    designs = ("case-control",)

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        self.values = binary(columns["outcome"], settings["case"])
        require_cases(columns["outcome"], self.values, 1)
        sets, names = labels(columns["sets"], places=True, similar=settings["similar_labels"])
        self.columns = {"sets": pd.Series(pd.Categorical.from_codes(sets, names))}
        self._index_sets(sets)
        if not self._informative.any():
            raise DataError(
                f"No set in column {columns['sets'].name!r} has both a case and a control. Check "
                "that it names the matched set, not the person."
            )
        if (most := max(batch.cases.max() for batch in self._batches)) > _MOST_CASES:
            raise DataError(
                f"A set in column {columns['sets'].name!r} has {most:,} cases, past the limit of "
                f"{_MOST_CASES}. For large sets use family='bernoulli', with the set a covariate."
            )

    @override
    def take(self, rows: np.ndarray) -> Self:
        """Make two sets of one that is taken twice."""
        taken = super().take(rows)
        repeat = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        taken._index_sets(pd.factorize(taken.sets + repeat * self._informative.size)[0])
        return taken

    @override
    def lacking(self) -> str | None:
        return None if self._informative.any() else "an outcome is missing"

    @override
    def at_risk(self) -> np.ndarray:
        return self._informative[self.sets]

    def _index_sets(self, sets: np.ndarray) -> None:
        self.groups = self.sets = sets
        sizes, cases = np.bincount(sets), np.bincount(sets, self.values).astype(int)
        self._informative = (cases > 0) & (cases < sizes)
        order, starts = np.argsort(sets, kind="stable"), np.cumsum(sizes) - sizes
        widths = np.ceil(np.log2(sizes))
        self._batches = []
        for width in np.unique(widths[self._informative]):
            chosen = np.flatnonzero(self._informative & (widths == width))
            place = np.arange(sizes[chosen].max())
            present = place < sizes[chosen, None]
            rows = order[starts[chosen, None] + place * present]
            self._batches.append(_Batch(rows, present, self.values[rows] * present, cases[chosen]))

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        xp = namespace(eta)
        terms = []
        for batch in self._batches:
            log_odds = _scaled_log_odds(eta, batch)
            total = _total(_subset_sums(xp.exp(log_odds), batch.cases.max()), batch)
            terms.append((log_odds * batch.is_case).sum(axis=-1) - xp.log(total))
        return xp.concatenate(terms, axis=-1)

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        score = np.zeros(eta.shape)
        for batch in self._batches:
            odds = np.exp(_scaled_log_odds(eta, batch))
            most = batch.cases.max()
            before, after = _subset_sums(odds, most), _subset_sums(odds[..., ::-1], most - 1)
            # A member is a case along with j members before it and k after it.
            others = sum(
                before[j][..., :-1] * after[k][..., -2::-1] * (batch.cases == j + k + 1)[:, None]
                for j in range(most)
                for k in range(most - j)
                if j + k + 1 in batch.cases
            )
            expected = odds * others / _total(before, batch)[..., None]
            score[..., batch.rows[batch.present]] = (batch.is_case - expected)[..., batch.present]
        return score

    @override
    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        """Keep each set's number of cases, and choose them from its last member to its first."""
        values = self.values.copy()
        for batch in self._batches:
            odds = np.exp(_scaled_log_odds(eta, batch))
            sums = np.array(_subset_sums(odds, batch.cases.max()))
            left, each, chosen = batch.cases.copy(), np.arange(len(odds)), np.zeros(odds.shape)
            for j in reversed(range(odds.shape[1])):
                passed_over = sums[left, each, j] / sums[left, each, j + 1]
                chosen[:, j] = is_case = rng.random(each.size) >= passed_over
                left -= is_case
            values[batch.rows[batch.present]] = chosen[batch.present]
        return values

    @override
    def counts(self) -> dict[str, Any]:
        useless = int(np.sum(~self._informative))
        return {**super().counts(), "sets": self._informative.size, "uninformative_sets": useless}

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        sets = f"{counts['sets']:,} matched sets"
        if useless := counts["uninformative_sets"]:
            sets += f" ({useless:,} without a case or without a control, which say nothing)"
        return [*super().count_words(counts), sets]

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        return f"matched within {arguments['sets']}"


def _scaled_log_odds(eta: Numeric, batch: _Batch) -> Numeric:
    """Make each set's odds add up to its cases, which keeps their products within range."""
    log_odds = namespace(eta).where(batch.present, eta[..., batch.rows], _ABSENT)
    return log_odds - log_sum_exp(log_odds, -1) + np.log(batch.cases)[:, None]


def _subset_sums(odds: Numeric, most: int) -> list[Numeric]:
    """Return, for each k, the sum of products of k odds among the first 0, 1, ... members."""
    xp = namespace(odds)
    sums = [xp.ones_like(xp.concatenate([odds[..., :1], odds], axis=-1))]
    for _ in range(most):
        sums.append(partial_sums(odds * sums[-1][..., :-1]))
    return sums


def _total(sums: list[Numeric], batch: _Batch) -> Numeric:
    """Return the sum over every way to choose each set's cases."""
    return sum(sums[k][..., -1] * (batch.cases == k) for k in np.unique(batch.cases)) + _TINY
