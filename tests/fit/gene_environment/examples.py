"""Synthetic gene-environment studies, simulated allele by allele."""

import numpy as np
import pandas as pd

import berkson as bk

BETA = np.array([[1.0, 1.5, 2.5], [0.2, 0.6, 1.2], [-0.5, -0.5, -0.1]])
MEAN = np.array([2.0, -1.0])
TRUE = np.array([[1.0, 0.4], [0.4, 1.5]])
ERROR = np.array([[0.5, 0.2], [0.2, 0.4]])
FREQUENCY = 0.4
REPLICATES = {"x": ["x1", "x2"], "z": ["z1", "z2"]}
VALIDATION = {"exposures": {"x": "x1", "z": "z1"}, "true": {"x": "x_true", "z": "z_true"}}


def simulate(seed, n=2000, rates=(0.05, 0.05), beta=BETA, error=ERROR, again=0.25):
    rng = np.random.default_rng(seed)
    alleles = rng.random((n, 2)) < FREQUENCY
    true = rng.multivariate_normal(MEAN, TRUE, n)
    lines = beta[:, alleles.sum(axis=1)].T
    data = {"y": lines[:, 0] + np.sum(lines[:, 1:] * true, axis=1) + rng.normal(size=n)}
    for k in (1, 2):
        misread = rng.random((n, 2)) < np.where(alleles, rates[1], rates[0])
        data[f"g{k}"] = (alleles ^ misread).sum(axis=1).astype(float)
        data[f"x{k}"], data[f"z{k}"] = (true + rng.multivariate_normal([0, 0], error, n)).T
    data["x_true"], data["z_true"] = true.T
    table = pd.DataFrame(data)
    for optional in (["g2"], ["x2", "z2"], ["x_true", "z_true"]):
        table.loc[rng.random(n) > again, optional] = np.nan
    table.attrs["synthetic"] = True
    return table


def fit(data, **options):
    defaults = {"outcome": "y", "genotype": ["g1", "g2"], "exposures": REPLICATES}
    return bk.gene_environment(data, **(defaults | options))


def appendix_matrices(frequency, p_a, p_big_a, mean, total, true):
    """A and B of the source's A.1, entry by entry."""
    p1, p2, p3 = (1 - frequency) ** 2, 2 * frequency * (1 - frequency), frequency**2
    a, b = p_a, p_big_a
    joint = np.array(
        [
            [p1 * (1 - a) ** 2, p2 * (1 - a) * b, p3 * b**2],
            [2 * p1 * (1 - a) * a, p2 * ((1 - a) * (1 - b) + a * b), 2 * p3 * b * (1 - b)],
            [p1 * a**2, p2 * a * (1 - b), p3 * (1 - b) ** 2],
        ]
    )

    def moments(covariance):
        first = np.append(1, mean)
        return np.outer(first, first) + np.pad(covariance, (1, 0))

    return np.kron(moments(total), np.diag(joint.sum(axis=1))), np.kron(moments(true), joint)
