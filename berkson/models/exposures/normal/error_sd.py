"""The size of an error as a user states it: a number, a column, or a prior."""

import math
from numbers import Real

import numpy as np
import pandas as pd

from berkson.data.columns import column, numbers, refuse_rows
from berkson.data.errors import ModelError
from berkson.data.spelled_numbers import read_numbers
from berkson.models.priors.distributions import SD_PRIORS, HalfCauchy, InverseGamma

type StatedSD = float | str | InverseGamma | HalfCauchy


def checked_sd(name: str, value: object) -> StatedSD:
    """Return the argument `name`, with a number as a plain float."""
    if isinstance(value, (str, *SD_PRIORS)):
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and 0 <= float(value) < math.inf:
        return float(value)
    raise ModelError(
        f"{name} must be a standard deviation of at least 0, a column of them, or a prior "
        f"(bk.priors.InverseGamma or HalfCauchy), not {value!r}."
    )


def missing_sds(
    stated: StatedSD | None, table: pd.DataFrame, needed: np.ndarray
) -> dict[str, np.ndarray]:
    """Say which rows need a value in a column of SDs and lack it."""
    if not isinstance(stated, str):
        return {}
    return {stated: read_numbers(column(table, stated, "SD")).missing & needed}


def known_sds(
    stated: StatedSD | None, table: pd.DataFrame, needed: np.ndarray
) -> np.ndarray | None:
    """Return each row's SD, NaN where it is not needed, or None if it is to be estimated."""
    if not isinstance(stated, str | float):
        return None
    sds = np.full(len(table), np.nan)
    if isinstance(stated, float):
        sds[needed] = stated
        return sds
    values = column(table, stated, "SD")[needed]
    sds[needed] = numbers(values)
    refuse_rows(values, sds[needed] < 0, "has negative SDs", "Check for missing-value codes.")
    return sds
