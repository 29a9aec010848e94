"""The reverse-exposure model: covariates given the true exposure."""

import math
from itertools import combinations

import numpy as np

from berkson.data.errors import ModelError
from berkson.models.formula.design import Terms
from berkson.numerics.array_math import Numeric, Parameters, namespace, softplus


class ReverseModel:
    """A chain of regressions: each covariate on the true value and on the covariates before it.

    Regressing each on the true value alone would count twice what correlated covariates say of
    it. All is standardised, so that one prior serves. The parameters are "reverse_coefficients",
    those of each regression in turn (intercept, true value, earlier covariates), and
    "reverse_noise", the residual SDs of the covariates that have more than two values.
    """

    def __init__(self, terms: Terms, measured: np.ndarray) -> None:
        self.names, self.covariates, _ = terms.without_intercept()
        if not self.names:
            raise ModelError("reverse has no covariates. Name some, or leave it out.")
        distinct = np.array([np.unique(values).size for values in self.covariates.T])
        if distinct.min() == 1:
            raise ModelError(
                f"{self.names[distinct.argmin()]!r} is constant. Remove it from reverse."
            )
        self.binary = distinct == 2
        self._high = self.covariates == self.covariates.max(axis=0)
        for j, k in combinations(np.flatnonzero(self.binary), 2):
            if np.unique(self._high[:, j] + 2 * self._high[:, k]).size < 4:
                raise ModelError(
                    f"reverse cannot regress {self.names[k]!r} on {self.names[j]!r}, as one "
                    "combination of them never occurs. It takes numbers and categories with two "
                    "levels: merge levels or give them scores, or use the normal exposure model."
                )
        self._centre, self._spread = measured.mean(), measured.std()
        sds = self.covariates.std(axis=0)
        self._standard = (self.covariates - self.covariates.mean(axis=0)) / sds
        self._units = np.where(self.binary, 1.0, sds) / self._spread
        self._starts = np.cumsum([0, *range(2, len(self.names) + 2)])
        self.size = int(self._starts[-1])

    def slopes(self, parameters: Parameters) -> Numeric:
        """Return the change in each covariate, or its log odds, for a unit of true value."""
        return parameters["reverse_coefficients"][self._starts[:-1] + 1] * self._units

    def log_density(self, parameters: Parameters, true: np.ndarray) -> Numeric:
        """Return that of each row's standardised covariates, at (point, row) true values."""
        total = 0.0
        true = (true - self._centre) / self._spread
        for j, start in enumerate(self._starts[:-1]):
            own = parameters["reverse_coefficients"][start : start + j + 2]
            eta = own[0] + own[1] * true
            if j:
                eta = eta + own[2:] @ self._standard[:, :j].T
            if self.binary[j]:
                total = total - softplus(eta * (1 - 2 * self._high[:, j]))
            else:
                sd = parameters["reverse_noise"][int(np.sum(~self.binary[:j]))]
                squares = ((eta - self._standard[:, j]) / sd) ** 2
                total = total - (squares + math.log(math.tau)) / 2 - namespace(sd).log(sd)
        return total
