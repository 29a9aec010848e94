"""Prior densities, draws from the prior of theta, and the Metropolis decision."""

import math

import numpy as np

from berkson.models.arrays import LOG_NORMAL, TABULATED, TRUNCATED_NORMAL, ThetaDensity
from berkson.numerics.compile import kernel, reduction


@kernel
def accept(log_ratio: float, rng: np.random.Generator) -> bool:
    """Decide on a Metropolis-Hastings proposal. A NaN ratio rejects."""
    return math.log(1.0 - rng.random()) < log_ratio


@kernel
def beta_log_prior(beta: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> float:
    """Return the coefficients' log prior, up to a constant."""
    total = 0.0
    for j in range(beta.size):
        total -= 0.5 * ((beta[j] - mean[j]) / sd[j]) ** 2
    return total


@reduction
def _jeffreys_information(prior: ThetaDensity, theta: float) -> float:
    nodes, weights = prior.nodes, prior.weights
    total = 0.0
    for j in range(nodes.size):
        total += weights[j] * nodes[j] / (1.0 + theta * nodes[j])
    return total


@kernel
def theta_log_prior(prior: ThetaDensity, theta: float) -> float:
    """Return the log prior of theta, up to a constant."""
    if not 0.0 < theta < prior.upper:
        return -math.inf
    if prior.kind == TRUNCATED_NORMAL:
        return -0.5 * ((theta - prior.location) / prior.scale) ** 2
    if prior.kind == LOG_NORMAL:
        return -0.5 * ((math.log(theta) - prior.location) / prior.scale) ** 2 - math.log(theta)
    if prior.kind == TABULATED:
        place, table = (math.log(theta) - prior.location) / prior.scale, prior.nodes
        k = int(min(max(place, 0.0), table.size - 2.0))
        return table[k] + (place - k) * (table[k + 1] - table[k])
    return 0.5 * math.log(_jeffreys_information(prior, theta))


@kernel
def draw_positive_normal(mean: float, sd: float, rng: np.random.Generator) -> float:
    """Draw from a normal truncated at 0."""
    cut = -mean / sd
    while True:
        if cut < 0.5:
            excess = rng.standard_normal() - cut
            if excess > 0:
                return sd * excess
        else:
            # Far in the tail, plain rejection would never finish: propose from an exponential.
            excess = rng.standard_exponential() / cut
            if accept(-0.5 * excess**2, rng):
                return sd * excess


@kernel
def draw_theta(prior: ThetaDensity, rng: np.random.Generator) -> float:
    """Draw exactly from the prior of theta."""
    if prior.kind == TRUNCATED_NORMAL:
        return draw_positive_normal(prior.location, prior.scale, rng)
    if prior.kind == LOG_NORMAL:
        return math.exp(prior.location + prior.scale * rng.standard_normal())
    # Propose in proportion to theta ** -0.5. Theta times the information rises with theta.
    bound = prior.upper * _jeffreys_information(prior, prior.upper)
    while True:
        theta = prior.upper * rng.random() ** 2
        if bound * rng.random() ** 2 < theta * _jeffreys_information(prior, theta):
            return theta
