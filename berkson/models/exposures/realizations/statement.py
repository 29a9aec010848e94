"""Doses as a dosimetry system's realizations: equally likely sets of everyone's true dose."""

import warnings
from collections import Counter
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, Self, cast

import numpy as np
import pandas as pd

from berkson.data.columns import (
    column,
    listed,
    matching_columns,
    numbers,
    require_table,
)
from berkson.data.errors import DataError, ModelError
from berkson.data.labels import labels as read_labels
from berkson.data.labels import missing_labels
from berkson.data.spelled_numbers import read_numbers
from berkson.models.exposures.base import Exposure, ReadContext, Spec, Treatment
from berkson.models.exposures.realizations.measured import MeasuredRealizations
from berkson.models.exposures.realizations.summary import summarise_realizations
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.options import Option, Takes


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
    pool : bool or str, optional
        Whether `maximum_likelihood`, `model_average` and `sample` average unshared error out, by
        keeping only each realization's total dose in pools of similar rows. Without it they
        understate the effect in a large study. A column's name pools within its groups, such as
        those that share a dosimetry. By default only case-control studies are pooled.

    Examples
    --------
    >>> dose = DoseRealizations([f"V{k}" for k in range(1, 11)])
    """

    columns: Any
    _: KW_ONLY
    pool: bool | str | None = None

    _reported = "mean dose"
    _bounded = True
    _likelihood_words = "Monte Carlo {}, with the likelihood averaged over the realizations"
    _options = {
        "realizations": Option("dose realizations: V1,V2,V3 or V1:V10", Takes.COLUMNS),
        "pool": Option(
            "average unshared error out, within a column's groups if one is named",
            Takes.OPTIONAL_COLUMN,
        ),
    }

    def __post_init__(self) -> None:
        if isinstance(self.pool, np.bool_):
            object.__setattr__(self, "pool", bool(self.pool))
        if not isinstance(self.pool, bool | str | None):
            raise ModelError(
                f"pool must be True, False or a column's name, not {self.pool!r:.60}. The number "
                "of pools follows from the data."
            )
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
        pool = {} if self.pool is None else {"pool": self.pool}
        return {"columns": list(self._value_columns) or None, **pool}

    @classmethod
    def _restore(cls, spec: Spec) -> Self:
        stated, counts = spec["exposure"], spec["data"]
        names = stated["columns"] or _matrix_labels(counts["realizations"])
        return cls(names, pool=stated.get("pool", "pools" in counts))

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        names = spec["exposure"]["columns"]
        source = f"columns {names[0]} to {names[-1]}" if names else "a matrix"
        return {
            "Dose": f"{spec['data']['realizations']:,} realizations, from {source}",
            "Errors": "each realization is an equally likely set of everyone's true dose"
            + (f"; unshared error averaged out in {pools}" if (pools := _pool_words(spec)) else ""),
        }

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        text = (
            f"Each of {spec['data']['realizations']:,} dose realizations was taken as an "
            "equally likely set of everyone's true dose."
        )
        if (pools := _pool_words(spec)) and treatment.weighs_realizations:
            text += (
                f" Unshared error was averaged out by berkson's own method of pooling: in {pools}, "
                "each realization kept the pool's total dose and shared it out as the mean doses."
            )
        return text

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
        found = {"a realization": missing}
        if isinstance(self.pool, str):
            found[self.pool] = missing_labels(column(table, self.pool, "pool"), places=True)
        return found

    def _read(self, table: pd.DataFrame, context: ReadContext) -> MeasuredRealizations:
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
        groups = None
        if isinstance(self.pool, str):
            named = column(table, self.pool, "pool")
            codes, names = read_labels(named, places=True, similar=context.similar_labels)
            groups = self.pool, pd.Categorical.from_codes(codes, names)
        pool = None if self.pool is None else self.pool is not False
        return MeasuredRealizations(values, labels, table.index, pool, groups)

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
            The statement of those columns, for `Model`. An error that the strata share is its
            ``common_gsd``, which the GSDs and correlations then leave out.

        Warns
        -----
        UserWarning
            If there are few realizations, some doses are 0 in only some of them, or an error that
            the strata share is missing from many doses.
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
        *columns, common_gsd, doubts = summarise_realizations(measured.given, codes)
        for doubt in doubts:
            warnings.warn(doubt, stacklevel=2)
        return data.assign(**dict(zip(names, columns, strict=True))), replace(
            dose, common_gsd=common_gsd
        )


def _pool_words(spec: Spec) -> str:
    if not (count := spec["data"].get("pools")):
        return ""
    within = [name for name in [spec["exposure"].get("pool")] if isinstance(name, str)]
    within += ["the modifiers"] if spec.get("modifiers") else []
    words = f"{count:,} {'pool' if count == 1 else 'pools'} of similar mean dose"
    return f"{words} within {' and '.join(within)}" if within else words


def _matrix_labels(count: int) -> tuple[str, ...]:
    return tuple(f"realization_{k}" for k in range(count))
