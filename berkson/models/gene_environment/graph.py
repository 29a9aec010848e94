"""The model in PyMC, with the true genotype summed out and the true exposures integrated out."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from berkson.models.gene_environment.alleles import LARGEST_RATE, hardy_weinberg, misreading
from berkson.models.gene_environment.study import Study
from berkson.numerics.array_math import Tensor

_COEFFICIENT_SD, _SIGMA_SD, _MEAN_SD = 5.0, 2.0, 2.0
PRIORS = (
    f"on standardised data, coefficients Normal(0, {_COEFFICIENT_SD:g}), residual SDs "
    f"HalfNormal({_SIGMA_SD:g}), exposure means Normal(0, {_MEAN_SD:g}), covariances Wishart; "
    "allele frequency and error rates uniform"
)


def build_graph(study: Study) -> pm.Model:
    """Return the model. Its free variables are on the scale of standardised data."""
    people, exposures = study.people, study.exposures
    centre, scale = people.measured.mean(axis=0), people.measured.std(axis=0)
    level, spread = people.outcome.mean(), people.outcome.std()
    outcome, size = (people.outcome - level) / spread, centre.size
    # The best knowledge of each person's exposures has this multiple of one reading's error.
    best = (np.where(people.validated[:, None], people.true, people.measured) - centre) / scale
    share = np.where(people.validated, 0, 1 / people.occasions)

    coords = {
        "coefficient": study.coefficients,
        "genotype": list(study.labels),
        "exposure": exposures.names,
        "other_exposure": exposures.names,
        "misreading": study.rate_labels,
    }
    with pm.Model(coords=coords) as graph:
        beta = pm.Normal("standard_beta", 0, _COEFFICIENT_SD, shape=(size + 1, 3))
        sigma = pm.HalfNormal("standard_sigma", _SIGMA_SD, shape=3)
        mean = pm.Normal("standard_mean", 0, _MEAN_SD, shape=size)
        true_covariance = _wishart("true", size)
        error_covariance = _error_covariance(study, scale)
        log_prior = _genotypes_and_calls(study)

        # People with equally good readings form a group. Each group is one block of a
        # block-diagonal matrix, so that the graph, which is slow to compile, does not grow.
        shares, group, counts = np.unique(share, return_inverse=True, return_counts=True)
        member, stack = np.eye(shares.size)[group], np.tile(np.eye(size), (shares.size, 1))
        blocks = np.repeat(np.eye(shares.size), size, axis=1)
        values, same = (member @ blocks) * (best @ stack.T), blocks.T @ blocks
        error = (stack @ error_covariance @ stack.T) * (same * (shares @ blocks))
        total = (stack @ true_covariance @ stack.T) * same + error
        means, sums, sizes = stack @ mean, values.sum(axis=0), counts @ blocks
        # Twice one cross term stands for both, as the precision is symmetric.
        scatter = values.T @ values + pt.outer(sizes * means - 2 * sums, means)
        density, precision = _normal_density(total, scatter * same, sizes)

        # Given the readings, the true exposures are normal and shrunk towards their mean.
        lost = error @ (stack @ beta[1:])
        shrinkage = precision @ lost
        shrunk = stack @ beta[1:] - shrinkage
        offset = beta[0] + blocks @ (means[:, None] * shrinkage)
        variance = sigma**2 + blocks @ (shrunk * lost)
        residual = outcome[:, None] - np.hstack([member, values]) @ pt.concatenate([offset, shrunk])
        joint = np.eye(12)[4 * people.calls[:, 0] + people.calls[:, 1]] @ log_prior
        joint -= (residual**2 * (member @ (1 / variance)) + member @ pt.log(variance)) / 2
        pm.Potential("people", density + pt.logsumexp(joint, axis=1).sum())

        slopes = spread * beta[1:] / scale[:, None]
        intercepts = level + spread * beta[0] - centre @ slopes
        pm.Deterministic(
            "beta", pt.concatenate([intercepts[None], slopes]), dims=("coefficient", "genotype")
        )
        pm.Deterministic("sigma", spread * sigma, dims="genotype")
        pm.Deterministic("exposure_mean", centre + scale * mean, dims="exposure")
        pm.Deterministic(
            "exposure_covariance",
            true_covariance * np.outer(scale, scale),
            dims=("exposure", "other_exposure"),
        )
    return graph


def _wishart(name: str, size: int) -> Tensor:
    """Return a Wishart matrix of mean I and the fewest degrees of freedom, by Bartlett's factor."""
    factor = pt.diag(pt.sqrt(pm.ChiSquared(f"{name}_diagonal", size - np.arange(size))))
    if size > 1:
        below = np.tril_indices(size, -1)
        factor = factor[below].set(pm.Normal(f"{name}_below", 0, 1, shape=below[0].size))
    return factor @ factor.T / size


def _normal_density(
    covariance: Tensor, scatter: Tensor, count: np.ndarray
) -> tuple[Tensor, Tensor]:
    """Return the log density of normal vectors with these sums of products, and the precision.

    `count` is the number of vectors behind each coordinate.
    """
    root = pt.linalg.cholesky(covariance)
    whiten = pt.linalg.solve_triangular(root, np.eye(len(count)), lower=True)
    precision, log_root = whiten.T @ whiten, pt.log(pt.diagonal(root))
    return -pt.sum(count * log_root) - pt.sum(precision * scatter) / 2, precision


def _error_covariance(study: Study, scale: np.ndarray) -> Tensor:
    """Return one reading's error covariance, adding the evidence about it if it is unknown."""
    exposures, units = study.exposures, np.outer(scale, scale)
    if exposures.covariance is not None:
        return exposures.covariance / units
    place = np.eye(scale.size)[:, exposures.noisy]
    scatter, freedom = study.people.error_scatter(exposures.noisy)
    covariance = _wishart("error", place.shape[1])
    scatter = place.T @ (scatter.sum(axis=0) / units) @ place
    count = np.full(len(scatter), freedom.sum())
    pm.Potential("errors", _normal_density(covariance, scatter, count)[0])
    covariance = place @ covariance @ place.T
    pm.Deterministic("error_covariance", covariance * units, dims=("exposure", "other_exposure"))
    return covariance


def _genotypes_and_calls(study: Study) -> Tensor:
    """Return log P(true genotype, calls), in row 4 * first call + second call."""
    known = study.genotyping
    frequency = pm.Uniform("allele_frequency", 0, 1) if known.frequency is None else known.frequency
    if known.rates is not None:
        # An impossible call keeps a finite log, which can be multiplied by 0.
        chances = np.array(misreading(*known.rates))
        log_call = pt.as_tensor(np.log(chances, out=np.full((3, 3), -1e30), where=chances > 0))
    else:
        dims = "misreading" if known.separate else None
        rate = pm.Uniform("allele_error", 0, LARGEST_RATE, dims=dims)
        gain, loss = (rate[0], rate[1]) if known.separate else (rate, rate)
        log_call = pt.log(pt.stacklists(misreading(gain, loss)))
    second = pt.concatenate([log_call, pt.zeros((1, 3))])
    log_true = pt.log(pt.stack(hardy_weinberg(pt.as_tensor(frequency, dtype="float64"))))
    return (log_true + log_call[:, None] + second[None]).reshape((12, 3))
