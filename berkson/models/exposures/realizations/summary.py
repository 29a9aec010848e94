"""Estimate a log-normal error model, with a correlation in each stratum, from realizations."""

import math
from typing import NamedTuple

import numpy as np

_ENOUGH_REALIZATIONS = 30
_FEW_ROWS = 0.05


class LogNormalSummary(NamedTuple):
    """Each row's values, and any doubts about them in words."""

    geometric_mean: np.ndarray
    gsd: np.ndarray
    correlation: np.ndarray  # that of the row's stratum
    common_gsd: float  # which `gsd` leaves out
    doubts: list[str]


def summarise_realizations(doses: np.ndarray, stratum: np.ndarray) -> LogNormalSummary:
    """Take doses with a row for each realization, and the strata numbered from 0.

    Only one realization at a time is transformed, so this needs next to no memory.
    """
    count, lowest, highest = len(doses), doses.min(axis=0), doses.max(axis=0)
    varies = highest - lowest > 1e-12 * highest
    logged, with_zeros = varies & (lowest > 0), varies & (lowest == 0)
    centre = sum(np.log(dose[logged]) for dose in doses) / count
    variance = sum((np.log(dose[logged]) - centre) ** 2 for dose in doses) / (count - 1)
    geometric_mean, log_gsd = highest.copy(), np.zeros(highest.size)
    geometric_mean[logged], log_gsd[logged] = np.exp(centre), np.sqrt(variance)

    doubts = []
    if with_zeros.any():
        mean = sum(dose[with_zeros] for dose in doses) / count
        relative = sum((dose[with_zeros] / mean - 1) ** 2 for dose in doses) / (count - 1)
        log_gsd[with_zeros] = np.sqrt(np.log1p(relative))
        geometric_mean[with_zeros] = mean / np.sqrt(1 + relative)
        doubts.append(
            f"{with_zeros.sum():,} rows have a dose of 0 in some realizations but not all, which "
            "no log-normal dose can. Each gets the log-normal with its mean and variance, and "
            "does not count toward the correlations."
        )

    strata, members = stratum.max() + 1, stratum[logged]
    standardised = ((np.log(dose[logged]) - centre) / log_gsd[logged] for dose in doses)
    totals = (np.bincount(members, each, strata) for each in standardised)
    within, overall = np.zeros(strata), 0.0
    for total in totals:  # the variance of a total is the sum of its members' correlations
        within, overall = within + total**2 / (count - 1), overall + total.sum() ** 2 / (count - 1)

    def over_pairs(each: np.ndarray) -> tuple[np.ndarray, float]:
        """Sum products over each stratum's pairs of rows, and over the pairs across strata."""
        total = np.bincount(members, each, strata)
        across = float(total.sum() ** 2 - total @ total)
        return total**2 - np.bincount(members, each**2, strata), across

    # A common factor's variance v adds v / (t t') to the correlation of rows with log GSDs t, t'.
    by_common, across = over_pairs(1 / log_gsd[logged])
    # The SD of the correlations' sum across strata, if those are independent.
    noise = math.sqrt(2 * max(within.sum() ** 2 - within @ within, 0) / (count - 1))
    shown = np.unique(members).size > 1 and overall - within.sum() > 3 * noise
    common = (overall - within.sum()) / across if shown else 0.0
    if (smaller := np.mean(log_gsd[highest > 0] ** 2 < common / 2)) > _FEW_ROWS:
        doubts.append(
            f"The strata share an error, but {smaller:.0%} of the doses vary much less than it "
            "does. A ReconstructedDose gives that common factor to every dose."
        )
    rest = np.sqrt(np.maximum(log_gsd**2 - common, 0))
    excess = within - np.bincount(members, minlength=strata) - common * by_common
    pairs = over_pairs(rest[logged] / log_gsd[logged])[0]
    correlation = np.clip(excess / np.where(pairs > 1e-9, pairs, np.inf), 0, 1) + 0.0  # not -0
    correlation *= 1 + (1 - correlation**2) / (2 * (count - 1))  # sample correlations run low

    if count < _ENOUGH_REALIZATIONS:
        doubts.append(
            f"With only {count} realizations, each log GSD has a standard error of about "
            f"{(2 * (count - 1)) ** -0.5:.0%} of its value, and each correlation one of up to "
            f"{(8 * (count - 1)) ** -0.5:.2f} in a large stratum. A fit will take them as known."
        )
    return LogNormalSummary(
        geometric_mean, np.exp(rest), correlation[stratum], math.exp(common**0.5), doubts
    )
