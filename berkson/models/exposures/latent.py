"""What every first stage provides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from berkson.fit.inference.likelihood import covariance_at, wald_summary
from berkson.fit.likelihood.remarks import Remarks
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.space import Block, Space, Values

# An imaginary step gives a derivative without cancellation, so it can be as small as this.
_IMAGINARY = 1e-30


class TrueExposure(NamedTuple):
    """Each row's ``mean + loading * shared + sd * own``, or the exponential of that if `log`.

    Shared and own errors are independent standard normals. A log mean of minus infinity is a dose
    of 0.
    """

    mean: np.ndarray
    loading: np.ndarray
    sd: np.ndarray
    log: bool

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean and variance of the exposure itself."""
        variance = self.loading**2 + self.sd**2
        if not self.log:
            return self.mean, variance
        mean = np.exp(self.mean + variance / 2)
        return mean, mean**2 * np.expm1(variance)


class FirstStage(ABC):
    """The likelihood of the measurements, and true exposure given them."""

    blocks: Sequence[Block]  # the parameters of the error model
    group: np.ndarray  # which shared error each row has, counted from 0
    # Each row's group, if the bootstrap should draw groups whole.
    drawn_together: np.ndarray | None = None
    # Each row's part in the study's design, if the bootstrap should keep the parts' sizes.
    design_part: np.ndarray | None = None

    @abstractmethod
    def fit(self) -> Values:
        """Maximise the likelihood of the measurements. A DataError says why that is no use."""

    @abstractmethod
    def take(self, rows: np.ndarray) -> Self:
        """Return this stage for a bootstrap sample."""

    @abstractmethod
    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        """Return true exposure as if the classical error were 0, and that error's SD, for SIMEX."""

    @abstractmethod
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        """Say what was fixed, and what is odd about these estimates."""

    @abstractmethod
    def _spread(self, values: Values) -> dict[str, Any]:
        """Return, for each parameter, what each row takes from it."""

    @abstractmethod
    def _gather(self, name: str, by_row: np.ndarray) -> Any:
        """Turn derivatives by an entry of `_spread` into those by the parameter."""

    @abstractmethod
    def _given_data(self, inputs: dict[str, Any]) -> TrueExposure:
        """Use arithmetic alone, as `inputs` may be complex. The loading may not depend on them."""

    @abstractmethod
    def _log_density(self, inputs: dict[str, Any]) -> Any:
        """Return each row's log density of its measurements, by arithmetic alone."""

    def obstacle_to_regression(self) -> str | None:
        """Say why `regressed` is not defined, unless it is."""
        raise NotImplementedError

    def regressed(self) -> np.ndarray:
        """Return each row's exposure as a least-squares calibration line predicts it."""
        raise NotImplementedError

    def explain_regression(self, remarks: Remarks) -> None:
        """Say which line `regressed` uses."""
        raise NotImplementedError

    def given_data(self, values: Values) -> TrueExposure:
        """Return true exposure given the measurements and covariates, but not the outcome."""
        return self._given_data(self._spread(values))

    def log_likelihood(
        self, values: Values, by_mean: np.ndarray | None = None, by_sd: np.ndarray | None = None
    ) -> tuple[float, Values]:
        """Return the log-likelihood of the measurements, and its gradient.

        If the outcomes' derivatives by the mean and SD of `given_data` are given, the gradient
        includes what reaches the parameters through those.
        """
        inputs, value, gradient = self._spread(values), 0.0, {}
        for name in inputs:
            moved = {**inputs, name: inputs[name] + _IMAGINARY * 1j}
            density = self._log_density(moved)
            value, by_row = float(density.real.sum()), density.imag
            if by_mean is not None:
                truth = self._given_data(moved)
                by_row = by_row + by_mean * truth.mean.imag + by_sd * truth.sd.imag
            gradient[name] = self._gather(name, by_row / _IMAGINARY)
        return value, gradient

    def summary(self, values: Values) -> list[pd.DataFrame]:
        """Return Wald rows for the parameters, from the measurements alone, if there are any."""
        if not self.blocks:
            return []
        search = Search(Space(self.blocks, ()), self.log_likelihood)
        best = Maximum(search.space.point(values), 0.0, True, None)
        return [wald_summary(search, best, np.sqrt(covariance_at(search, best)[0].diagonal()))]
