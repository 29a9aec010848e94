"""From a point and its information to estimates in the user's terms."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import ndtri

from berkson.fit.likelihood.newton import Derivatives, eliminate_strata
from berkson.fit.likelihood.problem import StandardForm
from berkson.fit.likelihood.reconstruction import Reconstruction

_Z = float(ndtri(0.975))
# One case gives a direction information of order 1. Separation leaves it near 1e-10.
NO_INFORMATION = 1e-6


def user_values(form: StandardForm, point: np.ndarray, separated: np.ndarray) -> np.ndarray:
    """Return theta and the coefficients, infinite where the likelihood has no finite maximum."""
    last = len(form.coefficients)
    theta, beta = form.theta(point[last]), form.to_coefficients @ point[:last]
    intercept = _intercept(form)
    beta[intercept != 0] -= intercept[intercept != 0] * math.log1p(theta)
    beta[separated != 0] = separated[separated != 0] * math.inf
    return np.append(theta / form.unit, beta)


def _intercept(form: StandardForm) -> np.ndarray:
    """Return the user's coefficients that add 1 to the log odds."""
    intercept = form.to_coefficients @ form.intercept
    return intercept * (np.abs(intercept) > 1e-8 * np.linalg.norm(form.to_coefficients, axis=1))


def separation(form: StandardForm, point: np.ndarray, derivatives: Derivatives) -> np.ndarray:
    """Return, for each coefficient, the sign of the infinity it is running to, or 0."""
    last = len(form.coefficients)
    values, vectors = np.linalg.eigh(-derivatives.hessian[:last, :last])
    flat = vectors[:, np.abs(values) < NO_INFORMATION]
    if not flat.size:
        return np.zeros(last)
    loadings = form.to_coefficients @ flat
    involved = np.abs(loadings).max(axis=1) > 1e-5 * np.linalg.norm(form.to_coefficients, axis=1)
    return involved * np.copysign(1.0, loadings @ (flat.T @ point[:last]))


class Estimates(NamedTuple):
    """Theta and the coefficients, with the covariance of log theta and the coefficients."""

    form: StandardForm
    values: np.ndarray
    covariance: np.ndarray  # infinite on the diagonal where there is no standard error
    separated: np.ndarray
    strata: np.ndarray
    stratum_variances: np.ndarray
    regular: bool  # False if the information is not positive definite

    @classmethod
    def without_errors(
        cls, form: StandardForm, point: np.ndarray, separated: np.ndarray
    ) -> "Estimates":
        """Return theta and the coefficients alone."""
        values, none = user_values(form, point, separated), np.zeros((0, 2))
        return cls(form, values, np.diag([np.inf] * values.size), separated, none, none, True)

    def wald_summary(self) -> pd.DataFrame:
        """Return normal-theory intervals, that of theta on the log scale."""
        theta, sd = self.values[0], np.sqrt(self.covariance.diagonal())
        known, reach = np.isfinite(sd), np.where(np.isfinite(sd), _Z * sd, 0)
        lower = np.where(known, self.values - reach, -np.inf)
        upper = np.where(known, self.values + reach, np.inf)
        lower[0] = 0.0
        if known[0]:
            # A limit beyond what stands for infinity is infinite.
            scaled = theta * self.form.unit * math.exp(min(reach[0], 300))
            upper[0] = self.form.theta(self.form.excess(scaled)) / self.form.unit
            lower[0], sd[0] = theta * math.exp(-reach[0]), theta * sd[0]
        rows = summary_rows(parameter_names(self.form), self.values, sd, lower, upper)
        return pd.concat([rows, stratum_rows(self.form, self.strata, self.stratum_variances)])

    def covariance_dataset(self) -> xr.Dataset:
        """Return the covariance for a fit's trace."""
        names = ["log_theta", *self.form.coefficients]
        return xr.Dataset(
            {"covariance": (("row", "column"), self.covariance)}, {"row": names, "column": names}
        )


def estimates_at(
    form: StandardForm, point: np.ndarray, derivatives: Derivatives, held: np.ndarray | None = None
) -> Estimates:
    """Invert the observed information, holding fixed whatever lies on a boundary.

    `held` marks further strata whose mean and variance are taken as known.
    """
    last = len(form.coefficients)
    strata, information = point[last + 1 :].reshape(-1, 2), -derivatives.hessian
    if strata.size:
        stratum_variances = Reconstruction(form).variances(strata)
        free = np.isfinite(stratum_variances)
        free[:, 1] &= strata[:, 1] > 0
        if held is not None:
            free[held] = False
        _, information, inverse, response = eliminate_strata(derivatives, free)

    separated = separation(form, point, derivatives)
    values, theta = user_values(form, point, separated), form.theta(point[last])
    interior = 0 < theta < math.inf
    # Change from the excess to log theta, which has a scale of its own.
    to_excess = np.append(np.ones(last), point[last] / (1 + form.rescale * theta) * interior)
    curvatures, vectors = np.linalg.eigh(information * np.outer(to_excess, to_excess))
    informed = curvatures > NO_INFORMATION
    covariance = (vectors[:, informed] / curvatures[informed]) @ vectors[:, informed].T
    if strata.size:
        response = response * to_excess
        total = inverse + response @ covariance @ response.mT
        stratum_variances[free] = total.diagonal(axis1=1, axis2=2)[free]
    else:
        stratum_variances = strata

    jacobian = np.zeros((last + 1, last + 1))
    jacobian[0, last], jacobian[1:, :last] = 1.0, form.to_coefficients
    jacobian[1:, last] = -_intercept(form) * point[last]
    covariance = jacobian @ covariance @ jacobian.T
    regular = bool(curvatures[0] > -NO_INFORMATION)
    unknown = ~np.isfinite(values) | (not regular)
    unknown[0] |= not interior or bool(np.any(np.abs(vectors[last, ~informed]) > 1e-3))
    unknown[1:] |= (_intercept(form) != 0) & interior & unknown[0]
    covariance[unknown] = covariance[:, unknown] = 0.0
    covariance[unknown, unknown] = np.inf
    return Estimates(form, values, covariance, separated, strata, stratum_variances, regular)


def parameter_names(form: StandardForm) -> list[str]:
    """Return the names that go with `user_values`."""
    return ["theta", *form.coefficients]


def summary_rows(
    names: list[str], estimate: np.ndarray, sd: np.ndarray, lower: np.ndarray, upper: np.ndarray
) -> pd.DataFrame:
    """Lay out rows of a summary."""
    values = np.column_stack([estimate, sd, estimate, lower, upper])
    return pd.DataFrame(values, names, ["estimate", "sd", "median", "lower", "upper"])


def stratum_rows(form: StandardForm, strata: np.ndarray, variances: np.ndarray) -> pd.DataFrame:
    """Return Wald rows for mu and sigma2, in the strata that have information on them."""
    order = [s for s in form.stratum_order if strata.size and np.isfinite(variances[s, 0])]
    names = [f"{name}[{form.strata[s]}]" for name in ("mu", "sigma2") for s in order]
    values = (strata[order] + [math.log(form.unit), 0]).T.ravel()
    sd = np.sqrt(variances[order].T.ravel())
    lower = values - _Z * sd
    lower[len(order) :] = np.maximum(lower[len(order) :], 0)
    return summary_rows(names, values, sd, lower, values + _Z * sd)
