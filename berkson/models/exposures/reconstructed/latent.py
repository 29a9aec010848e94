"""The Latent of a ReconstructedDose: each stratum's mean and variance of latent log dose."""

import math
from collections.abc import Sequence
from typing import Self, override

import numpy as np

from berkson.data.columns import listed
from berkson.models.arrays import Doses
from berkson.models.dimensions import summary_names
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent, TrueExposure
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.numerics.interrupts import interruptible
from berkson.numerics.space import Block, Values

# Added to sigma2, as an SD of exactly 0 has no derivative by it.
_TINY_VARIANCE = 1e-12
# A variance of zero is expected in tiny strata, and matters little while they hold few people.
_FEW_PEOPLE = 0.05
_ENOUGH_CONTROLS = 10  # to fit a stratum without its cases


class DoseLatent(Latent):
    """The first stage of Li et al., section 4.1. Arrays have an entry for every row."""

    def __init__(self, doses: Doses, strata: tuple[str, ...], rows: int) -> None:
        self._stated, self._strata = doses, strata
        doses = doses.at_midpoints()
        self.share, self.rho = doses.share_low, doses.rho_low
        self.log_dose, self.log_gsd = np.zeros((2, rows))
        self.log_dose[doses.rows], self.log_gsd[doses.rows] = doses.log_dose, doses.log_gsd
        self.exposed, group = np.zeros(rows, bool), np.zeros(rows, np.int64)
        self.exposed[doses.rows], group[doses.rows] = True, doses.stratum
        mean = np.where(self.exposed, self.log_dose, -np.inf)
        berkson_sd = self.log_gsd * (1 - self.share) ** 0.5
        super().__init__(TrueExposure(mean, np.zeros(rows), berkson_sd, log=True), group)
        self.shared = doses.shared

        # Sorted once by stratum. A bootstrap sample only counts how often it holds each place.
        order = np.lexsort((self.log_gsd, self.log_dose, group))
        starts = np.searchsorted(group[order], np.arange(self.rho.size + 1))
        self._sorted = self.log_dose[order], self.share * self.log_gsd[order] ** 2, starts
        self._place = np.argsort(order)

        # The rows that inform mu and sigma2, and the strata that have any such rows.
        self.informative, self.modelled = np.zeros(rows, bool), np.zeros(0, np.int64)
        if doses.mixed:
            self.informative = self._fit_strata()[1][self._place] > 0
            self.modelled = np.unique(group[self.informative])
        if self.modelled.size:
            labels, shape = [[strata[s] for s in self.modelled]], self.modelled.shape
            mu, sigma2 = self.fit().values()
            spread = sigma2 + self.share * np.mean(doses.log_gsd**2)
            names = {name: summary_names(name, labels) for name in ("mu", "sigma2")}
            self.blocks = (
                Block("mu", names["mu"], shape, mu, np.sqrt(spread), by_stratum=True),
                Block("sigma2", names["sigma2"], shape, sigma2, spread, 0.0, by_stratum=True),
            )

    @interruptible
    def _fit_strata(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each stratum's (mu, sigma2), and each sorted row's weight in them."""
        from berkson.models.exposures.reconstructed import strata

        log_dose, classical, starts = self._sorted
        weight = np.bincount(self._place, self.exposed, log_dose.size)
        weight = strata.informative_weights(log_dose, classical, weight, starts)
        return strata.fit_strata(log_dose, classical, weight, starts), weight

    @override
    def fit(self) -> Values:
        if not self.modelled.size:
            return {}
        return dict(zip(("mu", "sigma2"), self._fit_strata()[0][self.modelled].T, strict=True))

    @override
    def _lacks(self, rows: np.ndarray) -> np.ndarray:
        return (np.bincount(self.group, rows & self.informative) < _ENOUGH_CONTROLS)[self.group]

    def by_row(self, values: Values) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's mu and sigma2. Nothing depends on those of a stratum not modelled."""
        mu, sigma2 = np.ones((2, self.rho.size), values.get("mu", np.zeros(0)).dtype)
        if self.blocks:
            mu[self.modelled] = values["mu"]
            sigma2[self.modelled] = values["sigma2"] + _TINY_VARIANCE
        return mu[self.group], sigma2[self.group]

    @override
    def given(self, values: Values) -> TrueExposure:
        mean, loading, sd = log_dose_given_reconstruction(
            self.log_dose, self.log_gsd, self.share, self.rho[self.group], *self.by_row(values)
        )
        return TrueExposure(np.where(self.exposed, mean, -np.inf), loading, sd, log=True)

    @override
    def as_measured(self) -> tuple[TrueExposure, np.ndarray]:
        return self._truth, self.log_gsd * self.share**0.5

    def dependence(self, values: Values) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each row's derivative of its mean by mu, the precision of W, and W - mu."""
        (mu, sigma2), classical = self.by_row(values), self.share * self.log_gsd**2
        precision = 1 / (sigma2 + classical)
        return classical * precision, precision, self.log_dose - mu

    def _by_stratum(self, terms: np.ndarray) -> np.ndarray:
        return np.bincount(self.group, terms, self.rho.size)[self.modelled]

    @override
    def log_likelihood(
        self, values: Values, by_mean: np.ndarray | float = 0.0, by_sd: np.ndarray | float = 0.0
    ) -> tuple[float, Values]:
        if not self.blocks:
            return 0.0, {}
        shrinkage, precision, residual = self.dependence(values)
        pull = precision * residual
        value = self.informative @ (np.log(precision / math.tau) - pull * residual) / 2
        by_mu = self.informative * pull + by_mean * shrinkage
        by_sigma2 = self.informative * (pull**2 - precision) / 2 + by_mean * shrinkage * pull
        if np.ndim(by_sd):
            sd = self.given(values).sd
            by_sigma2 += by_sd * shrinkage**2 / np.where(sd > 0, 2 * sd, np.inf)
        return value, {"mu": self._by_stratum(by_mu), "sigma2": self._by_stratum(by_sigma2)}

    def information(self, values: Values) -> np.ndarray:
        """Return the measurements' observed information, by (stratum, 2, 2)."""
        _, precision, residual = self.dependence(values)
        pull, weight = precision * residual, self.informative * precision
        both = self._by_stratum(weight * pull)
        last = self._by_stratum(weight * (pull**2 - precision / 2))
        return np.array([[self._by_stratum(weight), both], [both, last]]).T

    @override
    def standard_errors(self, values: Values) -> np.ndarray:
        """Use the expected information, which exists at sigma2 = 0 too."""
        precision = self.informative * self.dependence(values)[1]
        return np.append(self._by_stratum(precision), self._by_stratum(precision**2) / 2) ** -0.5

    @override
    def errors_of_fit(self, values: Values, normals: np.ndarray) -> np.ndarray:
        return normals * self.standard_errors(values)

    @override
    def take(self, rows: np.ndarray) -> Self:
        taken = super().take(rows)
        for name in ("log_dose", "log_gsd", "exposed", "informative", "_place"):
            setattr(taken, name, getattr(self, name)[rows])
        return taken

    @override
    def order(self, keys: Sequence[np.ndarray]) -> np.ndarray:
        """Put uncertain doses first, then exact ones, then the unexposed; each by stratum.

        Strata come in the order of their first rows, so that their names do not matter.
        """
        kind = np.where(self.exposed, self.log_gsd == 0, 2)
        order = np.lexsort((self.group, *keys, self.log_gsd, self.log_dose, kind))
        first_rows = np.unique(self.group[order[: self.exposed.sum()]], return_index=True)[1]
        return order[np.lexsort((first_rows[self.group[order]], kind[order]))]

    @override
    def explain(self, values: Values | None, remarks: Remarks, *, correlations: bool) -> None:
        fixed = []
        if self._stated.share_varies:
            fixed.append(
                f"the classical share is fixed at the midpoint of its range, {self.share:g}"
            )
        if correlations and self._stated.rho_varies.any():
            fixed.append("each correlation is fixed at the midpoint of its range")
        if fixed:
            remarks.notes.append(
                f"As in Li et al., {', and '.join(fixed)}. The intervals leave out that "
                "uncertainty; bk.sample includes it."
            )
        if values and self.blocks:
            zero = self.modelled[values["sigma2"] < 1e-6 * np.asarray(self.blocks[1].size)]
            if zero.size:
                self._explain_zero_variances(zero, remarks)

    def _explain_zero_variances(self, zero: np.ndarray, remarks: Remarks) -> None:
        count, exposed = np.isin(self.group[self.log_gsd > 0], zero).sum(), self.exposed.sum()
        text = (
            "The stratum variance sigma2 is estimated as 0 in "
            f"{listed([self._strata[s] for s in zero])} ({count:,} of {exposed:,} exposed "
            "people): doses there vary no more than classical error alone would make them, so "
            "each is shrunk fully to its stratum's mean."
        )
        if count <= _FEW_PEOPLE * exposed:
            remarks.notes.append(text)
        else:
            remarks.warnings.append(f"{text} Merge small strata, and check the classical share.")
