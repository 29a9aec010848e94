"""The Latent: true exposure given the measurements, as the likelihood estimators take it."""

from collections.abc import Sequence
from copy import copy
from typing import NamedTuple, Self, override

import numpy as np

from berkson.models.display import Remarks
from berkson.models.scatter import NormalScatter
from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import Maximum
from berkson.numerics.space import Block, Space, Values
from berkson.numerics.target import Target

_ROUNDING = 1e-14


class TrueExposure(NamedTuple):
    """Each row's ``mean + loading * shared + sd * own``, or the exponential of that if `log`.

    Shared and own errors are independent standard normals. A log mean of minus infinity is a dose
    of 0.
    """

    mean: np.ndarray
    loading: np.ndarray
    sd: np.ndarray
    log: bool

    def at(self, shared: np.ndarray | float, own: np.ndarray) -> np.ndarray:
        """Return the exposures that go with each row's errors."""
        working = self.mean + self.loading * shared + self.sd * own
        return np.exp(working) if self.log else working

    def unshared(self) -> "TrueExposure":
        """Return it with each row's shared error made its own."""
        return self._replace(loading=0 * self.loading, sd=np.hypot(self.loading, self.sd))

    def expectation(self) -> np.ndarray:
        """Return the mean of the exposure itself."""
        return np.exp(self.mean + (self.loading**2 + self.sd**2) / 2) if self.log else self.mean

    def scatter(self) -> NormalScatter:
        """Return all of each row's error about that mean."""
        return NormalScatter(np.hypot(self.loading, self.sd), self.log)


class Latent:
    """As it stands, one whose error model has nothing to estimate.

    A subclass that has parameters lists them in `blocks`, and is also their first stage. A range
    for a correlation or a share is fixed at its midpoint.

    Parameters
    ----------
    truth : TrueExposure
        True exposure if the measurements had no classical error.
    group : array of int, optional
        Which shared error each row has, counted from 0.
    """

    blocks: Sequence[Block] = ()
    known = False  # whether the exposure is exact, and has no error model
    # Each row's group, if the bootstrap should draw groups whole.
    drawn_together: np.ndarray | None = None
    # Each row's part in the study's design, if the bootstrap should keep the parts' sizes.
    design_part: np.ndarray | None = None
    # Whether each row stands for the population that calibration is for, if not all of them do.
    population: np.ndarray | None = None

    def __init__(self, truth: TrueExposure, group: np.ndarray | None = None) -> None:
        self._truth, self.shared = truth, bool(truth.loading.any())
        self.group = np.zeros(truth.mean.size, np.int64) if group is None else group

    def given(self, values: Values) -> TrueExposure:
        """Return true exposure given the measurements. Its loading may not depend on `values`."""
        return self._truth

    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        """Return true exposure as if the classical error were 0, and that error's SD, for SIMEX."""
        return self._truth, np.zeros(self.group.size)

    def fit(self) -> Values:
        """Maximise the likelihood of the measurements. A DataError says why that is no use."""
        return {}

    def among(self, controls: np.ndarray) -> Self:
        """Return it with the controls as its `population`, since cases' exposures are selected.

        Cases stay in wherever the controls are too few to fit the error model.
        """
        latent = copy(self)
        latent.population = controls | self._lacks(controls) if self.blocks else None
        return latent

    def _lacks(self, rows: np.ndarray) -> np.ndarray | bool:
        """Say for which rows these could not fit the error model."""
        return False

    def first_stage(self) -> Self:
        """Return it for the rows to which calibration fits the error model."""
        return self if self.population is None else self.take(np.flatnonzero(self.population))

    def log_likelihood(
        self, values: Values, by_mean: np.ndarray | float = 0.0, by_sd: np.ndarray | float = 0.0
    ) -> tuple[float, Values]:
        """Return the log-likelihood of the measurements, and its gradient.

        `by_mean` and `by_sd` are the outcomes' derivatives by those fields of `given`. The
        gradient includes what reaches the parameters through them.
        """
        return 0.0, {}

    def standard_errors(self, values: Values) -> np.ndarray:
        """Return those of `fit`, end to end."""
        target = Measurements(self)
        return Curvature(target, Maximum(target.space.point(values))).sd

    def errors_of_fit(self, values: Values, normals: np.ndarray) -> np.ndarray:
        """Turn rows of standard normals into errors of `fit`, end to end."""
        target = Measurements(self)
        covariance = Curvature(target, Maximum(target.space.point(values))).covariance()
        covariance[np.isinf(covariance)] = 0.0
        sd = np.sqrt(covariance.diagonal()) + np.finfo(float).tiny ** 0.25
        variances, axes = np.linalg.eigh(covariance / np.outer(sd, sd))
        return normals * np.sqrt(np.maximum(variances, 0)) @ axes.T * sd

    def take(self, rows: np.ndarray) -> Self:
        """Return this for some of the rows, which may repeat."""
        taken, (mean, loading, sd, log) = copy(self), self._truth
        taken._truth = TrueExposure(mean[rows], loading[rows], sd[rows], log)
        for name in ("group", "drawn_together", "design_part", "population"):
            if (array := getattr(self, name)) is not None:
                setattr(taken, name, array[rows])
        return taken

    def order(self, keys: Sequence[np.ndarray]) -> np.ndarray:
        """Sort the rows by their measurements. The last of `keys` is the first to break ties."""
        mean, loading, sd, _ = self._truth
        return np.lexsort((self.group, *keys, loading, sd, mean))

    def obstacle_to_regression(self) -> str | None:
        """Say why there is no least-squares calibration line, unless there is."""
        return "it is only for a bk.ClassicalError"

    def regressed(self) -> tuple[np.ndarray, str]:
        """Return each row's exposure as that line predicts it, and the line in words."""
        raise NotImplementedError

    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        """Say what was fixed, and what is odd about these estimates."""


