"""Equal readings that a normal error cannot have made: two values only, or a pile at a low one."""

import numpy as np

from berkson.models.exposures.contradictions.evidence import FEWEST_ROWS

_SMALLEST_SHARE = 0.05
_NEIGHBOURS, _TIMES_AS_COMMON = 10, 5


def two_valued(readings: np.ndarray, name: str) -> list[str]:
    """Warn if the readings are those of a binary variable."""
    if readings.size < FEWEST_ROWS or np.unique(readings).size != 2:
        return []
    return [
        f"The {readings.size:,} readings of {name!r} take only two values. That is "
        "misclassification, whose error depends on the true value, so correcting it as classical "
        "error biases the effect. Replace each reading by the probability of being truly exposed, "
        "given it and the covariates, from validation data or a known sensitivity and specificity. "
        "Fit that as a bk.ExactExposure with response='linear'; the interval then takes the "
        "probabilities as known."
    ]


def pile(readings: np.ndarray, name: str) -> list[str]:
    """Warn if many readings have one low value, as they do below a detection limit."""
    values, counts = np.unique(readings, return_counts=True)
    place = _pile_place(values, counts)
    if place is None:
        return []
    return [
        f"{counts[place]:,} of the {readings.size:,} readings of {name!r} "
        f"({counts[place] / readings.size:.0%}) are piled at one low value, {values[place]:.3g}, "
        "as if below a detection limit. The fit takes that value as measured, which can bias the "
        "effect either way. Use the uncensored readings if they can be had. Otherwise impute them "
        "several times, from a censored (Tobit) regression on the outcome and covariates, and "
        "pool the fits."
    ]


def _pile_place(values: np.ndarray, counts: np.ndarray) -> int | None:
    if values.size <= _NEIGHBOURS:
        return None  # categories
    total, mode = counts.sum(), int(counts.argmax())
    rivals = {0: counts[1 : 1 + _NEIGHBOURS]}
    # With several limits, some readings lie below the substitute for the highest.
    if 0 < counts[:mode].sum() < total / 4 and mode + _NEIGHBOURS < values.size:
        rivals[mode] = np.delete(counts, [0, mode])
    for place, others in rivals.items():
        least = max(FEWEST_ROWS, _SMALLEST_SHARE * total, _TIMES_AS_COMMON * others.max())
        above = slice(place + 1, place + 1 + _NEIGHBOURS)
        if counts[place] >= least and not _assigned_by_group(values[above], counts[above]):
            return place
    return None


def _assigned_by_group(values: np.ndarray, counts: np.ndarray) -> bool:
    """Say whether the values are each shared by several rows, without rounding's even steps."""
    even = np.abs(np.diff(np.log(np.diff(values)))) < 0.25
    return bool(np.median(counts) >= 3 and even.mean() < 0.6)
