"""Doses as a dosimetry system's realizations: equally likely sets of everyone's true dose."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from berkson.data.columns import (
    column,
    listed,
    matching_columns,
    numbers,
    refuse_rows,
    require_table,
)
from berkson.data.errors import DataError, ModelError
from berkson.data.labels import labels as read_labels
from berkson.data.labels import missing_labels
from berkson.data.spelled_numbers import read_numbers
from berkson.models.exposures.base import Exposure, Measured, ReadContext, Spec, Treatment
from berkson.models.exposures.realizations.summary import summarise_realizations
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.families.base import Family
from berkson.models.options import Option, Takes
from berkson.numerics.array_math import Tensor, chunks, log_sum_exp


class DoseMatrix:
    """A copy of a user's matrix, with a row for each realization."""

    def __init__(self, given: Any) -> None:
        self.index = given.index if isinstance(given, pd.DataFrame) else None
        try:
            if np.ma.isMaskedArray(given):
                given = np.ma.filled(given.astype(float), np.nan)
            elif self.index is not None:
                given = given.to_numpy(float, na_value=np.nan)
            self.values = np.array(np.transpose(given), float, order="C")
        except (TypeError, ValueError) as error:
            raise DataError(
                f"The realizations must be column names or a matrix of numbers: {error}."
            ) from error
        if self.values.ndim != 2:
            raise ModelError(
                "Give a list of column names, or a matrix with a row for each person and a column "
                f"for each realization, not something of shape {self.values.T.shape}."
            )
        self.values.flags.writeable = False

    def __len__(self) -> int:
        return len(self.values)

    def __repr__(self) -> str:
        return "<matrix of {1:,} rows by {0:,} realizations>".format(*self.values.shape)

    def require_rows(self, rows: int) -> None:
        """Raise a DataError unless it has as many rows as the table."""
        if self.values.shape[1] != rows:
            raise DataError(
                f"The matrix of realizations has {self.values.shape[1]:,} rows, and the data have "
                f"{rows:,}. " + ("Transpose it." if len(self) == rows else "They must match.")
            )