class WithoutScatter(Latent):
    """Another Latent's true exposure, averaged over the part of its own error that has this SD."""

    def __init__(self, whole: Latent, sd: np.ndarray) -> None:
        self._whole, self._variance = whole, sd**2
        self.blocks, self.group, self.shared = whole.blocks, whole.group, whole.shared

    @override
    def given(self, values: Values) -> TrueExposure:
        truth = self._whole.given(values)
        left = truth.sd**2 - self._variance
        sd = np.sqrt(np.where(left > _ROUNDING * self._variance, left, 0.0))
        return truth._replace(mean=truth.mean + truth.log * self._variance / 2, sd=sd)

    @override
    def fit(self) -> Values:
        return self._whole.fit()

    @override
    def log_likelihood(
        self, values: Values, by_mean: np.ndarray | float = 0.0, by_sd: np.ndarray | float = 0.0
    ) -> tuple[float, Values]:
        if np.ndim(by_sd) and self.blocks:
            sd = self.given(values).sd
            by_sd = by_sd * np.sqrt(sd**2 + self._variance) / np.where(sd > 0, sd, np.inf)
        return self._whole.log_likelihood(values, by_mean, by_sd)

    @override
    def standard_errors(self, values: Values) -> np.ndarray:
        return self._whole.standard_errors(values)

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        self._whole.explain(values, remarks, correlations=correlations)


def known_latent(values: np.ndarray) -> Latent:
    """Return that of an exposure without error."""
    none = np.zeros(values.size)
    latent = Latent(TrueExposure(values, none, none, log=False))
    latent.known = True
    return latent


class Measurements(Target):
    """The likelihood of the measurements alone."""

    def __init__(self, latent: Latent) -> None:
        self.space, self._latent = Space(latent.blocks), latent

    def log_density(self, values: Values) -> tuple[float, Values]:
        """Return the log-likelihood and its gradient."""
        return self._latent.log_likelihood(values)
