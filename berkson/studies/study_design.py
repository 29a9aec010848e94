"""A planned study, stated in a few numbers."""

import math
from dataclasses import dataclass

from berkson.data.errors import ModelError
from berkson.models.options import number, whole_number
from berkson.studies.analyses import listed


@dataclass(frozen=True, kw_only=True)
class StudyDesign:
    """The truth about a cohort that `simulation_study` and `power` draw afresh each time.

    Parameters
    ----------
    people : int
    strata : int
        Dosimetry strata, of equal size and with the same distribution of dose.
    median_dose : float
        Median of the reconstructed doses, which are log-normal.
    dose_spread : float
        Geometric standard deviation of the reconstructed doses between people.
    gsd : float
        Geometric standard deviation of each dose's uncertainty.
    baseline_risk : float or tuple of floats
        Risk of disease at dose 0. Several values make equal groups within each stratum, such as
        men and women, for which the analysis adjusts.
    correlation : float, default 0
        Correlation of Berkson errors within a stratum.
    classical_share : float, default 0
        Fraction of the error variance that is classical.

    Examples
    --------
    >>> design = StudyDesign(people=3000, strata=50, median_dose=0.1, dose_spread=2.7, gsd=2.3,
    ...                      baseline_risk=(0.0049, 0.0098), correlation=0.5)
    """

    people: int
    strata: int
    median_dose: float
    dose_spread: float
    gsd: float
    baseline_risk: float | tuple[float, ...]
    correlation: float = 0.0
    classical_share: float = 0.0

    def __post_init__(self) -> None:
        risks = listed("baseline_risk", self.baseline_risk) or [None]
        strata = whole_number("strata", self.strata, 1)
        checked = {
            "people": whole_number("people", self.people, max(strata, len(risks) + 1)),
            "strata": strata,
            "median_dose": number("median_dose", self.median_dose, 0, open_=True),
            "dose_spread": number("dose_spread", self.dose_spread, 1, open_=True),
            "gsd": number("gsd", self.gsd, 1),
            "baseline_risk": tuple(number("baseline_risk", r, 0, 1, open_=True) for r in risks),
            "correlation": number("correlation", self.correlation, 0, 1),
            "classical_share": number("classical_share", self.classical_share, 0, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self._latent_variance <= 0:
            raise ModelError(
                "Classical error alone would spread the doses more than dose_spread allows. Raise "
                "dose_spread, or lower gsd or classical_share."
            )

    @property
    def _latent_variance(self) -> float:
        """The variance of L: that of reconstructed log dose, less the classical error's."""
        return math.log(self.dose_spread) ** 2 - self.classical_share * math.log(self.gsd) ** 2
