"""A model in the standard form that the likelihood-based estimators work on.

People are sorted by their values, doses are in units of the mean dose, and the covariates are
orthogonal. So no result, random or not, depends on row order, stratum names or the unit of dose.

A *point* is one vector: the coefficients, the excess (see `kernels.known_dose`), then (mu, sigma2)
for each stratum if the likelihood involves them.
"""

import math
from typing import NamedTuple

import numpy as np

from berkson.fit.settings import require_papers_model
from berkson.models.arrays import Doses
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.problem import Problem

# An excess relative risk this large at the mean dose stands for infinity.
_INFINITE = 1e9


class StandardForm(NamedTuple):
    """Uncertain doses by stratum come first, then exact doses, then the unexposed.

    If the covariates tell the exposed from the unexposed, only the intercept of the exposed
    absorbs 1 + theta. The unexposed then have a `reported_dose` of 1, at which odds do not change.
    """

    outcome: np.ndarray
    covariates: np.ndarray  # one row a coefficient, each of mean square 1
    doses: Doses  # with every range shrunk to its midpoint
    reported_dose: np.ndarray
    unit: float  # the mean reported dose
    to_coefficients: np.ndarray  # from coefficients of these covariates to the user's
    intercept: np.ndarray  # coefficients that add 1 to the log odds; zeros if none do
    coefficients: tuple[str, ...]
    strata: tuple[str, ...]
    stratum_order: np.ndarray  # lists the strata in the model's order

    @property
    def rescale(self) -> float:
        """1 if an intercept can absorb the factor 1 + theta, or else 0."""
        return float(self.intercept.any())

    @property
    def largest_excess(self) -> float:
        """The excess that stands for an infinite theta."""
        return self.excess(_INFINITE)

    def excess(self, theta: float) -> float:
        """Return the excess for a theta per mean dose."""
        theta = min(theta, _INFINITE)
        return theta / (1 + self.rescale * theta)

    def theta(self, excess: float) -> float:
        """Return theta per mean dose."""
        return math.inf if excess >= self.largest_excess else excess / (1 - self.rescale * excess)

    def null_start(self) -> np.ndarray:
        """Return the point at which everyone has the cohort's risk."""
        risk = self.outcome.mean()
        return np.append(self.covariates.mean(axis=1) * math.log(risk / (1 - risk)), 0.0)


def _reproduce(basis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return the coefficients that give exactly these values, or zeros if there are none."""
    coefficients = values @ basis / values.size
    return coefficients * np.allclose(basis @ coefficients, values, rtol=0, atol=1e-6)


def standardise(problem: Problem) -> StandardForm:
    """Put a model into standard form."""
    require_papers_model(problem)
    outcome, covariates, doses = cohort_of(problem)
    people, exposed = outcome.size, doses.rows.size

    def for_everyone(values: np.ndarray, otherwise: float) -> np.ndarray:
        full = np.full(people, otherwise, values.dtype)
        full[doses.rows] = values
        return full

    log_dose, log_gsd = for_everyone(doses.log_dose, 0), for_everyone(doses.log_gsd, 0)
    stratum = for_everyone(doses.stratum, 0)
    kind = for_everyone((doses.log_gsd == 0).astype(int), 2)
    rho = (doses.rho_low + doses.rho_high) / 2
    keys = (*covariates.T, outcome, for_everyone(rho[doses.stratum], 0), log_gsd)
    order = np.lexsort((*keys, problem.reported, kind))
    # Number the strata by their first person in that order.
    old_numbers = np.argsort(np.unique(stratum[order[:exposed]], return_index=True)[1])
    new_numbers = np.argsort(old_numbers)
    stratum = for_everyone(new_numbers[doses.stratum], 0)
    order = order[np.lexsort((stratum[order], kind[order]))]

    unit = float(problem.reported[order].mean())
    covariates, rows = covariates[order], order[:exposed]
    basis, triangle = np.linalg.qr(covariates)
    basis, triangle = basis * math.sqrt(people), triangle / math.sqrt(people)
    reported = problem.reported[order] / unit
    intercept = _reproduce(basis, reported > 0)
    if intercept.any():
        reported[exposed:] = 1.0
    else:
        intercept = _reproduce(basis, np.ones(people))
    share, rho = (doses.share_low + doses.share_high) / 2, rho[old_numbers]
    return StandardForm(
        outcome=outcome[order],
        covariates=np.ascontiguousarray(basis.T),
        doses=Doses(
            rows=np.arange(exposed),
            log_dose=log_dose[rows] - math.log(unit),
            log_gsd=log_gsd[rows],
            stratum=stratum[rows],
            n_uncertain=doses.n_uncertain,
            share_low=share,
            share_high=share,
            rho_low=rho,
            rho_high=rho,
        ),
        reported_dose=reported,
        unit=unit,
        to_coefficients=np.linalg.inv(triangle),
        intercept=intercept,
        coefficients=problem.design.coefficients,
        strata=tuple(doses_of(problem).strata[s] for s in old_numbers),
        stratum_order=new_numbers,
    )
