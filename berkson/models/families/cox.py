"""Follow-up times by Cox's partial likelihood, with eta the log hazard ratio."""

from collections.abc import Mapping
from typing import Any, Self, override

import numpy as np
import pandas as pd

from berkson.data.columns import numbers, refuse_rows
from berkson.data.errors import DataError
from berkson.data.labels import labels
from berkson.data.outcomes import binary
from berkson.models.families.base import CASE, Family, require_cases
from berkson.models.families.follow_up import censoring_times, onsets
from berkson.models.options import Option, Takes, one_of
from berkson.numerics.array_math import Numeric, largest, namespace, partial_sums

_TIES = ("efron", "breslow")
# A risk set is a difference of running sums. Adding their rounding error back keeps an extreme
# eta from making it spuriously small, and so the likelihood spuriously large.
_ROUNDING, _TINY = 1e-13, 1e-300


class Cox(Family):
    """A person is at risk after entry, up to and including the exit time.

    The distinct (stratum, event time) pairs are put in order, and each has two *positions*: with
    its cases and without them. A row is at risk over one run of positions, so every risk set
    comes from running sums, in time and memory linear in the rows.
    """

    arguments = {
        "time": Option("exit times", required=True, phrase="follow-up to {}"),
        "entry": Option("entry times", phrase="delayed entry at {}"),
        "strata": Option("baseline strata", phrase="a baseline for each value of {}"),
        "ties": Option("for tied times (default: efron)", Takes.VALUE, _TIES),
        "case": CASE,
    }
    labelled = ("strata",)
    measure = "hazard"
    contrast = "hazard ratio"
    regression = "Cox regression"
    likelihood = "partial likelihood"

    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None:
        ties = one_of("ties", settings.get("ties", "efron"), _TIES)
        self.values = binary(columns["outcome"], settings["case"])
        require_cases(columns["outcome"], self.values)
        self.columns = {}
        self.groups = np.zeros(self.values.size, np.int64)
        exit_, entry = self._times(columns, "time"), np.full(self.values.size, -1.0)
        if "entry" in columns:
            entry = self._times(columns, "entry")
            refuse_rows(
                columns["time"],
                (exit_ < entry) | ((exit_ == entry) & (self.values == 1)),
                f"does not come after the entry in {columns['entry'].name!r}",
                "Give both on one time scale, such as age, and each case some time at risk.",
            )
        if "strata" in columns:
            self.groups, names = labels(
                columns["strata"], places=True, similar=settings["similar_labels"]
            )
            self.columns["strata"] = pd.Series(pd.Categorical.from_codes(self.groups, names))
        self._times_at_risk = np.stack([entry, exit_])
        self._efron = ties == "efron"
        self._index_risk_sets(self.groups)
        if self.lacking():
            raise DataError(
                "Nobody else is at risk when any case occurs, so there is nothing to compare. "
                "Check the times, and use fewer baseline strata."
            )

    @override
    def take(self, rows: np.ndarray) -> Self:
        taken = super().take(rows)
        taken.groups = pd.factorize(taken.groups)[0]
        taken._index_risk_sets(taken.groups)
        return taken

    @override
    def lacking(self) -> str | None:
        compared = np.any(self._risk_sets(np.ones(self.values.size)) >= 1.25)
        return super().lacking() or (None if compared else "an outcome is missing")

    @override
    def at_risk(self) -> np.ndarray:
        return self._end > self._first

    @override
    def depletion(self, eta: np.ndarray) -> np.ndarray:
        return (self.values - self.score(eta)) / 2

    def _times(self, columns: Mapping[str, pd.Series], argument: str) -> np.ndarray:
        values = columns[argument]
        times = numbers(values)
        refuse_rows(values, times < 0, "has negative times", "Check for missing-value codes.")
        self.columns[argument] = pd.Series(times)
        return times

    def _index_risk_sets(self, strata: np.ndarray) -> None:
        times, ranks = np.unique(self._times_at_risk, return_inverse=True)
        entry_key, exit_key = ranks.reshape(2, -1) + strata * times.size
        cases = np.flatnonzero(self.values)
        self._cases = cases[np.argsort(exit_key[cases], kind="stable")]
        keys, start, moment, tied = np.unique(exit_key[self._cases], True, True, True)
        self._first = 2 * np.searchsorted(keys, entry_key, "right")
        self._end = 2 * np.searchsorted(keys, exit_key, "right") - self.values.astype(int)
        self._position = 2 * moment
        # Efron's method takes this fraction of the tied cases out of each one's risk set.
        self._removed = (np.arange(moment.size) - start[moment]) / tied[moment] * self._efron
        self._by_stratum = (
            np.argsort(strata, kind="stable"),
            np.append(0, np.cumsum(np.bincount(strata))),
        )
        self._lookups = []
        for edge in (self._end, self._first):
            order = np.argsort(-edge, kind="stable")
            beyond = np.searchsorted(-edge[order], -np.arange(2 * keys.size), "left")
            self._lookups.append((order, beyond))

    def _levelled(self, eta: Numeric) -> Numeric:
        """Take away each stratum's level, which cancels but would swamp the running sums."""
        order, edges = self._by_stratum
        if edges.size > 2:
            # A row in no risk set may have a relative risk of 0, which is no guide to the level.
            counted = self.at_risk()
            sums, counts = partial_sums((eta * counted)[..., order]), partial_sums(counted[order])
            totals = sums[..., edges[1:]] - sums[..., edges[:-1]]
            eta = (eta - (totals / np.diff(counts[edges]).clip(1))[..., self.groups]) * counted
        return eta - largest(eta, -1)

    def _risk_sets(self, hazard: Numeric) -> Numeric:
        """Return the total hazard against which each case is compared."""
        (order, beyond), late = self._lookups
        total = partial_sums(hazard[..., order])[..., beyond]
        if self._first.any():
            waiting = partial_sums(hazard[..., late[0]])[..., late[1]]
            total = namespace(hazard).maximum(total - waiting, 0) + _ROUNDING * waiting
        with_cases, without = total[..., self._position], total[..., self._position + 1]
        return with_cases * (1 - self._removed) + without * self._removed + _TINY

    @override
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        xp = namespace(eta)
        eta = self._levelled(eta)
        return eta[..., self._cases] - xp.log(self._risk_sets(xp.exp(eta)))

    @override
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        hazard = np.exp(self._levelled(eta))
        shares = 1 / self._risk_sets(hazard)
        starts = np.flatnonzero(np.diff(self._position, prepend=-1))
        parts = [shares * (1 - self._removed), shares * self._removed]
        steps = np.stack([np.add.reduceat(part, starts, axis=-1) for part in parts], axis=-1)
        cumulative = partial_sums(steps.reshape(*eta.shape[:-1], -1))
        return self.values - hazard * (cumulative[..., self._end] - cumulative[..., self._first])

    @override
    def redrawn(
        self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator, typical: np.ndarray
    ) -> dict[str, Any]:
        (entry, exit_), (order, edges) = np.maximum(self._times_at_risk, 0), self._by_stratum
        onset, leaves = np.empty((2, entry.size))
        for rows in np.split(order, edges[1:-1]):
            observed = entry[rows], exit_[rows], self.values[rows] == 1
            hazards = np.exp(np.array([typical[rows], eta[rows]]) - typical[rows].max())
            onset[rows] = onsets(*observed, hazards[0], hazards[1], rng)
            leaves[rows] = censoring_times(*observed, rng)
        return {"outcome": 1.0 * (onset <= leaves), "time": np.minimum(onset, leaves)}

    @override
    def counts(self) -> dict[str, Any]:
        assert self.groups is not None
        return {**super().counts(), "baseline_strata": int(self.groups.max()) + 1}

    @classmethod
    @override
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        strata = counts["baseline_strata"]
        words = super().count_words(counts)
        return [*words, f"{strata:,} baseline strata"] if strata > 1 else words

    @classmethod
    @override
    def words(cls, arguments: Mapping[str, Any]) -> str:
        entry = f" from {arguments['entry']}" if "entry" in arguments else ""
        strata = f", stratified by {arguments['strata']}" if "strata" in arguments else ""
        return f"Cox{entry} to {arguments['time']}{strata}, {_ties_words(arguments)}"

    @classmethod
    @override
    def phrases(cls, arguments: Mapping[str, Any], counts: Mapping[str, Any]) -> list[str]:
        return [*super().phrases(arguments, counts), _ties_words(arguments)]


def _ties_words(arguments: Mapping[str, Any]) -> str:
    return f"{arguments.get('ties', 'efron').capitalize()}'s method for ties"
