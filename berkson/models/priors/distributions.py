"""The prior distributions that a user can state, and the slots that take them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np

from berkson.models.options import number


def _check(prior: object, *, real: tuple[str, ...] = (), positive: tuple[str, ...] = ()) -> None:
    """Check the named fields of a frozen prior and store them as plain floats."""
    for name in (*real, *positive):
        label, low = f"{type(prior).__name__}: {name}", 0 if name in positive else -math.inf
        object.__setattr__(prior, name, number(label, getattr(prior, name), low, open_=True))


@dataclass(frozen=True)
class Normal:
    """Normal prior, for a coefficient, a slope or the stratum means ``mu``.

    Where doses are bounded it also serves theta, cut off where a relative risk would be negative.

    Parameters
    ----------
    mu : float
        Mean.
    sd : float
        Standard deviation. The Normal(0, 1000) of Li et al. is ``Normal(0, 1000 ** 0.5)``.
    """

    mu: float
    sd: float

    def __post_init__(self) -> None:
        _check(self, real=("mu",), positive=("sd",))

    def __str__(self) -> str:
        return f"Normal({self.mu:.4g}, {self.sd:.4g})"


@dataclass(frozen=True)
class InverseGamma:
    """Inverse gamma prior for a variance.

    Given for a standard deviation such as ``residual_sd``, it is the prior of its square.

    Parameters
    ----------
    shape, scale : float
        The density is proportional to ``x ** -(shape + 1) * exp(-scale / x)``, as in SciPy.
        Li et al. state the reciprocal of the scale: theirs is ``InverseGamma(0.05, 1 / 3)``.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        _check(self, positive=("shape", "scale"))

    @classmethod
    def unit_information(cls, guess: float) -> "InverseGamma":
        """Return the prior that is worth one observation (Gustafson 2004).

        Parameters
        ----------
        guess : float
            A guess at the standard deviation, not the variance.

        Returns
        -------
        InverseGamma
            ``InverseGamma(1 / 2, guess ** 2 / 2)``.
        """
        return cls(0.5, number("unit_information: guess", guess, 0, open_=True) ** 2 / 2)

    def __str__(self) -> str:
        return f"InverseGamma({self.shape:.4g}, {self.scale:.4g})"


@dataclass(frozen=True)
class HalfCauchy:
    """Half-Cauchy prior for a standard deviation, such as ``residual_sd``.

    Parameters
    ----------
    scale : float
        The prior median.
    """

    scale: float

    def __post_init__(self) -> None:
        _check(self, positive=("scale",))

    def __str__(self) -> str:
        return f"HalfCauchy({self.scale:.4g})"


@dataclass(frozen=True)
class TruncatedNormal:
    """Normal prior for theta, restricted to positive values.

    Parameters
    ----------
    mu, sd : float
        Mean and standard deviation before truncation, per unit of dose.
    """

    mu: float
    sd: float

    def __post_init__(self) -> None:
        _check(self, real=("mu",), positive=("sd",))

    def __str__(self) -> str:
        return f"TruncatedNormal({self.mu:.4g}, {self.sd:.4g})"


@dataclass(frozen=True)
class LogNormal:
    """Log-normal prior for theta.

    Parameters
    ----------
    mean, sd : float
        Mean and standard deviation of theta itself, not of its logarithm.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        _check(self, positive=("mean", "sd"))

    @property
    def _log_scale_moments(self) -> tuple[float, float]:
        variance = math.log1p((self.sd / self.mean) ** 2)
        return math.log(self.mean) - variance / 2, math.sqrt(variance)

    def __str__(self) -> str:
        return f"LogNormal({self.mean:.4g}, {self.sd:.4g})"


@dataclass(frozen=True)
class Jeffreys:
    """The rare-disease approximation to Jeffreys' prior for theta (Li et al., section 3.3).

    Parameters
    ----------
    upper : float, optional
        The cut-off that makes the prior proper. The default is 100 / mean dose.

    Notes
    -----
    Where doses are bounded and theta may be negative, the density below 0 is that at 0.
    """

    upper: float | None = None

    def __post_init__(self) -> None:
        if self.upper is not None:
            _check(self, positive=("upper",))

    def __str__(self) -> str:
        return "Jeffreys()" if self.upper is None else f"Jeffreys(upper={self.upper:.4g})"


type ThetaPrior = TruncatedNormal | LogNormal | Jeffreys
type Prior = ThetaPrior | Normal | InverseGamma | HalfCauchy

POSITIVE_PRIORS = (TruncatedNormal, LogNormal)
SD_PRIORS = (InverseGamma, HalfCauchy)
VAGUE_SD = math.sqrt(1000)  # that of Li et al.


def prior_fields(prior: Any) -> dict[str, Any]:
    """Return the entry in a specification of a prior, or of any other dataclass."""
    return {"kind": type(prior).__name__, **asdict(prior)}


def prior_from_fields(fields: Mapping[str, Any], *other_kinds: type) -> Any:
    """Undo `prior_fields`."""
    kinds = (Normal, Jeffreys, *POSITIVE_PRIORS, *SD_PRIORS, *other_kinds)
    kind = {kind.__name__: kind for kind in kinds}[fields["kind"]]
    return kind(**{name: value for name, value in fields.items() if name != "kind"})


class PriorSlot(NamedTuple):
    """A name that may be given a prior."""

    kinds: tuple[type, ...]
    default: Prior | None  # None if this model lacks the parameter, and ignores its prior


def vague_coefficient_sds(covariates: np.ndarray) -> np.ndarray:
    """Return the paper's SD, widened where a covariate's scale would make it informative.

    A covariate with a small range needs a large coefficient, and one far from zero, such as year
    of birth, a large intercept.
    """
    low, high = covariates.min(axis=0), covariates.max(axis=0)
    varies = high > low
    spread = np.where(varies, high - low, 1.0)
    ranges_from_zero = np.where(varies, np.maximum(low, -high) / spread, 0.0)
    return VAGUE_SD * np.maximum(1.0, np.where(varies, 1 / spread, ranges_from_zero.max()))


def normal_arrays(priors: Mapping[str, Any], names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the means and SDs of some normal priors."""
    return np.array([priors[n].mu for n in names]), np.array([priors[n].sd for n in names])
