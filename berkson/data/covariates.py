"""Decide whether a covariate is a number or a category, and take it out of its column."""

from typing import Literal

import numpy as np
import pandas as pd

from berkson.data.cells import as_text, is_numeric
from berkson.data.columns import checked_numbers, refuse_dates, refuse_missing, refuse_rows
from berkson.data.dates import holds_dates
from berkson.data.errors import DataError
from berkson.data.labels import labels, missing_labels
from berkson.data.spelled_numbers import Numbers, read_numbers

# How a formula uses a column: as a term of its own, inside a calculation, in one that needs equal
# intervals (a difference or a spline, where 19901231 is no number), or as in C(column).
type Use = Literal["term", "calculation", "interval", "category"]

_FEW_CATEGORIES = 20


def missing_covariate(values: pd.Series) -> np.ndarray:
    """Say which rows lack the covariate."""
    if is_numeric(values) or values.dtype.kind in "mM":
        return values.isna().to_numpy()
    return missing_labels(values, places=False)


def covariate(values: pd.Series, use: Use, similar_labels: str) -> pd.Series:
    """Return the column as numbers or as categories, with a default index."""
    name = values.name
    categorical = isinstance(values.dtype, pd.CategoricalDtype)
    if use == "term" and not categorical:
        refuse_dates(values, f" If each date is a category, write C({name}) in the formula.")
    if use == "interval" and not categorical and holds_dates(values):
        return dates(values)
    if is_numeric(values):
        checked = checked_numbers(values, read_numbers(values))
        # Integers keep their type where they name categories, and would overflow elsewhere.
        as_given = use == "category" or values.dtype.kind == "b"
        return pd.Series(np.array(values.tolist()) if as_given else checked)
    if values.dtype.kind in "mM":
        return dates(values)
    if categorical and is_numeric(values.cat.categories):
        refuse_missing(values, values.isna().to_numpy())
        return values.cat.remove_unused_categories().reset_index(drop=True)
    declared = use == "category" or categorical
    if not declared:
        read = read_numbers(values)
        if not np.all(read.missing | read.unreadable):
            return pd.Series(_numbers_from_text(values, read, use))
        if holds_dates(values):
            return dates(values)
    codes, levels = labels(values, places=False, similar=similar_labels)
    if not declared and [level.casefold() for level in levels] == ["false", "true"]:
        return pd.Series(codes == 1)
    if not declared and use == "term" and len(levels) > max(_FEW_CATEGORIES, len(values) / 4):
        raise DataError(
            f"The covariate {name!r} is text with {len(levels):,} different values, such as "
            f"{levels[0]!r}. If they are measurements, make plain numbers of them. If "
            f"they are categories, write C({name}) in the formula."
        )
    return pd.Series(pd.Categorical.from_codes(codes, levels))


def dates(values: pd.Series) -> pd.Series:
    """Return a column of dates in pandas' type for them, with a default index."""
    refuse_missing(values, missing_covariate(values))
    if values.dtype.kind in "mM":
        return values.reset_index(drop=True)
    read = pd.to_datetime(values.map(as_text), format="ISO8601", errors="coerce", utc=True)
    refuse_rows(
        values,
        read.isna().to_numpy(),
        "has dates whose order of day, month and year is not certain",
        "Write them as 1990-12-31, or convert the column with pandas.to_datetime. If these are "
        "amounts that only look like dates, change their unit.",
    )
    return read.dt.tz_localize(None).reset_index(drop=True)


def _numbers_from_text(values: pd.Series, read: Numbers, use: Use) -> np.ndarray:
    as_categories = f" If the values are categories, write C({values.name}) in the formula."
    checked = checked_numbers(values, read, as_categories)
    refuse_rows(
        values,
        read.coded & (use == "term"),
        "could hold either numbers or codes",
        f"If the values are numbers, write I({values.name}) in the formula.{as_categories}",
    )
    return checked
