"""Find the rows that lack something that a model needs."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import column
from berkson.data.covariates import missing_covariate
from berkson.data.errors import DataError
from berkson.data.labels import missing_labels
from berkson.data.spelled_numbers import read_numbers
from berkson.models.exposures.base import Exposure


class Dropped(NamedTuple):
    """What was left out for missing values."""

    rows: int
    by_column: dict[str, int]  # a row may lack several


def complete_rows(
    table: pd.DataFrame,
    family_columns: dict[str, str],
    labelled: Iterable[str],
    covariates: Iterable[str],
    exposures: Iterable[Exposure],
) -> tuple[np.ndarray, Dropped]:
    """Say which rows to keep, and count the others.

    `family_columns` are named by role, and those whose role is `labelled` hold labels.
    """
    missing = {}
    for role, name in family_columns.items():
        values = column(table, name, role)
        if role in labelled:
            missing[name] = missing_labels(values, places=role != "outcome")
        else:
            missing[name] = read_numbers(values).missing
    for name in covariates:
        missing[name] = missing_covariate(column(table, name, "covariate"))
    for exposure in exposures:
        for name, rows in exposure._missing(table).items():
            missing[name] = missing.get(name, False) | rows
    return without_gaps(missing)


def without_gaps(missing: dict[str, np.ndarray]) -> tuple[np.ndarray, Dropped]:
    """Say which rows to keep, given those that each column lacks, and count the others."""
    incomplete = np.logical_or.reduce(list(missing.values()))
    counts = {name: int(rows.sum()) for name, rows in missing.items() if rows.any()}
    if incomplete.all():
        lacking = ", ".join(f"{count:,} lack {name!r}" for name, count in counts.items())
        raise DataError(
            f"Every row has a missing value, so none is left: {lacking}. Check those columns."
        )
    return ~incomplete, Dropped(int(incomplete.sum()), counts)
