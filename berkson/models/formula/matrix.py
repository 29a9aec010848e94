"""Evaluate a formula by formulaic, with its operands guarded and within the limit on size."""

import ast
import math
import warnings
from typing import Any

import numpy as np
import pandas as pd
from formulaic import Formula, ModelSpec
from formulaic.errors import DataMismatchWarning
from formulaic.materializers import PandasMaterializer

from berkson.data.errors import DataError, ModelError
from berkson.data.limits import LIMITS
from berkson.models.formula.operands import guard_operands, remedies
from berkson.models.formula.parse import parse_code


def model_matrix(
    text: str, terms: Formula | ModelSpec, variables: dict[str, pd.Series], rows: int
) -> tuple[tuple[str, ...], np.ndarray, ModelSpec]:
    """Return the columns' names, their values, and what the transforms learned."""
    table = pd.DataFrame(variables, pd.RangeIndex(rows), copy=False)
    try:
        with np.errstate(all="ignore"), warnings.catch_warnings():
            # formulaic only warns when it codes a category that it was not told of as all zeros.
            warnings.simplefilter("error", DataMismatchWarning)
            # Sparse, so that a factor's columns are held in full only once.
            matrix = _Materializer(table).get_model_matrix(
                terms, na_action="ignore", output="sparse"
            )
        covariates = matrix.astype(float).toarray(order="C")
    except DataError:
        raise
    except Exception as error:  # a formula is code, and can fail in any way
        reason = " ".join([str(error).rstrip(".") + ".", *remedies(variables)])
        raise ModelError(f"Cannot evaluate the formula {text!r}: {reason}") from error
    return tuple(map(str, matrix.model_spec.column_names)), covariates, matrix.model_spec


class _Materializer(PandasMaterializer):
    INTERFACE_EXPLICIT_OVERRIDES = False
    _width = 0  # of the terms so far

    def _evaluate(self, expr: str, metadata: Any, spec: ModelSpec) -> Any:
        tree, quoted = parse_code(expr)
        self.layered_context.update({alias: self.data[name] for alias, name in quoted.items()})
        self.layered_context.update(guard_operands(tree))
        return super()._evaluate(ast.unparse(tree), metadata, spec)

    def _get_columns_for_term(
        self, factors: list[dict[str, Any]], spec: ModelSpec, scale: float = 1
    ) -> dict[str, Any]:
        self._width += math.prod(map(len, factors))
        if self._width * self.nrows > LIMITS["cells"]:
            term = ":".join(next(iter(factor)).partition("[")[0] for factor in factors)
            raise DataError(
                f"With {term} the formula has {self._width:,} coefficients for {self.nrows:,} "
                f"rows, which is past the limit of {LIMITS['cells']:,} cells. Group the categories."
            )
        return super()._get_columns_for_term(factors, spec, scale)
