"""Take a gene-environment study out of a table."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.columns import (
    checked_numbers,
    column,
    matching_columns,
    refuse_rows,
    require_table,
)
from berkson.data.errors import DataError, ModelError
from berkson.data.file_rows import row_names
from berkson.data.fingerprint import fingerprint
from berkson.data.spelled_numbers import read_numbers
from berkson.models.gene_environment.alleles import NO_CALL
from berkson.models.gene_environment.genotypes import missing_calls, read_genotypes
from berkson.models.gene_environment.statement import Exposures, Genotyping, column_names
from berkson.models.missing_rows import without_gaps
from berkson.models.options import one_of


class People(NamedTuple):
    """Everything with a value for each person."""

    outcome: np.ndarray
    calls: np.ndarray  # (person, 2)
    readings: np.ndarray  # (person, occasion, exposure); NaN on an occasion that was missed
    true: np.ndarray  # (person, exposure); NaN outside the validation sample

    @property
    def validated(self) -> np.ndarray:
        """Whose true exposures are known."""
        return ~np.isnan(self.true[:, 0])

    @property
    def occasions(self) -> np.ndarray:
        """How many readings each person has."""
        return np.sum(~np.isnan(self.readings[:, :, 0]), axis=1)

    @property
    def measured(self) -> np.ndarray:
        """The mean of each person's readings."""
        return np.nansum(self.readings, axis=1) / self.occasions[:, None]

    def error_scatter(self, noisy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return each person's sums of products of errors, and their degrees of freedom."""
        centre = np.where(self.validated[:, None], self.true, self.measured)
        errors = np.nan_to_num(self.readings - centre[:, None]) * noisy
        return errors.mT @ errors, self.occasions - 1 + self.validated


class Study(NamedTuple):
    """The data, and what is stated about their errors."""

    people: People
    genotyping: Genotyping
    exposures: Exposures
    outcome_name: str
    genotype_columns: list[str]
    labels: tuple[str, ...]
    alleles: tuple[str, str]
    record: dict[str, Any]  # the counts and origin of the data, as plain data

    @property
    def coefficients(self) -> list[str]:
        """The names of each genotype's coefficients."""
        return ["Intercept", *self.exposures.names]

    @property
    def rate_labels(self) -> list[str]:
        """The names of the gain and the loss."""
        other, counted = self.alleles
        return [f"{other} as {counted}", f"{counted} as {other}"]


def read_study(
    data: Any,
    outcome: Any,
    genotype: Any,
    allele: Any,
    genotyping: Genotyping,
    exposures: Exposures,
    missing: Any,
) -> Study:
    """Check the data and return them as arrays."""
    require_table(data)
    one_of("missing", missing, ("error", "drop"))
    if not isinstance(outcome, str):
        raise ModelError(f"outcome must be a column's name, not {outcome!r}.")
    if not isinstance(allele, str | None):
        raise ModelError(f"allele must be a letter, such as 'G', not {allele!r}.")
    calls = column_names("genotype", genotype)
    if len(calls) > 2:
        raise ModelError(f"genotype takes one column of calls or two, not {len(calls)}.")

    table = data.set_axis(row_names(data))
    roles = [
        (outcome, "outcome"),
        *((name, "genotype") for name in calls),
        *((name, "exposure") for names in exposures.columns.values() for name in names),
        *((name, "true exposure") for name in exposures.true.values()),
    ]
    columns = {name: column(table, name, role) for name, role in roles}
    places = [matching_columns(table, name)[0] for name, _ in roles]
    if twice := [table.columns[j] for j in places if places.count(j) > 1]:
        raise ModelError(f"Column {twice[0]!r} is used twice. Give each column one part to play.")

    lacking = _lacking(columns, outcome, calls, exposures)
    if missing == "error":
        for name, rows in lacking.items():
            remedy = "Fill them in, or leave those rows out with missing='drop'."
            refuse_rows(columns[name], rows, "has missing values", remedy)
    kept, dropped = without_gaps(lacking)
    columns = {name: values[kept] for name, values in columns.items()}

    genotypes = read_genotypes([columns[name] for name in calls], allele)
    if genotypes.guessed and (genotyping.frequency is not None or genotyping.separate):
        raise ModelError(
            "Say which allele the frequency or the error rates refer to, with "
            f"allele={genotypes.alleles[1]!r} or allele={genotypes.alleles[0]!r}."
        )
    values = {name: _numbers(each) for name, each in columns.items() if name not in calls}
    if np.unique(values[outcome]).size < 3:
        raise DataError(
            f"The outcome {outcome!r} takes fewer than three values, but this model is for a "
            "continuous outcome. Check that it is the right column."
        )
    people = People(values[outcome], genotypes.calls, *_exposure_arrays(values, exposures))
    first, second = people.calls.T
    if genotyping.exact:
        refuse_rows(
            columns[calls[-1]],
            (second != NO_CALL) & (second != first),
            f"disagrees with {calls[0]!r}, which allele_error=0 rules out",
            "Use allele_error='equal' to estimate the error rate.",
        )
    record = {
        "people": first.size,
        "by_genotype": dict(
            zip(genotypes.labels, np.bincount(first, minlength=3).tolist(), strict=True)
        ),
        "genotyped_twice": int(np.sum(second != NO_CALL)),
        "with_replicates": int(np.sum(people.occasions > 1)),
        "validated": int(people.validated.sum()),
        "dropped_rows": dropped.rows,
        "missing_by_column": dropped.by_column,
        "sha256": fingerprint(pd.Series(array.ravel()) for array in people),
        "synthetic": bool(data.attrs.get("synthetic", False)),
    }
    labels, alleles = genotypes.labels, genotypes.alleles
    return Study(people, genotyping, exposures, outcome, calls, labels, alleles, record)


def _lacking(
    columns: dict[str, pd.Series], outcome: str, calls: list[str], exposures: Exposures
) -> dict[str, np.ndarray]:
    """Return, by column, the empty cells that leave a row unusable.

    Second calls, further occasions and true values are optional, but an occasion or a set of true
    values must be whole.
    """
    empty = {
        name: missing_calls(values) if name in calls else read_numbers(values).missing
        for name, values in columns.items()
    }
    noisy = exposures.noisy_names
    required = [
        outcome,
        *(each[0] for name, each in exposures.columns.items() if name not in noisy),
    ]
    lacking = {name: empty[name] for name in required}
    lacking[calls[0]] = empty[calls[0]] & empty[calls[-1]]
    occasions = list(zip(*(exposures.columns[name] for name in noisy), strict=True))
    for group in [*occasions, tuple(exposures.true.values())]:
        skipped = np.logical_and.reduce([empty[name] for name in group])
        lacking |= {name: empty[name] & ~skipped for name in group}
    if occasions:
        never = np.logical_and.reduce([empty[name] for group in occasions for name in group])
        lacking |= {name: lacking[name] | never for name in occasions[0]}
    return lacking


def _numbers(values: pd.Series) -> np.ndarray:
    """Return a column's numbers, with NaN where it is empty."""
    read = read_numbers(values)
    filled = np.where(read.missing, 0.0, read.values)
    checked_numbers(values, read._replace(values=filled, missing=np.zeros_like(read.missing)))
    return read.values


def _exposure_arrays(
    values: dict[str, np.ndarray], exposures: Exposures
) -> tuple[np.ndarray, np.ndarray]:
    """Lay out the readings and true values, repeating an exact exposure wherever it applies."""
    by_exposure = [
        np.column_stack([values[name] for name in names]) for names in exposures.columns.values()
    ]
    readings = np.stack(np.broadcast_arrays(*by_exposure), axis=2)
    true = np.full_like(readings[:, 0], np.nan)
    if exposures.true:
        for i, (name, columns) in enumerate(exposures.columns.items()):
            true[:, i] = values[exposures.true.get(name, columns[0])]
    for array in (readings, true):
        array[np.isnan(array).any(axis=-1)] = np.nan
    return readings, true
