"""The likelihood of outcomes given reconstructed doses, with two derivatives, by quadrature.

A stratum's likelihood is an integral over its shared error u of a product of integrals, one over
each person's own error. The odds are those of `known_dose`, written here as A + B * dose.
Derivatives are by (beta, excess, mu, sigma2), in that order.
"""

import math
from typing import NamedTuple

import numpy as np

from berkson.engine.kernels.known_dose import tame
from berkson.numerics.compile import inline, kernel, reduction
from berkson.numerics.vector_math import exp, log

_MOST_RECENTRINGS = 40
_TERMS = 15  # a value, 4 first derivatives and 10 second ones


class Rules(NamedTuple):
    """Quadrature rules for standard normal errors. The kernel moves `centre` and `scale`."""

    shared_nodes: np.ndarray
    shared_log_weights: np.ndarray  # divided by the standard normal density at each node
    centre: np.ndarray  # of each stratum's u given its outcomes
    scale: np.ndarray
    own_nodes: np.ndarray  # several rules end to end
    own_weights: np.ndarray
    own_start: np.ndarray  # where each person's rule lies in those
    own_stop: np.ndarray


class People(NamedTuple):
    """The people whose dose is uncertain, sorted by stratum, at one value of the parameters."""

    starts: np.ndarray
    outcome: np.ndarray
    covariates: np.ndarray  # one row a coefficient
    baseline: np.ndarray
    mean: np.ndarray  # X = mean + loading * u + sd * own error
    loading: np.ndarray
    sd: np.ndarray
    shrinkage: np.ndarray  # the derivative of `mean` by mu
    precision: np.ndarray  # of W
    residual: np.ndarray  # W - mu


@reduction
def _own_error_moments(
    moments: np.ndarray,
    doses: np.ndarray,
    weights: np.ndarray,
    shifts: np.ndarray,
    a: float,
    b: float,
) -> None:
    """For each shift of dose, integrate q * d**j for j up to 4, and d.

    Here q = 1 / (1 + odds) and d = dose * q. Every derivative is a combination of these.
    """
    for j in range(shifts.size):
        m0 = m1 = m2 = m3 = m4 = plain = 0.0
        shift = shifts[j]
        for k in range(weights.size):
            dose = doses[k] * shift
            q = 1.0 / (1.0 + a + b * dose)
            d, term = dose * q, weights[k] * q
            plain += weights[k] * d
            m0 += term
            m1 += term * d
            m2 += term * (d * d)
            m3 += (term * d) * (d * d)
            m4 += (term * (d * d)) * (d * d)
        moments[0, j], moments[1, j], moments[2, j] = m0, m1, m2
        moments[3, j], moments[4, j], moments[5, j] = m3, m4, plain


