"""A ClassicalError or a BerksonError applied to a table.

Everything is on the working scale: the exposure itself, or its log if errors are multiplicative.

    L = design @ alpha + exposure_sd * normal        the exposure model
    W = L + error_sd * normal                        each measurement
    X = L + berkson_sd * normal                      the true exposure

Without a Berkson part X is L, and without a classical part L is the reported value.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, override

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Measured, OwnErrors, PriorSlot
from berkson.models.exposures.normal.parts import BerksonPart, ClassicalPart, Parameters
from berkson.models.priors.distributions import SD_PRIORS
from berkson.numerics.array_math import namespace

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from berkson.models.exposures.latent import Latent


class NormalErrors(Measured):
    """An exposure whose true value is normal on the working scale, given the measurements."""

    def __init__(
        self,
        values: np.ndarray,
        classical: ClassicalPart | None,
        berkson: BerksonPart | None,
        multiplicative: bool,
        columns: dict[str, pd.Series],
    ) -> None:
        # The mean measurement; failing that the true value; failing that a least-squares guess.
        self.values = values
        self.classical, self.berkson, self.multiplicative = classical, berkson, multiplicative
        self.reported, self._columns = self.natural(values), columns
        self.exact = not self.uncertain().any()
        self.has_classical_error = classical is not None and bool(
            np.any(classical.seen & ~classical.known)
        )
        kind = "berkson" if classical is None else "mixed"
        sharing = "shared" if berkson and berkson.shared else "unshared"
        self.scenario = "classical" if berkson is None else f"{sharing}-{kind}"

    def natural(self, working: Any) -> Any:
        """Return values on the working scale as exposures."""
        return namespace(working).exp(working) if self.multiplicative else working

    def uncertain(self, *, given_shared: bool = False) -> np.ndarray:
        """Say which rows' true values are unknown, or would be even given the shared errors."""
        rows = np.zeros(self.values.size, bool) if self.classical is None else ~self.classical.known
        berkson = self.berkson
        if berkson is None or (given_shared and berkson.correlation[0] == 1):
            return rows
        return rows | (True if berkson.sd is None else berkson.sd > 0)

    def conditional(self, parameters: Parameters, expected: Any = None) -> tuple[Any, Any]:
        """Return each row's mean and SD of X, on the working scale, given its measurements.

        Parameters are arrays or tensors. If they include the groups' standard normal
        "shared_error", the result is given those too, and the rows are then independent.
        `expected` replaces ``design @ alpha``.
        """
        mean, variance = self.values, 0.0
        if self.classical is not None:
            mean, variance = self.classical.conditional(parameters, expected)
        if self.berkson is not None:
            shift, scatter = self.berkson.conditional(parameters)
            mean, variance = mean + shift, variance + scatter
        # The square root has no derivative at 0.
        uncertain = self.uncertain(given_shared="shared_error" in parameters)
        return mean, uncertain * (variance + 1.0 * ~uncertain) ** 0.5

    @override
    def own_errors(self, draw: Parameters) -> OwnErrors:
        return OwnErrors(*self.conditional(draw), log=self.multiplicative)

    @override
    def latent(self) -> "Latent":
        from berkson.models.exposures.normal.latent import BerksonLatent, ClassicalLatent

        if self.exact:
            return super().latent()
        about = self.values, self.berkson, self.multiplicative
        if self.classical is None:
            return BerksonLatent(*about)
        name, first = next(iter(self._columns.items()))
        return ClassicalLatent(*about, self.classical, (name, first.to_numpy()))

    @override
    def columns(self) -> dict[str, pd.Series]:
        return self._columns

    @override
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> "TensorVariable":
        from berkson.models.exposures.normal.graph import add_true_values

        return self.natural(add_true_values(self, priors, index))

    @override
    def require_dose(self, response: str) -> None:
        if not self.multiplicative:
            raise ModelError(
                f"response={response!r} is for doses, but an additive error can make the true "
                "exposure negative. Use response='linear', or multiplicative=True."
            )

    @override
    def prior_slots(self) -> dict[str, PriorSlot]:
        slots = {} if self.classical is None else self.classical.prior_slots()
        if self.berkson is not None:
            slots = {"berkson_sd": PriorSlot(SD_PRIORS, self.berkson.sd_prior), **slots}
        return slots

    @override
    def counts(self) -> dict[str, Any]:
        counts = {}
        if (classical := self.classical) is not None:
            counts["replicated"] = int(np.sum(classical.counts > 1))
            counts["validated"] = int(classical.known.sum())
            counts["unmeasured"] = int(np.sum(~classical.seen))
        if self.berkson is not None and self.berkson.shared:
            counts["error_groups"] = len(self.berkson.groups)
        return counts
