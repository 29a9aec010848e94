"""The paper's updates of the latent doses X and L (Li et al., section 3.2 and equation A.1).

`true` (X) and `latent` (L) are (uncertain person,), and `baseline`, the odds at dose 0, (person,).
`rho`, `mu`, `sigma2` and `shared_error` are (stratum,), and `sums` is (stratum, 3). Without
classical error L is the reconstructed log dose. Every kernel is linear in the number of people.
"""

import math

import numpy as np

from berkson.engine.kernels.outcome import odds_of_disease, outcome_probability
from berkson.models.arrays import Cohort, Doses
from berkson.numerics.compile import kernel
from berkson.numerics.vector_math import exp, log
from berkson.samplers.li.densities import accept


@kernel
def update_true_doses(
    true: np.ndarray,
    latent: np.ndarray,
    cohort: Cohort,
    baseline: np.ndarray,
    theta: float,
    share: float,
    rho: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Propose each stratum's X from its prior and accept it or not as a block (equation 5).

    Updates `true` in place and returns, for each stratum, whether it was accepted.
    """
    rows, stratum, log_gsd = cohort.doses.rows, cohort.doses.stratum, cohort.doses.log_gsd
    shared, own_sd = np.empty(rho.size), np.empty(rho.size)
    for s in range(rho.size):
        shared[s] = math.sqrt((1 - share) * rho[s]) * rng.standard_normal()
        own_sd[s] = math.sqrt((1 - share) * (1 - rho[s]))
    proposal, outcome, odds = np.empty(true.size), np.empty(true.size), np.empty(true.size)
    for i in range(true.size):
        error = shared[stratum[i]] + own_sd[stratum[i]] * rng.standard_normal()
        proposal[i] = latent[i] + log_gsd[i] * error
        outcome[i], odds[i] = cohort.outcome[rows[i]], baseline[rows[i]]

    gain = np.empty(true.size)
    for i in range(true.size):
        new = outcome_probability(outcome[i], odds_of_disease(odds[i], theta, exp(proposal[i])))
        old = outcome_probability(outcome[i], odds_of_disease(odds[i], theta, exp(true[i])))
        gain[i] = log(new / old)
    log_ratio = np.zeros(rho.size)
    for i in range(true.size):
        log_ratio[stratum[i]] += gain[i]

    accepted = np.empty(rho.size, np.bool_)
    for s in range(rho.size):
        accepted[s] = accept(log_ratio[s], rng)
    for i in range(true.size):
        if accepted[stratum[i]]:
            true[i] = proposal[i]
    return accepted


@kernel
def draw_latent_doses(
    latent: np.ndarray,
    true: np.ndarray,
    doses: Doses,
    share: float,
    rho: np.ndarray,
    mu: np.ndarray,
    sigma2: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw L from its full conditional (A.1), in place.

    The precision is a diagonal A minus k v v', with v = 1 / log GSD. By Sherman and Morrison the
    covariance is the inverse of A plus one outer product, so one extra normal a stratum suffices.
    """
    stratum, log_gsd, log_dose = doses.stratum, doses.log_gsd, doses.log_dose
    count, v_true = np.zeros(rho.size), np.zeros(rho.size)
    for i in range(true.size):
        count[stratum[i]] += 1
        v_true[stratum[i]] += true[i] / log_gsd[i]
    own_precision, k = np.empty(rho.size), np.empty(rho.size)
    for s in range(rho.size):
        own_precision[s] = 1 / ((1 - share) * (1 - rho[s]))
        k[s] = own_precision[s] * rho[s] / (1 + (count[s] - 1) * rho[s])

    direction = np.empty(true.size)
    v_direction, v_mean = np.zeros(rho.size), np.zeros(rho.size)
    for i in range(true.size):
        s, v = stratum[i], 1 / log_gsd[i]
        variance = 1 / (1 / sigma2[s] + v * v * (1 / share + own_precision[s]))
        h = mu[s] / sigma2[s] + v * v * (log_dose[i] / share + own_precision[s] * true[i])
        mean = variance * (h - k[s] * v * v_true[s])
        direction[i] = variance * v
        v_direction[s] += v * direction[i]
        v_mean[s] += v * mean
        latent[i] = mean + math.sqrt(variance) * rng.standard_normal()

    distance = np.empty(rho.size)
    for s in range(rho.size):
        weight = k[s] / (1 - k[s] * v_direction[s])
        distance[s] = weight * v_mean[s] + math.sqrt(weight) * rng.standard_normal()
    for i in range(true.size):
        latent[i] += direction[i] * distance[stratum[i]]


@kernel
def berkson_sums(true: np.ndarray, latent: np.ndarray, doses: Doses) -> np.ndarray:
    """Return each stratum's count, sum and sum of squares of (X - L) / log GSD, as a row."""
    sums = np.zeros((doses.rho_low.size, 3))
    for i in range(true.size):
        s, error = doses.stratum[i], (true[i] - latent[i]) / doses.log_gsd[i]
        sums[s, 0] += 1
        sums[s, 1] += error
        sums[s, 2] += error * error
    return sums


@kernel
def draw_shared_errors(
    shared_error: np.ndarray,
    sums: np.ndarray,
    share: float,
    rho: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each stratum's standardised shared error given X and L, in place.

    The paper's sampler does not need it, but what is computed for each person afterwards does.
    """
    for s in range(rho.size):
        eigenvalue = 1 + (sums[s, 0] - 1) * rho[s]
        mean = math.sqrt(rho[s] / (1 - share)) * sums[s, 1] / eigenvalue
        shared_error[s] = mean + math.sqrt((1 - rho[s]) / eigenvalue) * rng.standard_normal()