@inline
def _person_terms(
    terms: np.ndarray,
    moments: np.ndarray,
    count: int,
    case: bool,
    baseline: float,
    a: float,
    b: float,
    rescale: float,
    shrinkage: float,
    precision: float,
    residual: float,
) -> None:
    """Fill in one person's log-likelihood and derivatives at each node of u.

    A name such as f_am is the derivative of f = P(Y = 0) by its subscripts: a and b for A and B,
    e for the log baseline odds, x for the excess, m and v for the mean and variance of X, and s
    for sigma2. A normal mean's derivative by v is half its second derivative by m.
    """
    c = 1.0 / (1.0 + a)
    m_s, v_s = shrinkage * precision * residual, shrinkage * shrinkage
    for j in range(count):
        f, m1, m2, m3 = moments[0, j], moments[1, j], moments[2, j], moments[3, j]
        f_b, f_bb = -m1, 2 * m2
        f_bm, f_bmm = f_b + b * f_bb, f_b + 6 * b * (m2 - b * m3)
        f_m, f_mm, f_mmm = b * f_b, b * f_bm, b * f_bmm
        f_mmmm = b * (f_b + b * (14 * m2 + b * (24 * b * moments[4, j] - 36 * m3)))
        f_a, f_ab = -c * (f + f_m), -c * (f_b + f_bm)
        f_am, f_amm = b * f_ab, -c * (f_mm + f_mmm)
        f_aa = -c * (2 * f_a + f_am)

        f_e, f_x = a * f_a + f_m, baseline * (f_b - rescale * f_a)
        along_a, along_b = a * f_aa + b * f_ab, a * f_ab + b * f_bb
        f_ee, f_ex = f_e + a * along_a + b * along_b, f_x + baseline * (along_b - rescale * along_a)
        f_xx = baseline * baseline * (f_bb - rescale * (2 * f_ab - rescale * f_aa))
        f_em, f_ev = a * f_am + f_mm, 0.5 * (a * f_amm + f_mmm)
        f_xm, f_xv = baseline * (f_bm - rescale * f_am), 0.5 * baseline * (f_bmm - rescale * f_amm)
        f_s = m_s * f_m + 0.5 * v_s * f_mm
        f_ms, f_vs = m_s * f_mm + 0.5 * v_s * f_mmm, 0.5 * m_s * f_mmm + 0.25 * v_s * f_mmmm

        # 1 - f would lose a small risk to rounding.
        probability = a * f + b * moments[5, j] if case else f
        r = (-1.0 if case else 1.0) / probability
        e, x, mu, s = r * f_e, r * f_x, r * shrinkage * f_m, r * f_s
        terms[0, j], terms[1, j], terms[2, j], terms[3, j], terms[4, j] = probability, e, x, mu, s
        terms[5, j] = r * f_ee - e * e
        terms[6, j] = r * f_ex - e * x
        terms[7, j] = r * shrinkage * f_em - e * mu
        terms[8, j] = r * (m_s * f_em + v_s * f_ev) - e * s
        terms[9, j] = r * f_xx - x * x
        terms[10, j] = r * shrinkage * f_xm - x * mu
        terms[11, j] = r * (m_s * f_xm + v_s * f_xv) - x * s
        terms[12, j] = r * shrinkage * shrinkage * f_mm - mu * mu
        terms[13, j] = r * shrinkage * (f_ms - precision * f_m) - mu * s
        terms[14, j] = r * (m_s * f_ms + v_s * f_vs - 2 * precision * f_s) - s * s
    for j in range(count):
        terms[0, j] = log(terms[0, j])


