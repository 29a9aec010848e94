"""Take the concentrations out of a table."""

from collections.abc import Collection, Mapping

import numpy as np
import pandas as pd

from berkson.data.columns import checked_numbers, column, listed, matching_columns, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.data.spelled_numbers import read_numbers

_FEWEST_VALUES = 10
# The share of a species' variance that must be its own. Rounding leaves less than this.
_SMALLEST_OWN_VARIANCE = 1e-5


def species_names(species: Collection[str], table: pd.DataFrame) -> tuple[str, ...]:
    """Check that each name is one column's, and a different column's."""
    listlike = isinstance(species, Collection) and not isinstance(species, str | Mapping | set)
    if not listlike or not len(species) or not all(isinstance(name, str) for name in species):
        raise ModelError("species must be a list of column names, such as ['Al', 'Si', 'SO4'].")
    seen = set()
    for name in species:
        column(table, name, "species")
        if (position := matching_columns(table, name)[0]) in seen:
            raise ModelError(f"The species {name!r} is listed twice. List it once.")
        seen.add(position)
    return tuple(map(str, species))


def concentrations(table: pd.DataFrame, species: tuple[str, ...]) -> np.ndarray:
    """Return a (species, day) array, with NaN where a value is missing."""
    values = np.array([_one_species(column(table, name, "species")) for name in species])
    if len(table) <= len(species):
        raise DataError(
            f"There are {len(table)} days for {len(species)} species. A receptor model needs more "
            "days than species, with one row a day and one column a species."
        )
    _refuse_derived(values, species)
    return values


def _one_species(cells: pd.Series) -> np.ndarray:
    read = read_numbers(cells)
    filled = read._replace(
        values=np.where(read.missing, 0.0, read.values), missing=np.zeros_like(read.missing)
    )
    values = np.where(read.missing, np.nan, checked_numbers(cells, filled))
    present = values[~read.missing]
    if present.size < _FEWEST_VALUES:
        raise DataError(
            f"The species {cells.name!r} has {present.size} values, and needs at least "
            f"{_FEWEST_VALUES}. Leave it out, or add days."
        )
    if np.ptp(present) == 0:
        raise DataError(
            f"The species {cells.name!r} is {present[0]:g} on every day, so it says nothing of the "
            "sources. Leave it out."
        )
    # Subtracting a blank leaves small negative values, which are sound.
    refuse_rows(
        cells,
        values < -max(present.max(), 0.0),
        "has negative concentrations larger than any positive one",
        "If they mark missing values, list them in missing_values= of bk.read_table.",
    )
    return values


def _refuse_derived(values: np.ndarray, species: tuple[str, ...]) -> None:
    """Refuse a species computed from others: it has no error of its own, and would be a source."""
    complete = values[:, np.isfinite(values).all(axis=0)]
    if complete.shape[1] < len(species) + _FEWEST_VALUES or not np.ptp(complete, axis=1).all():
        return
    variances, directions = np.linalg.eigh(np.corrcoef(complete))
    if variances[0] < _SMALLEST_OWN_VARIANCE:
        involved = [species[j] for j in np.flatnonzero(np.abs(directions[:, 0]) > 0.01)]
        raise DataError(
            f"The species {listed(involved)} determine one another, as a total or a multiple "
            "would. Leave out the one that was computed from the rest."
        )