@dataclass(frozen=True)
class DoseRealizations(Exposure):
    """Alternative sets of everyone's true dose, as two-dimensional Monte Carlo dosimetry gives.

    Each realization is taken as an equally likely draw of the whole cohort's true doses, so it
    carries shared and unshared Berkson error together. None of the error is classical.

    Parameters
    ----------
    columns : list of str, or matrix
        The columns of the data that hold the realizations, one each. Or an array or DataFrame
        with a column for each realization and the data's rows in the data's order, which is copied.

    Examples
    --------
    >>> dose = DoseRealizations([f"V{k}" for k in range(1, 11)])
    """

    columns: Any

    _reported = "mean dose"
    _bounded = True
    _likelihood_words = "Monte Carlo {}, with the likelihood averaged over the realizations"
    _options = {"realizations": Option("dose realizations: V1,V2,V3 or V1:V10", Takes.COLUMNS)}

    def __post_init__(self) -> None:
        given = self.columns
        if isinstance(given, str):
            raise ModelError(
                f"columns must be a list of column names, not the text {given!r}. For one column "
                "of doses use bk.ExactExposure or bk.ReconstructedDose."
            )
        is_list = isinstance(given, Sequence | pd.Index | pd.Series) or np.ndim(given) == 1
        if is_list and all(isinstance(name, str) for name in given):
            given = tuple(map(str, given))
            if repeated := [name for name, times in Counter(given).items() if times > 1]:
                raise ModelError(f"columns names {listed(repeated)} more than once.")
        elif not isinstance(given, DoseMatrix):
            given = DoseMatrix(given)
        if len(given) < 2:
            raise ModelError(
                f"At least 2 realizations are needed, not {len(given)}. For one column of doses "
                "use bk.ExactExposure or bk.ReconstructedDose."
            )
        object.__setattr__(self, "columns", given)

    @property
    def _name(self) -> str:
        return "dose"

    @property
    def _value_columns(self) -> tuple[str, ...]:
        return () if isinstance(self.columns, DoseMatrix) else self.columns

    def _arguments(self) -> dict[str, Any]:
        return {"columns": list(self._value_columns) or None}

    @classmethod
    def _restore(cls, spec: Spec) -> Self:
        return cls(spec["exposure"]["columns"] or _matrix_labels(spec["data"]["realizations"]))

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        names = spec["exposure"]["columns"]
        source = f"columns {names[0]} to {names[-1]}" if names else "a matrix"
        return {
            "Dose": f"{spec['data']['realizations']:,} realizations, from {source}",
            "Errors": "each realization is an equally likely set of everyone's true dose",
        }

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        return (
            f"Each of {spec['data']['realizations']:,} dose realizations was taken as an "
            "equally likely set of everyone's true dose."
        )

    @classmethod
    def _explanation(cls, spec: Spec) -> str:
        return (
            "The realizations are taken to cover all of the uncertainty in dose, and none of it "
            "to be classical error, which would make the effect look smaller than it is."
        )

    @classmethod
    def _escapes_bootstrap(cls, spec: Spec) -> bool:
        return True

    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        if isinstance(self.columns, DoseMatrix):
            self.columns.require_rows(len(table))
            missing = np.isnan(self.columns.values.min(axis=0))
        else:
            missing = np.zeros(len(table), bool)
            for name in self.columns:
                missing |= read_numbers(column(table, name, "realization")).missing
        return {"a realization": missing}

    def _read(self, table: pd.DataFrame, context: ReadContext) -> "MeasuredRealizations":
        if isinstance(self.columns, DoseMatrix):
            labels, values = _matrix_labels(len(self.columns)), self._rows_left(table, context)
            for k in np.flatnonzero(~np.isfinite(values.sum(axis=1))):
                numbers(pd.Series(values[k], table.index, name=labels[k]))  # says what is wrong
        else:
            labels, values = self.columns, np.empty((len(self.columns), len(table)))
            for name, row in zip(labels, values, strict=True):
                row[:] = numbers(column(table, name, "realization"))
        if not np.ptp(values, axis=1).any():
            raise DataError(
                "Everyone has the same dose in each realization, so its effect cannot be told "
                "from the baseline risk. Check that these are the right columns."
            )
        return MeasuredRealizations(values, labels, table.index)

    def _rows_left(self, table: pd.DataFrame, context: ReadContext) -> np.ndarray:
        matrix, kept = self.columns, context.rows
        matrix.require_rows(len(table) if kept is None else kept.size)
        if matrix.index is not None and context.row_labels is not None:
            index = matrix.index if kept is None else matrix.index[kept]
            if not index.equals(context.row_labels):
                raise DataError(
                    "The realizations' index differs from the data's, so their rows may not match. "
                    "Align them, or pass .to_numpy() if they are in the same order."
                )
        return matrix.values if kept is None else np.compress(kept, matrix.values, axis=1)

    def to_reconstructed(
        self,
        data: pd.DataFrame,
        *,
        stratum: str | None = None,
        classical_share: float | tuple[float, float] = 0.0,
        name: str = "dose",
    ) -> tuple[pd.DataFrame, ReconstructedDose]:
        """Estimate each row's GSD and each stratum's correlation, for a `ReconstructedDose`.

        A fit of that cannot rest on a few realizations, and can allow for classical error.

        Parameters
        ----------
        data : pandas.DataFrame
            The cohort, with no realization missing. It is not changed.
        stratum : str, optional
            Column of dosimetry strata. Without it the whole cohort is one stratum.
        classical_share : float or pair of floats, default 0
            Passed to `ReconstructedDose`. The realizations say nothing about it.
        name : str, default "dose"
            The new columns are ``dose_gm`` (the geometric mean), ``dose_gsd`` and
            ``dose_correlation``, with this in place of ``dose``.

        Returns
        -------
        pandas.DataFrame
            The data with those columns. The correlation is the mean, over a stratum's pairs, of
            that between their log doses: 0 if it is negative or there is no pair.
        ReconstructedDose
            The statement of those columns, for `Model`.

        Warns
        -----
        UserWarning
            If there are few realizations, some doses are 0 in only some of them, or errors are
            also correlated between strata.
        """
        require_table(data)
        names = [f"{name}_{part}" for part in ("gm", "gsd", "correlation")]
        dose = ReconstructedDose(
            names[0],
            gsd=names[1],
            stratum=stratum,
            correlation=names[2],
            classical_share=classical_share,
        )
        if taken := [new for new in names if matching_columns(data, new)]:
            raise DataError(f"The data already have {listed(taken)}. Give another name=.")
        if len(self.columns) < 3:
            raise DataError("Correlations cannot be estimated from fewer than 3 realizations.")
        if incomplete := sum(rows.sum() for rows in self._missing(data).values()):
            raise DataError(f"{incomplete:,} rows lack a realization. Remove them first.")
        measured = cast(MeasuredRealizations, self._measure(data))
        measured.require_dose("err")
        codes = np.zeros(len(data), np.int64)
        if stratum is not None:
            values = column(data, stratum, "stratum")
            read = (measured.reported > 0) & ~missing_labels(values, places=True)
            # Rows without a stratum are kept apart, for Model to refuse or to drop.
            codes[read] = 1 + read_labels(values[read], places=True, similar="error")[0]
        *columns, doubts = summarise_realizations(measured.values, codes)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return data.assign(**dict(zip(names, columns, strict=True))), dose


