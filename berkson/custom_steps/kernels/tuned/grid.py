"""The cohort laid out for vector instructions.

People stand in columns of eight from one stratum. A loop across columns then vectorises however
small the strata are, and a column's eight probabilities need one logarithm between them.
Unexposed people and padding form an extra, last stratum that no move touches.
"""

from typing import NamedTuple

import numpy as np

from berkson.custom_steps.kernels.start import stratum_moments
from berkson.models.arrays import Cohort

DEPTH = 8
# Stands for the log of dose 0. It changes no probability, and its square is not subnormal.
_NO_LOG_DOSE = -300.0


class Grid(NamedTuple):
    """Constant data, shared by all chains. Person-level arrays are (DEPTH, columns)."""

    outcome: np.ndarray
    present: np.ndarray  # 0 for padding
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


def build_grid(cohort: Cohort) -> Grid:
    """Lay out a cohort."""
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

    def place(values: np.ndarray | float, where: np.ndarray, fill: float = 0.0) -> np.ndarray:
        flat = np.full(DEPTH * columns, fill)
        flat[where] = values
        return flat.reshape(DEPTH, columns)

    covariates = np.zeros((cohort.covariates.shape[1], DEPTH * columns))
    covariates[:, slots] = cohort.covariates.T
    return Grid(
        outcome=place(cohort.outcome, slots),
        present=place(1.0, slots),
        log_dose=place(doses.log_dose, slots[doses.rows], _NO_LOG_DOSE),
        log_gsd=place(doses.log_gsd, slots[doses.rows]),
        covariates=covariates,
        first_column=first_column.astype(np.uint64),
        uncertain_slots=slots[doses.rows[: doses.n_uncertain]],
        error_variance=stratum_moments(doses)[3],
        rho_low=doses.rho_low,
        rho_high=doses.rho_high,
        share_low=doses.share_low,
        share_high=doses.share_high,
    )
