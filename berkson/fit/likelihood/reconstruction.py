"""The distribution of reconstructed doses within strata, and the calibrated dose it implies."""

import numpy as np

from berkson.fit.likelihood.problem import StandardForm
from berkson.models.exposures.reconstructed import strata as kernels
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.numerics.interrupts import interruptible


class Reconstruction:
    """The first stage of regression calibration (Li et al., section 4.1)."""

    def __init__(self, form: StandardForm) -> None:
        self.form, doses = form, form.doses
        self._order = np.argsort(doses.stratum, kind="stable")
        self._log_dose = doses.log_dose[self._order]
        self._classical = doses.share_low * doses.log_gsd[self._order] ** 2
        self._starts = np.searchsorted(doses.stratum[self._order], np.arange(len(form.strata) + 1))
        self._everyone = self._informative(np.ones(doses.rows.size))

    @interruptible
    def _informative(self, weight: np.ndarray) -> np.ndarray:
        return kernels.informative_weights(
            self._log_dose, self._classical, weight[self._order], self._starts
        )

    @property
    def informative(self) -> np.ndarray:
        """For each exposed person, whether their dose informs the stratum's mean and variance."""
        return self._everyone[np.argsort(self._order)] > 0

    @interruptible
    def fit(self, weight: np.ndarray | None = None) -> np.ndarray:
        """Return each stratum's (mu, sigma2). Without classical error there are none."""
        if not self.form.doses.mixed:
            return np.zeros((0, 2))
        weight = self._everyone if weight is None else self._informative(weight)
        return kernels.fit_strata(self._log_dose, self._classical, weight, self._starts)

    @interruptible
    def derivatives(self, strata: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Return the log-likelihood, and each stratum's gradient and Hessian."""
        return kernels.reconstruction_derivatives(
            strata, self._log_dose, self._classical, self._everyone, self._starts
        )

    def variances(self, strata: np.ndarray) -> np.ndarray:
        """Return the variances of `fit`, by expected information, which exists at sigma2 = 0."""
        used = self._everyone > 0
        stratum = self.form.doses.stratum[self._order][used]
        precision = 1 / (strata[stratum, 1] + self._classical[used])
        sums = [np.bincount(stratum, term, len(strata)) for term in (precision, precision**2 / 2)]
        with np.errstate(divide="ignore"):
            return 1 / np.column_stack(sums)

    def log_dose(self, strata: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the mean, loading and SD of each uncertain true log dose given the data."""
        doses = self.form.doses
        uncertain = slice(doses.n_uncertain)
        stratum = doses.stratum[uncertain]
        mu, sigma2 = strata.T.take(stratum, axis=1) if doses.mixed else (0.0, 1.0)
        return log_dose_given_reconstruction(
            doses.log_dose[uncertain],
            doses.log_gsd[uncertain],
            doses.share_low,
            doses.rho_low[stratum],
            mu,
            sigma2,
        )

    def calibrated_dose(self, strata: np.ndarray) -> np.ndarray:
        """Return everyone's expected true dose given the reconstructed one (equation 6)."""
        mean, loading, sd = self.log_dose(strata)
        dose = self.form.reported_dose.copy()
        dose[: mean.size] = np.exp(mean + (loading**2 + sd**2) / 2)
        return dose
