"""Draw new follow-up times that keep a stratum's entry times, baseline hazard and censoring."""

import numpy as np

from berkson.numerics.array_math import partial_sums


def onsets(
    entry: np.ndarray,
    exit_: np.ndarray,
    case: np.ndarray,
    typical: np.ndarray,
    relative: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Draw when people with these `relative` hazards fall ill: infinity if after all follow-up.

    The baseline is constant between the observed cases' times. It makes them the expected cases
    of people whose relative hazards are `typical`.
    """
    edges = np.unique([entry.min(), *np.sort(exit_[case])[:-1], exit_.max()])
    if edges.size < 2 or not case.any():
        return np.full(entry.size, np.inf)
    interval = np.maximum(np.searchsorted(edges, exit_[case]) - 1, 0)
    at_risk = np.diff(_time_since(entry, typical, edges) - _time_since(exit_, typical, edges))
    cases = np.bincount(interval, minlength=at_risk.size)
    rates = np.divide(cases, at_risk, out=np.zeros(cases.size), where=at_risk > 0)
    cumulative = partial_sums(rates * np.diff(edges))
    reached = np.interp(entry, edges, cumulative) + rng.exponential(size=entry.size) / relative
    return np.interp(reached, cumulative, edges, right=np.inf)


def _time_since(starts: np.ndarray, weights: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Return, at each of `times`, the weighted total of the time since the starts before it."""
    order = np.argsort(starts)
    begun = np.searchsorted(starts[order], times)
    weight, moment = (partial_sums(each[order])[begun] for each in (weights, weights * starts))
    return times * weight - moment


def censoring_times(
    entry: np.ndarray, exit_: np.ndarray, case: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Return when each person would leave without the disease.

    That is known but for the cases. Theirs is drawn from the Kaplan-Meier distribution of the
    length of follow-up, given that it is longer than their own.
    """
    length = exit_ - entry
    ends, leaving = np.unique(length[~case], return_counts=True)
    followed = length.size - np.searchsorted(np.sort(length), ends)
    staying = np.append(1.0, np.cumprod(1 - leaving / followed))
    passed = np.searchsorted(ends, length[case])
    chosen = np.searchsorted(-staying[1:], -staying[passed] * rng.random(passed.size))
    times = exit_.copy()
    times[case] = np.minimum(entry[case] + np.append(ends, length.max())[chosen], exit_.max())
    return times
