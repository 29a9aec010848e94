"""A systematic error: readings whose mean or scale is not that of true values or of replicates.

Rows may be validated or remeasured because of their reading, which then regresses to the mean.
So a difference in those rows counts only if it remains when they are weighted to stand for all.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from berkson.models.exposures.contradictions.evidence import (
    FEWEST_ROWS,
    LEVEL,
    correlation,
    p_value,
)

# Each of these changes a slope by roughly 5%. The shift is in SDs of readings given covariates.
_SMALLEST_SHIFT, _SMALLEST_SCALE, _SMALLEST_SPREAD = 0.2, 1.05, 1.1


class _Pairs(NamedTuple):
    """Readings, and a second value of the same rows."""

    first: np.ndarray
    second: np.ndarray
    weightings: tuple[np.ndarray, np.ndarray]  # equal, and post-stratified; each adds up to 1


def _paired(first: np.ndarray, second: np.ndarray) -> _Pairs | None:
    """Return the rows with both, unless they are few or miss a band of the first's values."""
    read = ~np.isnan(first)
    first, second = first[read], second[read]
    both = ~np.isnan(second)
    if (rows := int(both.sum())) < FEWEST_ROWS:
        return None
    bands = min(max(rows // 15, 3), 10)
    band = np.searchsorted(np.quantile(first, np.arange(1, bands) / bands), first)
    everyone, paired = np.bincount(band), np.bincount(band, both)
    if np.any((everyone > 0) & (paired == 0)):
        return None
    weights = (everyone / paired)[band[both]] / first.size
    return _Pairs(first[both], second[both], (np.full(rows, 1 / rows), weights))


def against_true_values(
    readings: Mapping[str, np.ndarray], true: np.ndarray, column: str, spread: float, log: bool
) -> list[str]:
    """Warn if the most often validated column is not the true value plus an error of mean 0."""
    name = max(readings, key=lambda name: np.sum(~np.isnan(readings[name] + true)))
    pairs = _paired(readings[name], true)
    if pairs is None or not (_shifted(pairs, spread, LEVEL) or _rescaled(pairs, LEVEL, true=True)):
        return []
    centred = pairs.second - pairs.second.mean()
    scale = centred @ pairs.first / (centred @ centred) if np.ptp(pairs.second) else 1.0
    intercept = pairs.first.mean() - scale * pairs.second.mean()
    reading, truth = (f"log({each})" if log else each for each in (name, column))
    calibration = (
        " Or, if the model allows it, use bk.regression_calibration with calibration='regression', "
        "which needs no such assumption: this warning does not apply to that fit."
    )
    return [
        f"The true values in {column!r} show a systematic error in {name!r}: in "
        f"{centred.size:,} validated rows, {reading} averages {intercept:.4g} {scale:+.4g} * "
        f"{truth}. A correction that takes the error's mean as 0 is then biased. Undo that line "
        "in the readings and fit again; the interval then takes the line as known."
        + calibration
        * (not log)
    ]


def between_replicates(readings: Mapping[str, np.ndarray], spread: float, log: bool) -> list[str]:
    """Warn if a replicate differs in mean or spread from the fullest column."""
    base = max(readings, key=lambda name: np.sum(~np.isnan(readings[name])))
    others = [name for name in readings if name != base]
    for name in others:
        pairs, level = _paired(readings[base], readings[name]), LEVEL / len(others)
        if pairs is None:
            continue
        shift, ratio = np.mean(pairs.second - pairs.first), pairs.second.std() / pairs.first.std()
        start = (
            f"The replicates show a systematic error: in the {pairs.first.size:,} rows with both, "
            f"{'on the log scale, ' * log}{name!r}"
        )
        if np.ptp(pairs.first) and _rescaled(pairs, level, true=False):
            return [
                f"{start} has {ratio:.3g} times the SD of {base!r}, and their means differ by "
                f"{abs(shift):.3g}. Replicates are taken to share one scale and one error SD, and "
                "a difference in scale biases the effect. Convert them to one scale, or give only "
                "the column that you trust, with its error's SD as sd=."
            ]
        if _shifted(pairs, spread, level):
            return [
                f"{start} averages {abs(shift):.3g} {'more' if shift > 0 else 'less'} than "
                f"{base!r}. A correction that counts this as random error overstates the effect. "
                "Shift each replicate by its mean difference from the one that you trust, and fit "
                "again."
            ]
    return []


def _shifted(pairs: _Pairs, spread: float, level: float) -> bool:
    gap, freedom = pairs.second - pairs.first, pairs.first.size - 1

    def clear(weights: np.ndarray) -> bool:
        shift = weights @ gap
        variance = np.sum((weights * (gap - shift)) ** 2) * gap.size / freedom
        return abs(shift) >= _SMALLEST_SHIFT * spread and p_value(shift, variance, freedom) < level

    return all(map(clear, pairs.weightings))


def _rescaled(pairs: _Pairs, level: float, *, true: bool) -> bool:
    """Test the difference against the true value, or the replicates' sum (Pitman and Morgan)."""

    def clear(weights: np.ndarray) -> bool:
        first, second = (weights**0.5 * (each - weights @ each) for each in pairs[:2])
        if true:
            ratio, least, value = first @ second / (second @ second), _SMALLEST_SCALE, second
        else:
            ratio = np.linalg.norm(first) / np.linalg.norm(second)
            least, value = _SMALLEST_SPREAD, first + second
        large = ratio >= least or ratio <= 1 / least
        return large and correlation(second - first, value, 1).p_value < level

    return all(map(clear, pairs.weightings))
