"""A DoseRealizations applied to a table."""

from collections.abc import Callable, Iterator, Mapping
from copy import copy
from typing import Any, override

import numpy as np
import pandas as pd

from berkson.data.columns import refuse_rows
from berkson.models.exposures.base import Measured, Study
from berkson.models.exposures.realizations.pooling import assign_pools, pooled_doses
from berkson.models.families.base import Family
from berkson.models.scatter import SampledScatter
from berkson.numerics.array_math import Parameters, Tensor, chunks, log_sum_exp


class MeasuredRealizations(Measured):
    """`given` has a row for each realization, and so has `values`, which may have been pooled.

    They may be huge: use them in chunks. `pool` is whether to pool, which None leaves to the
    design, and `groups` a column's name and labels to pool within.
    """

    scenario = "realizations"
    has_berkson_error = True
    has_realizations = True
    summed_out = True
    joint_refusal = (
        "Several error-prone variables cannot be combined with dose realizations, and all but "
        "the first need a normal exposure model."
    )

    def __init__(
        self,
        values: np.ndarray,
        labels: tuple[str, ...],
        row_names: pd.Index,
        pool: bool | None,
        groups: tuple[str, pd.Categorical] | None,
    ) -> None:
        self.given = self.values = values
        self.labels, self._row_names, self._pool, self._groups = labels, row_names, pool, groups
        self.reported, self.highest = values.mean(axis=0), values.max(axis=0)
        self._multiplicative, self.pools = bool(values.min() >= 0), 0

    @override
    def in_study(self, study: Study) -> "MeasuredRealizations":
        if not (study.selected if self._pool is None else self._pool):
            return self
        sizes = study.sizes * (self.reported > 0) if self._multiplicative else study.sizes
        groups = np.zeros(sizes.size) if self._groups is None else self._groups[1].codes
        pool = assign_pools(self.reported, sizes, study.modifiers, groups)
        pooled = copy(self)
        pooled.values = pooled_doses(self.given, pool, sizes, self._multiplicative)
        pooled.highest, pooled.averaged = pooled.values.max(axis=0), True
        pooled.pools = np.unique(pool[sizes > 0]).size
        return pooled

    @override
    def scatter(self, parameters: Parameters) -> SampledScatter | None:
        return SampledScatter(self.given, self.values, self._multiplicative) if self.pools else None

    def scatter_about_mean(self) -> SampledScatter:
        """Return all of each row's error."""
        centres = np.broadcast_to(self.reported, self.given.shape)
        return SampledScatter(self.given, centres, self._multiplicative)

    def without_pools(self) -> Iterator[np.ndarray]:
        """Yield the realizations, a few at a time, with only the errors that pooling drops."""
        for some in chunks(*self.given.shape):
            yield self.given[some] - self.values[some] + self.reported

    def columns(self) -> dict[str, pd.Series]:
        """Return each realization, without copying it."""
        pairs = zip(self.labels, self.given, strict=True)
        columns = {label: pd.Series(row, copy=False) for label, row in pairs}
        if self._groups is not None:
            columns[self._groups[0]] = pd.Series(self._groups[1])
        return columns

    def counts(self) -> dict[str, Any]:
        """Count the realizations, and any pools."""
        return {"realizations": len(self.values)} | ({"pools": self.pools} if self.pools else {})

    def require_dose(self, response: str) -> None:
        """Raise a DataError if any value is negative."""
        for k in np.flatnonzero(self.given.min(axis=1) < 0):
            refuse_rows(
                pd.Series(self.given[k], self._row_names, name=self.labels[k]),
                self.given[k] < 0,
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
