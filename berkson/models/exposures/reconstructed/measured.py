"""A ReconstructedDose applied to a table."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, override

import numpy as np
import pandas as pd

from berkson.models.arrays import Doses
from berkson.models.exposures.base import Measured, OwnErrors
from berkson.models.exposures.reconstructed.given_data import (
    log_dose_given_reconstruction,
    log_mean_dose_given_reconstruction,
    own_berkson_sd,
)
from berkson.models.priors.distributions import VAGUE_SD, InverseGamma, Normal, PriorSlot
from berkson.numerics.array_math import Numeric, Parameters, Tensor

if TYPE_CHECKING:
    from berkson.models.exposures.reconstructed.latent import DoseLatent


class MeasuredDoses(Measured):
    """Log-normal doses, which have no upper bound."""

    normal_scale = "log"
    classical_error_remedy = "Give a classical_share above 0"

    def __init__(
        self,
        arrays: Doses,
        strata: tuple[str, ...],
        reported: np.ndarray,
        columns: dict[str, pd.Series],
        common_log_gsd: float,
    ) -> None:
        self.arrays, self.strata, self.reported, self._columns = arrays, strata, reported, columns
        self.common_log_gsd, uncertain = common_log_gsd, arrays.n_uncertain > 0
        self.exact = not (uncertain or common_log_gsd)
        self.has_classical_error = arrays.mixed and uncertain
        self.has_berkson_error = arrays.share_low < 1 and uncertain
        sharing = "shared" if arrays.shared or common_log_gsd else "unshared"
        self.scenario = f"{sharing}-{'mixed' if arrays.mixed else 'berkson'}"

    def for_everyone(self, exposed: np.ndarray, otherwise: float) -> np.ndarray:
        """Put values of the exposed, ordered as in `arrays`, in the order of the table's rows."""
        values = np.full(self.reported.size, otherwise)
        values[self.arrays.rows] = exposed
        return values

    @override
    def latent(self) -> "DoseLatent":
        from berkson.models.exposures.reconstructed.latent import DoseLatent

        return DoseLatent(self.arrays, self.strata, self.reported.size)

    @override
    def expected_exposure(self) -> np.ndarray:
        """Estimate the strata by moments, since the Latent's first stage would compile a kernel."""
        doses = self.arrays.at_midpoints()

        def stratum_mean(values: np.ndarray) -> np.ndarray:
            return np.bincount(doses.stratum, values)[doses.stratum] / sizes

        sizes, share = np.bincount(doses.stratum)[doses.stratum], doses.share_low
        mu = stratum_mean(doses.log_dose)
        spread = stratum_mean((doses.log_dose - mu) ** 2) + 1e-12
        sigma2 = np.maximum(spread - share * stratum_mean(doses.log_gsd**2), spread / 10)
        mean, _, sd = log_dose_given_reconstruction(
            doses.log_dose, doses.log_gsd, share, 0.0, mu, sigma2
        )
        return self.for_everyone(np.exp(mean + sd**2 / 2), 0.0)

    @override
    def contradictions(self, name: str) -> list[str]:
        from berkson.models.exposures.contradictions.doses import in_doses

        gsd = [*self._columns][:2][-1]  # if the GSDs differ, their column follows the doses'
        return in_doses(self.arrays, self.reported, name, gsd)

    @override
    def columns(self) -> dict[str, pd.Series]:
        return self._columns

    @override
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        import pymc as pm

        from berkson.models.exposures.reconstructed.graph import add_doses

        dose = add_doses(self.arrays, self.strata, index, priors, False, self.averaged)
        if self.common_log_gsd:
            dose *= pm.math.exp(self.common_log_gsd * pm.Normal("common_error"))
        return dose

    def _share_and_correlations(self, parameters: Parameters) -> tuple[Numeric, Numeric]:
        """Return the classical share and each stratum's correlation, by default at midpoints."""
        middle, varies = self.arrays.at_midpoints(), self.arrays.rho_varies
        rho = middle.rho_low
        if "rho" in parameters:
            rho = parameters["rho"][np.cumsum(varies) - 1] * varies + rho * ~varies
        return parameters.get("classical_share", middle.share_low), rho

    @override
    def own_errors(self, draw: Mapping[str, np.ndarray]) -> OwnErrors:
        doses, (share, rho) = self.arrays, self._share_and_correlations(draw)
        stratum = doses.stratum
        mu, sigma2, shared = (
            draw.get(name, np.full(rho.size, unused))[stratum]
            for name, unused in (("mu", 0.0), ("sigma2", 1.0), ("shared_error", 0.0))
        )
        given = (
            log_mean_dose_given_reconstruction if self.averaged else log_dose_given_reconstruction
        )
        centre, loading, own_sd = given(
            doses.log_dose, doses.log_gsd, share, rho[stratum], mu, sigma2
        )
        centre = centre + loading * shared + self.common_log_gsd * draw.get("common_error", 0.0)
        return OwnErrors(
            self.for_everyone(centre, -np.inf), self.for_everyone(own_sd, 0.0), log=True
        )

    @property
    @override
    def berkson_sd_varies(self) -> bool:
        return self.arrays.share_varies or bool(self.arrays.rho_varies.any())

    @override
    def own_berkson_sd(self, parameters: Parameters) -> Numeric:
        doses, (share, rho) = self.arrays, self._share_and_correlations(parameters)
        stratum = self.for_everyone(doses.stratum, 0)
        return own_berkson_sd(self.for_everyone(doses.log_gsd, 0.0), share, rho[stratum])

    @property
    @override
    def settled(self) -> np.ndarray | None:
        if self.averaged and self.scenario == "unshared-berkson":
            return self.own_errors({}).at(0.0)
        return super().settled

    def prior_slots(self) -> dict[str, PriorSlot]:
        """Return the paper's priors, mu's centred on the data so that the unit cannot matter."""
        mixed = self.arrays.mixed
        centre = self.arrays.log_dose.mean()
        return {
            "mu": PriorSlot((Normal,), Normal(centre, VAGUE_SD) if mixed else None),
            "sigma2": PriorSlot((InverseGamma,), InverseGamma(0.05, 1 / 3) if mixed else None),
        }

    @override
    def specification(self) -> dict[str, Any]:
        doses = self.arrays
        return {
            "classical_share": [doses.share_low, doses.share_high],
            "correlation": {
                "stratum": list(self.strata),
                "low": doses.rho_low.tolist(),
                "high": doses.rho_high.tolist(),
            },
        }

    @override
    def counts(self) -> dict[str, Any]:
        doses = self.arrays
        return {
            "unexposed": self.reported.size - doses.rows.size,
            "exact_doses": doses.rows.size - doses.n_uncertain,
            "strata": len(self.strata),
            "strata_of_one": int(np.sum(np.bincount(doses.stratum) == 1)),
        }

    def theta_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return a quadrature rule for E[D² / (1 + θD)] / E[D], with D the log-normal true dose.

        One factor D is absorbed by shifting the normal. The trapezoid rule replaces the paper's
        Gauss-Hermite rule because its error, below 1e-9, does not grow with the spread of dose.
        """
        doses = self.arrays
        variance = doses.log_dose.var() + np.mean(doses.log_gsd**2)
        sd = math.sqrt(variance)
        z = np.arange(-7, 7 + sd, 0.7 / max(1.0, sd))
        weights = np.exp(-(z**2) / 2)
        return np.exp(doses.log_dose.mean() + variance + sd * z), weights / weights.sum()
