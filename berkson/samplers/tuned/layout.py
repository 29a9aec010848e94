"""The cohort laid out for vector instructions.

People stand in columns of eight from one stratum. A loop across columns then vectorises however
small the strata are, and a column's eight probabilities need one logarithm between them.
Unexposed people and padding form an extra, last stratum that no move touches.
"""

import math
from typing import NamedTuple

import numpy as np

from berkson.models.arrays import Cohort
from berkson.samplers.li.parameters import stratum_moments

DEPTH = 8
# Stands for the log of dose 0. It changes no probability, and its square is not subnormal.
_NO_LOG_DOSE = -300.0


class Layout(NamedTuple):
    """Constant data, shared by all chains. Person-level arrays are (DEPTH, columns)."""

    outcome: np.ndarray  # booleans, or floats for Poisson counts: kernels compile apart for each
    present: np.ndarray  # False for padding
    at_risk: np.ndarray  # multiplies the baseline: `present` itself, or person-time
    log_dose: np.ndarray
    log_gsd: np.ndarray
    covariates: np.ndarray  # (coefficient, flat slot)
    first_column: np.ndarray  # of each stratum, the extra one, and the end
    uncertain_slots: np.ndarray  # flat slot of each person whose dose is uncertain
    error_variance: np.ndarray  # each stratum's mean squared log GSD
    rho_low: np.ndarray
    rho_high: np.ndarray
    share_low: float
    share_high: float

    @property
    def has_counts(self) -> bool:
        """Whether the outcomes are Poisson."""
        return self.outcome.dtype != bool


def aligned_zeros(*shape: int) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two.

    Ask for several arrays as one: NumPy puts large allocations on huge pages, which stream faster.
    """
    size = math.prod(shape)
    memory = np.zeros(size + 8)
    return memory[-memory.ctypes.data % 64 // 8 :][:size].reshape(shape)


def build_layout(cohort: Cohort, person_time: np.ndarray | None = None) -> Layout:
    """Lay out a cohort. With `person_time`, its outcomes are Poisson counts."""
    doses, people = cohort.doses, cohort.outcome.size
    strata = doses.rho_low.size
    stratum = np.full(people, strata)
    stratum[doses.rows] = doses.stratum
    count = np.bincount(stratum, minlength=strata + 1)
    first_column = np.concatenate([[0], np.cumsum(-(-count // DEPTH))])
    columns = first_column[-1] = -(-first_column[-1] // 8) * 8

    order = np.argsort(stratum, kind="stable")
    rank = np.empty(people, np.int64)
    rank[order] = np.arange(people) - (np.cumsum(count) - count)[stratum[order]]
    slots = (rank % DEPTH) * columns + first_column[stratum] + rank // DEPTH

    arrays = aligned_zeros(2 + cohort.covariates.shape[1], DEPTH * columns)
    log_dose, log_gsd, covariates = arrays[0], arrays[1], arrays[2:]
    log_dose[:] = _NO_LOG_DOSE
    log_dose[slots[doses.rows]], log_gsd[slots[doses.rows]] = doses.log_dose, doses.log_gsd
    covariates[:, slots] = cohort.covariates.T
    outcome, present = np.zeros((2, DEPTH * columns), bool)
    at_risk = present
    if person_time is not None:
        outcome, at_risk = aligned_zeros(2, DEPTH * columns)
        at_risk[slots] = person_time
    outcome[slots], present[slots] = cohort.outcome, True
    return Layout(
        outcome=outcome.reshape(DEPTH, columns),
        present=present.reshape(DEPTH, columns),
        at_risk=at_risk.reshape(DEPTH, columns),
        log_dose=log_dose.reshape(DEPTH, columns),
        log_gsd=log_gsd.reshape(DEPTH, columns),
        covariates=covariates,
        first_column=first_column.astype(np.uint64),
        uncertain_slots=slots[doses.rows[: doses.n_uncertain]],
        error_variance=stratum_moments(doses)[3],
        rho_low=doses.rho_low,
        rho_high=doses.rho_high,
        share_low=doses.share_low,
        share_high=doses.share_high,
    )
