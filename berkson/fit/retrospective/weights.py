"""From one draw of a prospective posterior to the retrospective one (Gustafson 2004, 4.8).

Write L(b, p) for the prospective likelihood of the intercept b and the other parameters p, with
the true exposures integrated out. The retrospective likelihood is L(b*(p), p), where b*(p) makes
the expected share of cases the one that the design fixed. Extend its posterior by any density
q(b | p), and a prospective draw has the weight

    L(b*, p) q(b | p) / (L(b, p) prior(b)).

The best q is the prospective posterior of b given p. We use its normal approximation, which
affects only the weights' spread, not what they converge to.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq
from scipy.special import expit, logit

from berkson.models.priors.distributions import Normal
from berkson.numerics.array_math import log_sum_exp, softplus


class LogOdds(NamedTuple):
    """The log odds, less the intercept, at each (node, person), and the node's log weight."""

    values: np.ndarray
    log_weights: np.ndarray


def design_intercept(population: LogOdds, share_of_cases: float) -> float:
    """Return the intercept that gives this mean risk. All the weights together sum to 1."""
    weights, even = np.exp(population.log_weights), logit(share_of_cases)
    return brentq(
        lambda b: np.sum(weights * expit(b + population.values)) - share_of_cases,
        even - population.values.max() - 1,
        even - population.values.min() + 1,
        xtol=1e-10,
    )


def given_outcomes(
    people: LogOdds, outcome: np.ndarray, intercept: float
) -> tuple[float, np.ndarray]:
    """Return the log-likelihood, and each node's probability given the person's outcome."""
    joint = people.log_weights - softplus((1 - 2 * outcome) * (intercept + people.values))
    each = log_sum_exp(joint, 0)
    return float(each.sum()), np.exp(joint - each)


def log_weight(
    people: LogOdds, outcome: np.ndarray, drawn: float, fixed: float, prior: Normal
) -> float:
    """Return the log weight of a draw whose intercept is `drawn`, and by design `fixed`."""
    at_fixed, chances = given_outcomes(people, outcome, fixed)
    risk = expit(fixed + people.values)
    mean_risk = (chances * risk).sum(axis=0)
    # Louis's formula, and then one Newton step from `fixed`: q must not depend on `drawn`.
    complete = (chances * risk * (1 - risk)).sum()
    missing = (chances * (risk - mean_risk) ** 2).sum()
    precision = max(complete - missing, complete / 10) + prior.sd**-2
    mode = fixed + (np.sum(outcome - mean_risk) - (fixed - prior.mu) / prior.sd**2) / precision
    log_q = (np.log(precision) - precision * (drawn - mode) ** 2) / 2
    log_prior = -(((drawn - prior.mu) / prior.sd) ** 2) / 2
    return at_fixed + log_q - given_outcomes(people, outcome, drawn)[0] - log_prior
