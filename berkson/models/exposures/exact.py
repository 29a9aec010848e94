"""An exposure that is known without error."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from berkson.data import columns
from berkson.data.spelled_numbers import read_numbers
from berkson.models.exposures.base import Exposure, Measured, ReadContext, Spec, Treatment
from berkson.models.options import Option, require_column_name
from berkson.numerics.array_math import Tensor


@dataclass(frozen=True)
class ExactExposure(Exposure):
    """An exposure taken as known exactly, as in ordinary regression.

    It counts as a dose, so the default response is the excess relative risk. For values of either
    sign, give ``response="linear"`` to `Model`.

    Parameters
    ----------
    column : str
        Column of exposures, in any unit.
    """

    column: str

    _reported = "exposure"
    _bounded = True
    _options = {"exact": Option("an exposure without error")}

    def __post_init__(self) -> None:
        require_column_name("column", self.column)

    @property
    def _name(self) -> str:
        return self.column

    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        return {self.column: read_numbers(columns.column(table, self.column, "exposure")).missing}

    def _read(self, table: pd.DataFrame, context: ReadContext) -> Measured:
        return _Exact(self.column, columns.column(table, self.column, "exposure"))

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        return {"Exposure": f"{spec['exposure']['column']}, taken as exact"}

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        return "The exposure was taken as exact."


class _Exact(Measured):
    scenario = "exact"
    exact = True

    def __init__(self, name: str, values: pd.Series) -> None:
        self._name, self._values = name, values
        self.reported = self.highest = columns.numbers(values)

    def columns(self) -> dict[str, pd.Series]:
        return {self._name: pd.Series(self.reported)}

    def require_dose(self, response: str) -> None:
        columns.refuse_rows(
            self._values,
            self.reported < 0,
            "has negative values",
            f"response={response!r} is for doses. Check for missing-value codes, or use "
            "response='linear'.",
        )

    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        import pytensor.tensor as pt

        return pt.as_tensor(self.reported)