def _matrix_labels(count: int) -> tuple[str, ...]:
    return tuple(f"realization_{k}" for k in range(count))


class MeasuredRealizations(Measured):
    """`values` has a row for each realization. It may be huge: use it in `chunks`."""

    scenario = "realizations"
    has_berkson_error = True
    has_realizations = True
    summed_out = True
    joint_refusal = (
        "Several error-prone variables cannot be combined with dose realizations, and all but "
        "the first need a normal exposure model."
    )

    def __init__(self, values: np.ndarray, labels: tuple[str, ...], row_names: pd.Index) -> None:
        self.values, self.labels, self._row_names = values, labels, row_names
        self.reported, self.highest = values.mean(axis=0), values.max(axis=0)

    def chunks(self) -> Iterator[slice]:
        """Yield runs of realizations that are small enough to work on at once."""
        return chunks(*self.values.shape)

    def columns(self) -> dict[str, pd.Series]:
        """Return each realization, without copying it."""
        pairs = zip(self.labels, self.values, strict=True)
        return {label: pd.Series(row, copy=False) for label, row in pairs}

    def counts(self) -> dict[str, Any]:
        """Count the realizations."""
        return {"realizations": len(self.values)}

    def require_dose(self, response: str) -> None:
        """Raise a DataError if any value is negative."""
        for k in np.flatnonzero(self.values.min(axis=1) < 0):
            refuse_rows(
                pd.Series(self.values[k], self._row_names, name=self.labels[k]),
                self.values[k] < 0,
                "has negative doses",
                "Check for missing-value codes. Only response='linear' takes either sign.",
            )

    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        """Return the realization that a categorical variable picks."""
        import pymc as pm

        chosen = pm.Categorical("realization", np.full(len(self.values), 1 / len(self.values)))
        return pm.math.constant(self.values)[chosen]

    def add_summed_outcome(
        self, priors: Mapping[str, Any], outcome: Family, log_likelihood: Callable[[Tensor], Tensor]
    ) -> None:
        """Average the whole cohort's likelihood over the realizations."""
        import pymc as pm

        doses = pm.modelcontext(None)._berkson_exposure = pm.math.constant(self.values)
        each = log_likelihood(doses).sum(axis=-1)
        pm.Potential("outcome", log_sum_exp(each, 0)[0] - np.log(len(self.values)))
