"""A covariate measured with classical error."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Measured, ReadContext, Spec, Treatment
from berkson.models.exposures.grid.measured import read_on_grid
from berkson.models.exposures.grid.statement import GridDistribution, grid_prose, grid_words
from berkson.models.exposures.normal import measurements, statement
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.normal.measurements import StatedSD
from berkson.models.options import Option, Takes, require_column_name


@dataclass(frozen=True)
class ClassicalError(statement.NormalStatement):
    """An exposure whose measurements scatter about its true value.

    Each measurement is the true value plus an independent normal error, and true values are
    normal given the covariates. The error's size must come from `sd`, from replicates or from
    `true`, alone or together. The default response is "linear".

    Parameters
    ----------
    columns : str or list of str
        The column of measurements, or one column for each replicate. Any cell may be missing.
        A row with no measurement is kept, and its true value is imputed.
    sd : float, str, InverseGamma or HalfCauchy, optional
        The SD of one measurement's error: a number, a column, or a prior that expresses outside
        knowledge. By default it is estimated from replicates and true values.
    true : str, optional
        Column of true values, filled for a validation subsample.
    exposure : str or GridDistribution, optional
        The covariates on which the true value depends, such as ``"~ age + female"``. The default
        is those of the outcome's formula. A `GridDistribution` drops the normal shape.
    multiplicative : bool, default False
        Whether all this holds for logarithms. Columns still hold the values themselves, on which
        the outcome depends, but `sd` and the exposure model are on the log scale.

    Examples
    --------
    >>> pressure = ClassicalError(["sbp1", "sbp2"])
    >>> intake = ClassicalError("questionnaire", true="biomarker", multiplicative=True)
    """

    columns: str | Sequence[str]
    _: KW_ONLY
    sd: StatedSD | None = None
    true: str | None = None
    exposure: str | GridDistribution | None = None
    multiplicative: bool = False

    _options = {
        "classical": Option("a measurement with error, or its replicates", Takes.COLUMNS),
        "true": Option("true values, for a validation subsample"),
        **statement.OPTIONS,
    }
    _variations = {"error_sd": "error SD "}

    def __post_init__(self) -> None:
        if isinstance(self.columns, list | pd.Index):
            object.__setattr__(self, "columns", tuple(self.columns))
        named = isinstance(self.columns, str | tuple) and len(self.columns) > 0
        if not (named and all(isinstance(name, str) for name in self._replicates)):
            raise ModelError(
                "columns must be a column's name, or a list of names for replicates, not "
                f"{self.columns!r:.60}."
            )
        require_column_name("true", self.true, optional=True)
        if self.sd is not None:
            object.__setattr__(self, "sd", measurements.checked_sd("sd", self.sd))
        self._check_exposure_model(GridDistribution)

    @property
    def _replicates(self) -> tuple[str, ...]:
        return (self.columns,) if isinstance(self.columns, str) else tuple(self.columns)

    @property
    def _name(self) -> str:
        return self._replicates[0]

    @property
    def _value_columns(self) -> tuple[str, ...]:
        return self._replicates if self.true is None else (*self._replicates, self.true)

    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        measured = measurements.filled_rows(table, self._replicates)
        return measurements.missing_sds(self.sd, table, measured)

    def _read(self, table: pd.DataFrame, context: ReadContext) -> Measured:
        if isinstance(self.exposure, GridDistribution):
            return read_on_grid(self, table, context)
        values, classical, columns = measurements.read_classical(
            table,
            context,
            replicates=self._replicates,
            sd=self.sd,
            true=self.true,
            exposure=self.exposure,
            multiplicative=self.multiplicative,
        )
        return NormalErrors(values, classical, None, self.multiplicative, columns)

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        stated = spec["exposure"]
        columns = stated["columns"]
        measured = columns if isinstance(columns, str) else ", ".join(columns)
        if stated["true"] is not None:
            measured += f", validated by {stated['true']}"
        on_grid = isinstance(stated["exposure"], Mapping)
        model = grid_words(spec) if on_grid else statement.distribution_words(stated, "~ ")
        sd = statement.sd_words(stated, "sd")
        return {
            "Exposure": f"{measured}; true value {model}",
            "Errors": f"classical, {statement.scale_words(stated)} {sd}",
        }

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        stated, counts = spec["exposure"], spec["data"]
        sentences = [
            f"Each measurement was taken as the true exposure {statement.error_prose(stated)} "
            "that was independent of it and of the outcome (classical error), with "
            f"{statement.sd_prose(stated, 'sd', treatment)}."
        ]
        if treatment.uses_exposure_model:
            on_grid = isinstance(stated["exposure"], Mapping)
            model = grid_prose(spec) if on_grid else statement.distribution_words(stated)
            sentences.append(f"The true exposure was {model}.")
        for key, words in (
            ("replicated", "Replicates were available for"),
            ("validated", "The true exposure was known for"),
            ("unmeasured", "There was no measurement for"),
        ):
            if counts.get(key):
                sentences.append(f"{words} {counts[key]:,} of the rows.")
        return " ".join(sentences)

    @classmethod
    def _explanation(cls, spec: Spec) -> str:
        return statement.CLASSICAL_EXPLANATION