@kernel
def _given_shared_error(
    s: int, u: np.ndarray, excess: float, rescale: float, people: People, rules: Rules
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return stratum s's log-likelihood, gradient and upper Hessian at each value of u."""
    _, outcome, z, baselines, mean, loading, sd, shrinkage, precision, residual = people
    own_nodes, own_weights = rules.own_nodes, rules.own_weights
    p, n = z.shape[0], u.size
    value, gradient, hessian = np.zeros(n), np.zeros((p + 3, n)), np.zeros((p + 3, p + 3, n))
    moments, terms, totals = np.empty((6, n)), np.empty((_TERMS, n)), np.zeros((_TERMS, n))
    shifts, doses = np.empty(n), np.empty(own_nodes.size)
    flat_terms, flat_totals = terms.ravel(), totals.ravel()
    for i in range(people.starts[s], people.starts[s + 1]):
        nodes = own_nodes[rules.own_start[i] : rules.own_stop[i]]
        weights = own_weights[rules.own_start[i] : rules.own_stop[i]]
        centre, slope, spread = mean[i], loading[i], sd[i]
        for k in range(nodes.size):
            doses[k] = exp(centre + spread * nodes[k])
        for j in range(n):
            shifts[j] = exp(slope * u[j])
        baseline = tame(baselines[i])
        a, b = baseline * (1.0 - rescale * excess), baseline * excess
        _own_error_moments(moments, doses, weights, shifts, a, b)
        _person_terms(
            terms, moments, n, outcome[i] > 0, baseline, a, b, rescale,
            shrinkage[i], precision[i], residual[i],
        )  # fmt: skip
        for k in range(flat_terms.size):
            flat_totals[k] += flat_terms[k]
        for row in range(p):
            z_row = z[row, i]
            for j in range(n):
                gradient[row, j] += z_row * terms[1, j]
            for column in range(row, p + 3):
                factor = z_row * z[column, i] if column < p else z_row
                term = 5 if column < p else 6 + column - p
                for j in range(n):
                    hessian[row, column, j] += factor * terms[term, j]
    for j in range(n):
        value[j], term = totals[0, j], 9
        for row in range(3):
            gradient[p + row, j] = totals[2 + row, j]
            for column in range(row, 3):
                hessian[p + row, p + column, j] = totals[term, j]
                term += 1
    return value, gradient, hessian


@kernel
def _normalise(log_weights: np.ndarray) -> float:
    """Turn log weights into weights that sum to 1, in place. Returns the log of their old sum."""
    largest, total = -math.inf, 0.0
    for value in log_weights:
        largest = max(largest, value)
    for j in range(log_weights.size):
        log_weights[j] = math.exp(log_weights[j] - largest)
        total += log_weights[j]
    for j in range(log_weights.size):
        log_weights[j] /= total
    return largest + math.log(total)


@kernel
def _recentre(s: int, weights: np.ndarray, rules: Rules) -> bool:
    """Move stratum s's nodes to the mean and SD of its u, unless they are close. True if moved."""
    mean = square = 0.0
    for j in range(weights.size):
        mean += weights[j] * rules.shared_nodes[j]
        square += weights[j] * rules.shared_nodes[j] ** 2
    sd = math.sqrt(max(square - mean * mean, 0.09))
    if not (abs(mean) > 0.5 or abs(sd - 1) > 0.15):
        return False
    rules.centre[s] += rules.scale[s] * mean
    # Far from the peak, the weight piles on the last node and says nothing of the peak's width.
    if abs(mean) < 2:
        rules.scale[s] *= sd
    return True


@kernel
def marginal_derivatives(
    excess: float,
    rescale: float,
    shared: np.ndarray,
    people: People,
    rules: Rules,
    gradient: np.ndarray,
    hessian: np.ndarray,
) -> float:
    """Return the log-likelihood, and fill in each stratum's gradient and Hessian.

    `shared` says which strata have a shared error. `gradient` is (stratum, coefficients + 3) and
    `hessian` has that last axis twice. Both start at 0.
    """
    size, total = gradient.shape[1], 0.0
    for s in range(shared.size):
        u = np.zeros(rules.shared_nodes.size if shared[s] else 1)
        for _ in range(_MOST_RECENTRINGS):
            if shared[s]:
                for j in range(u.size):
                    u[j] = rules.centre[s] + rules.scale[s] * rules.shared_nodes[j]
            weights, scores, curvatures = _given_shared_error(s, u, excess, rescale, people, rules)
            if shared[s]:
                for j in range(u.size):
                    weights[j] += rules.shared_log_weights[j] - u[j] ** 2 / 2
                    weights[j] += math.log(rules.scale[s])
            value = _normalise(weights)
            if not (shared[s] and _recentre(s, weights, rules)):
                break
        total += value
        # The score is its mean over u; the Hessian is its own mean plus the score's variance.
        for row in range(size):
            for j in range(u.size):
                gradient[s, row] += weights[j] * scores[row, j]
            for j in range(u.size):
                scores[row, j] -= gradient[s, row]
        for row in range(size):
            for column in range(row, size):
                for j in range(u.size):
                    spread = scores[row, j] * scores[column, j]
                    hessian[s, row, column] += weights[j] * (curvatures[row, column, j] + spread)
                hessian[s, column, row] = hessian[s, row, column]
    return total
