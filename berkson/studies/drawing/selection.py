"""Choose the cases of a study that fixed their number, when the disease is rare."""

from typing import Any

import numpy as np

from berkson.data.errors import DataError, ModelError
from berkson.models.families.base import Family
from berkson.models.problem import Problem

_STEPS_TO_LEVEL, _MOST_TRIES = 30, 1_000_000


def cases(family: Family, eta: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Draw outcomes with these log odds, given the numbers of cases and controls."""
    if family.retrospective:
        return family.simulate(eta, None, rng)
    # Given the totals an intercept has no effect, so take that which makes them likeliest.
    eta, totals = _levelled(family, eta), family.case_counts(family.values).sum(axis=1)
    for _ in range(_MOST_TRIES):
        values = family.simulate(eta, None, rng)
        if np.array_equal(family.case_counts(values).sum(axis=1), totals):
            return values
    raise DataError("No simulated study had the design's number of cases in every category.")


def _levelled(family: Family, eta: np.ndarray) -> np.ndarray:
    """Add the intercepts with which the observed numbers of cases are the expected ones."""
    totals, people = family.case_counts(family.values).sum(axis=1), family.sizes()[1].sum()
    eta = eta - np.median(eta, axis=-1, keepdims=True)
    for _ in range(_STEPS_TO_LEVEL):
        expected = totals - family.score(eta).sum(axis=-1)
        step = np.log(totals / expected * (people - expected.sum()) / (people - totals.sum()))
        eta = eta + step.reshape(*eta.shape[:-1], 1)
    return eta


def require_resampling(problem: Problem) -> None:
    """Raise a ModelError if `resampled` would be needed, and cannot serve."""
    family = problem.outcome
    if family.sets is not None and np.bincount(family.sets, family.values).max() > 1:
        raise ModelError(
            "With realizations, simulating needs at most one case in a matched set. State the "
            "design with the doses from DoseRealizations.to_reconstructed."
        )


def resampled(
    problem: Problem, true: np.ndarray, expected: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, dict[str, Any]]:
    """Return the rows and outcomes of a study whose cases were selected for their true risks.

    The table's rows were selected for their `expected` log odds, and `true` ones were drawn
    without regard to that. Sampling people, or whole sets, by the ratio of the two selects them.
    """
    family = problem.outcome
    level = expected.max(axis=-1, keepdims=True)
    odds, usual = np.exp(true - level), np.exp(expected - level)
    if family.sets is None:
        rows = _systematic(_people_weights(family, np.atleast_2d(odds), expected), rng)
        return rows, family.as_columns(cases(family, true[..., rows], rng))
    sizes, counts = np.bincount(family.sets), np.bincount(family.sets, family.values)
    ratio = np.bincount(family.sets, odds) / np.bincount(family.sets, usual)
    chosen = np.arange(sizes.size)
    for size in np.unique(sizes):  # so that the numbers of cases and controls stay
        alike = np.flatnonzero((sizes == size) & (counts == 1))
        chosen[alike] = alike[_systematic(ratio[alike], rng)] if alike.size else alike
    members = np.split(np.argsort(family.sets, kind="stable"), np.cumsum(sizes)[:-1])
    rows = np.concatenate([members[each] for each in chosen])
    sets = np.repeat(np.arange(sizes.size), sizes)
    return rows, {**family.as_columns(cases(family.take(rows), true[rows], rng)), "sets": sets}


def _people_weights(family: Family, odds: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return how often each row is expected among the controls and the cases together."""
    totals = family.case_counts(family.values).sum(axis=1)
    chances = family.case_counts(family.values) - family.score(_levelled(family, expected))
    population = 1 - chances.sum(axis=0)  # the table, with the selection of its cases undone
    selected = population * odds
    controls = (family.values.size - totals.sum()) * population / population.sum()
    return controls + totals @ (selected / selected.sum(axis=1, keepdims=True))


def _systematic(weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Sample as many as there are, by weight. Repeats share their errors, so make them few."""
    order = rng.permutation(weights.size)
    edges = np.cumsum(weights[order])[:-1] * weights.size / weights.sum()
    return np.sort(order[np.searchsorted(edges, rng.random() + np.arange(weights.size))])
