"""A model as plain arrays: what graphs, kernels and estimators work from.

These are named tuples of arrays and scalars so that Numba takes them as they are.
"""

from typing import NamedTuple

import numpy as np

from berkson.data.errors import ModelError

# NORMAL is for bounded doses alone. TABULATED has its log density in `nodes`, at log thetas that
# start at `location` and are `scale` apart.
TRUNCATED_NORMAL, LOG_NORMAL, JEFFREYS, NORMAL, TABULATED = range(5)


class Doses(NamedTuple):
    """The exposed people's doses: first those known with error, then those known exactly."""

    rows: np.ndarray  # each exposed person's position in the cohort
    log_dose: np.ndarray  # W, the log of the geometric mean
    log_gsd: np.ndarray  # t, the total SD of error in log dose
    stratum: np.ndarray  # index into the strata, each of which holds an exposed person
    n_uncertain: int
    share_low: float  # range of the classical share g; equal ends fix it
    share_high: float
    rho_low: np.ndarray  # range of each stratum's Berkson correlation
    rho_high: np.ndarray

    @property
    def mixed(self) -> bool:
        """Whether part of the error is classical."""
        return self.share_high > 0

    @property
    def shared(self) -> bool:
        """Whether Berkson error is correlated in any stratum."""
        return bool(np.any(self.rho_high > 0))

    @property
    def share_varies(self) -> bool:
        """Whether the classical share is a parameter."""
        return self.share_high > self.share_low

    @property
    def rho_varies(self) -> np.ndarray:
        """For each stratum, whether its correlation is a parameter."""
        return self.rho_high > self.rho_low

    def at_midpoints(self) -> "Doses":
        """Return these doses with every range shrunk to its midpoint."""
        share, rho = (self.share_low + self.share_high) / 2, (self.rho_low + self.rho_high) / 2
        return self._replace(share_low=share, share_high=share, rho_low=rho, rho_high=rho)


class Cohort(NamedTuple):
    """Everyone's outcome and covariates, in the order of the table's rows, and the doses."""

    outcome: np.ndarray  # Y, as floats
    covariates: np.ndarray  # Z, one row a person
    doses: Doses


class ThetaDensity(NamedTuple):
    """Any of the priors for theta."""

    kind: int
    location: float  # of theta if truncated normal, of log theta if log-normal
    scale: float
    upper: float
    nodes: np.ndarray  # Jeffreys: the density is sqrt(sum(weights * nodes / (1 + theta * nodes)))
    weights: np.ndarray


class PriorArrays(NamedTuple):
    """The priors of theta, the coefficients, and the strata's means and variances."""

    theta: ThetaDensity
    beta_mean: np.ndarray
    beta_sd: np.ndarray
    mu_mean: float
    mu_sd: float
    sigma2_shape: float
    sigma2_scale: float


def require_centered_form(doses: Doses, alternative: str) -> None:
    """Raise a ModelError if X given L has no density, which the paper's form relies on."""
    if doses.share_low == 1 or np.any(doses.rho_low == 1):
        raise ModelError(
            "With a classical share or a correlation of exactly 1 the Berkson errors have a "
            f"singular covariance, which the paper's form cannot hold. Use {alternative}."
        )
