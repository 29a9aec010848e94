"""A ClassicalError or a BerksonError applied to a table."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, TypeGuard, override

import numpy as np
import pandas as pd

from berkson.data.errors import DataError, ModelError
from berkson.models.exposures.base import Measured, OwnErrors
from berkson.models.exposures.normal.parts import BerksonPart, ClassicalPart
from berkson.models.families.base import Family
from berkson.models.priors.distributions import SD_PRIORS, PriorSlot
from berkson.numerics.array_math import Numeric, Parameters, Tensor, namespace

if TYPE_CHECKING:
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
        self.reported = self.natural(values)
        self._columns = columns
        self.exact = not self.uncertain().any()
        self.has_classical_error = classical is not None and bool(
            np.any(classical.seen & ~classical.known)
        )
        self.has_berkson_error = berkson is not None and not self.exact
        self.has_exposure_model = classical is not None
        self.normal_scale = "log" if multiplicative else "natural"
        kind = "berkson" if classical is None else "mixed"
        sharing = "shared" if berkson and berkson.shared else "unshared"
        self.scenario = "classical" if berkson is None else f"{sharing}-{kind}"

    def natural(self, working: Numeric) -> Numeric:
        """Return values on the working scale as exposures."""
        return namespace(working).exp(working) if self.multiplicative else working

    def uncertain(self, *, given_shared: bool = False) -> np.ndarray:
        """Say which rows' true values are unknown, or would be even given the shared errors."""
        rows = np.zeros(self.values.size, bool) if self.classical is None else ~self.classical.known
        berkson = self.berkson
        if berkson is None or (given_shared and (self.averaged or berkson.correlation[0] == 1)):
            return rows
        return rows | (True if berkson.sd is None else berkson.sd > 0)

    def conditional(
        self, parameters: Parameters, expected: Numeric = None
    ) -> tuple[Numeric, Numeric]:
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
            if self.averaged:
                shift, scatter = shift + float(self.multiplicative) * scatter / 2, 0.0
            mean, variance = mean + shift, variance + scatter
        # The square root has no derivative at 0.
        uncertain = self.uncertain(given_shared=self.averaged or "shared_error" in parameters)
        return mean, uncertain * (variance + 1.0 * ~uncertain) ** 0.5

    @property
    @override
    def berkson_sd_varies(self) -> bool:
        berkson = self.berkson
        return berkson is not None and (berkson.sd is None or berkson.correlation_varies)

    @override
    def own_berkson_sd(self, parameters: Parameters) -> Numeric:
        everyone, berkson = np.ones(self.values.size), self.berkson
        if berkson is None:
            return 0 * everyone
        sd = parameters.get("berkson_sd", 0.0) if berkson.sd is None else berkson.sd
        return everyone * sd * (1 - parameters.get("rho", sum(berkson.correlation) / 2)) ** 0.5

    @property
    @override
    def settled(self) -> np.ndarray | None:
        berkson = self.berkson
        if self.averaged and berkson and not (self.classical or berkson.shared or berkson.sd_prior):
            return self.natural(self.conditional({})[0])
        return super().settled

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
    def expected_exposure(self) -> np.ndarray:
        if self._has_only_a_prior_sd():
            return self.reported
        latent = self.latent()
        try:
            return latent.given(latent.fit()).expectation()
        except DataError:  # the error swamps the measurements
            return self.reported

    def _has_only_a_prior_sd(self) -> bool:
        classical, berkson = self.classical, self.berkson
        unidentified = classical and classical.sd is None and not classical.error_freedom.any()
        return bool(unidentified or (berkson and berkson.sd is None))

    @override
    def columns(self) -> dict[str, pd.Series]:
        return self._columns

    @override
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        return self.add_jointly(priors, index, "", ())[0]

    @override
    def add_jointly(
        self,
        priors: Mapping[str, Any],
        index: pd.Index,
        prefix: str,
        earlier: Sequence[Tensor],
        guide: Callable[[Tensor, Tensor], tuple[Tensor, Tensor]] | None = None,
    ) -> tuple[Tensor, Tensor]:
        from berkson.models.exposures.normal import graph

        parameters = graph.add_error_parameters(self.classical, self.berkson, priors, prefix)
        expected = None
        if self.classical is not None:
            expected = graph.add_measurements(self.classical, parameters, prefix, earlier)
        mean, sd = self.conditional(parameters, expected)
        rows = np.flatnonzero(self.uncertain(given_shared=True))
        working = graph.add_own_errors(mean, sd, rows, index, prefix, guide)
        return self.natural(working), working

    @override
    def given_earlier(self, earlier: Mapping[str, np.ndarray], name: str) -> "NormalErrors":
        if self.classical is None or not earlier:
            return self
        design = np.column_stack([self.classical.design, *earlier.values()])
        part = replace(self.classical, design=design, terms=(*self.classical.terms, *earlier))
        part.require_exposure_model(name)
        values = np.where(part.seen, self.values, design @ part.least_squares[0])
        return NormalErrors(values, part, self.berkson, self.multiplicative, self._columns)

    @property
    @override
    def regressor(self) -> np.ndarray:
        return self.values

    @override
    def refusal(self, method: str, outcome: Family) -> str | None:
        if self.exact or method not in ("maximum_likelihood", "regression_calibration", "simex"):
            return None
        if self._has_only_a_prior_sd():
            return (
                "Only its prior says how large the error is, and this method uses no priors. Give "
                "the SD as a number, or use bk.sample."
            )
        return None

    @override
    def contradictions(self, name: str) -> list[str]:
        from berkson.models.exposures.contradictions.classical import in_measurements

        if (part := self.classical) is None or not self.has_classical_error:
            return []
        return in_measurements(part, self._columns, part.design, self.multiplicative)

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


def is_additive_normal(measured: Measured) -> TypeGuard[NormalErrors]:
    """Say whether it has the structure that closed forms and conjugate samplers rely on."""
    return type(measured) is NormalErrors and not (measured.multiplicative or measured.averaged)
