"""An error whose stated size tracks the value, though one distribution is assumed for all sizes."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from berkson.models.arrays import Doses
from berkson.models.exposures.contradictions.evidence import FEWEST_ROWS, LEVEL, correlation

# The second is the SD's relative change for one SD of the value. In simulations of a skewed
# exposure, this much raised the slope by about 3%.
_SMALLEST_CORRELATION, _SMALLEST_CHANGE = 0.1, 0.05

# Takes columns and the rows that they are from. Returns their residuals, and the number fitted.
type Adjustment = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, int]]


def gsd_tracks_dose(doses: Doses, name: str, gsd: str) -> list[str]:
    """Warn if log dose and GSD are correlated within strata."""

    def within_strata(columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, int]:
        _, stratum, sizes = np.unique(doses.stratum[rows], return_inverse=True, return_counts=True)
        means = np.column_stack([np.bincount(stratum, each) / sizes for each in columns.T])
        return columns - means[stratum], sizes.size

    size = _tracking(doses.log_dose, doses.log_gsd, doses.log_gsd > 0, within_strata)
    if size is None:
        return []
    share = (
        " It also drives the classical share upwards, and the effect with it: fix classical_share "
        "at one number, and vary that with bk.sensitivity."
    )
    return [
        f"The GSD in {gsd!r} {_direction(size)} with the dose in {name!r} within strata "
        f"(correlation {size:.2f}), but the correction for classical error takes them as "
        f"unrelated, and so shrinks doses towards the wrong mean.{share * doses.share_varies} To "
        "see how much the shrinkage biases the effect, split each stratum into bands of GSD and "
        "fit again. Bands share no error with each other, so that fit understates shared error."
    ]


def sd_tracks_value(
    values: np.ndarray, sd: np.ndarray, rows: np.ndarray, design: np.ndarray, name: str, column: str
) -> list[str]:
    """Warn if these rows' values and SDs are correlated, given the exposure model's covariates."""

    def given_covariates(columns: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, int]:
        terms = np.column_stack([np.ones(rows.size), design[rows]])
        terms /= np.abs(terms).max(axis=0, initial=1e-300)
        coefficients, _, rank, _ = np.linalg.lstsq(terms, columns, 1e-10)
        return columns - terms @ coefficients, int(rank)

    size = _tracking(values, sd, rows, given_covariates)
    if size is None:
        return []
    return [
        f"The error SD in {column!r} {_direction(size)} with the value of {name!r} (correlation "
        f"{size:.2f}, given the exposure model's covariates), but the correction takes them as "
        "unrelated. That shrinks readings towards the wrong mean, which biases the effect. Give "
        f"every row one SD, their root mean square of {np.sqrt(np.mean(sd[rows] ** 2)):.3g}. If "
        "the error is proportional to the value, use multiplicative=True with a log-scale SD."
    ]


def _direction(size: float) -> str:
    return "rises" if size > 0 else "falls"


def _tracking(
    values: np.ndarray, sd: np.ndarray, chosen: np.ndarray, adjust: Adjustment
) -> float | None:
    """Return the partial correlation of the values and SDs, if it is clear and large enough.

    The test ranks the SDs, so that a few large ones do not take its power. It does not rank the
    values: error leaves the mean of skewed values as it is, but not their mean rank.
    """
    rows = np.flatnonzero(chosen)
    if rows.size < FEWEST_ROWS or np.ptp(sd[rows]) == 0:
        return None
    rows = rows[_independent(values[rows], sd[rows])]
    columns = np.column_stack([values[rows], sd[rows], pd.Series(sd[rows]).rank()])
    residuals, fitted = adjust(columns, rows)
    # What the covariates determine leaves only rounding error.
    varies = np.abs(residuals).max(axis=0) > 1e-9 * np.abs(columns).max(axis=0)
    if rows.size - fitted < FEWEST_ROWS or not varies.all():
        return None
    value, own_sd, rank = residuals.T
    size, ranked = correlation(value, own_sd, fitted).size, correlation(value, rank, fitted)
    change = abs(size) * own_sd.std() / sd[rows].mean()
    matters = abs(size) >= _SMALLEST_CORRELATION and change >= _SMALLEST_CHANGE
    return size if matters and ranked.p_value < LEVEL else None


def _independent(values: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """Choose one row of each group that was assigned a value and an SD together.

    Values that are equal only by rounding mostly have different SDs, and are all kept.
    """
    first = ~pd.Series(values + 1j * sd).duplicated().to_numpy()
    return first if first.sum() < 1.5 * np.unique(values).size else np.ones(values.size, bool)
