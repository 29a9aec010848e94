"""Build a ReceptorModel in PyMC, and record what step methods need to know about it."""

from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from berkson.models.receptor.arrays import (
    DIMENSIONS,
    GAUSSIAN,
    NO_OUTCOME,
    POISSON,
    Days,
    ReceptorPriors,
    in_data_units,
)
from berkson.models.receptor.problem import ReceptorProblem


class ReceptorOrigin(NamedTuple):
    """What a graph was built from."""

    days: Days
    priors: ReceptorPriors
    centered: bool
    variables: frozenset[str]


def build_graph(problem: ReceptorProblem, centered: bool) -> pm.Model:
    """Return the model with each day's contributions, or with them integrated out."""
    days, priors = problem.days, problem.prior_arrays
    coords = {"source": problem.sources, "species": problem.species, "day": problem.day_labels}
    if days.family != NO_OUTCOME:
        coords["coefficient"] = problem.coefficients
    with pm.Model(coords=coords) as graph:
        working, root = _add_parameters(days, priors), _add_precision_root(days, priors)
        results = in_data_units(working, problem.scales)
        for name in working:
            pm.Deterministic(name, results[name], dims=DIMENSIONS[name])
        if centered:
            contribution = pm.MvNormal(
                "working_contribution",
                np.zeros(len(problem.sources)),
                tau=root @ root.T,
                dims=("day", "source"),
            )
            pm.Deterministic("contribution", contribution * results["mass"], dims=("day", "source"))
            _add_data(days, working, contribution)
        else:
            _add_integrated_data(days, working, root)
    graph._berkson_receptor = ReceptorOrigin(days, priors, centered, frozenset(graph.named_vars))
    return graph


def _add_parameters(days: Days, priors: ReceptorPriors) -> dict[str, TensorVariable]:
    free, variance = days.free[:-1].T, (priors.variance_shape, priors.variance_scale)
    entries = pm.TruncatedNormal(
        "working_profile",
        priors.loading_mean[0],
        priors.loading_precision[0] ** -0.5,
        lower=0,
        shape=int(free.sum()),
        default_transform=pm.distributions.transforms.log,
    )
    working = {
        "profile": pt.zeros(free.shape)[np.nonzero(free)].set(entries),
        "mu": pm.Normal("working_mu", priors.mu_mean, tau=priors.mu_precision, dims="species"),
        "sigma2": pm.InverseGamma("working_sigma2", *variance, dims="species"),
    }
    if days.family != NO_OUTCOME:
        for name, mean, tau in (
            ("effect", priors.loading_mean[-1], priors.loading_precision[-1]),
            ("beta", priors.coefficient_mean, priors.coefficient_precision),
        ):
            working[name] = pm.Normal(f"working_{name}", mean, tau=tau, dims=DIMENSIONS[name])
    if days.family == GAUSSIAN:
        working["outcome_sigma2"] = pm.InverseGamma("working_outcome_sigma2", *variance)
    return working


def _add_precision_root(days: Days, priors: ReceptorPriors) -> TensorVariable:
    """Return the Cholesky root of a Wishart matrix, by Bartlett's decomposition."""
    sources = days.free.shape[1]
    degrees = priors.wishart_degrees - np.arange(sources)
    root = pt.diag(pt.sqrt(pm.ChiSquared("bartlett_diagonal", degrees, dims="source")))
    if sources == 1:
        return root
    below = np.tril_indices(sources, -1)
    return root[below].set(pm.Normal("bartlett_below", shape=below[0].size))


def _add_data(days: Days, working: dict[str, TensorVariable], contribution: TensorVariable) -> None:
    species, day = np.nonzero(days.measured)
    pm.Normal(
        "working_concentration",
        (working["mu"] + contribution @ working["profile"])[day, species],
        pt.sqrt(working["sigma2"])[species],
        observed=days.concentrations[species, day],
    )
    if days.family != NO_OUTCOME:
        _add_outcome(days, working, contribution @ working["effect"], 0.0)


def _add_integrated_data(
    days: Days, working: dict[str, TensorVariable], root: TensorVariable
) -> None:
    """Add the species' marginal density by Woodbury's identity, then the outcome given them."""
    profile, sigma2, values = (
        working["profile"],
        working["sigma2"],
        pt.as_tensor(days.concentrations),
    )
    gaps = np.nonzero(days.measured == 0)
    if gaps[0].size:  # as unknowns, they let every day share one covariance
        values = values[gaps].set(pm.Flat("working_missing", shape=gaps[0].size))
    weights, residuals = profile / sigma2, values - working["mu"][:, None]
    cholesky = pt.linalg.cholesky(root @ root.T + weights @ profile.T)
    whitening = pt.linalg.inv(cholesky)
    scores = (whitening @ weights) @ residuals
    half_log_determinant = pt.log(pt.diag(cholesky) / pt.diag(root)).sum()
    pm.Potential(
        "working_concentration",
        ((scores**2).sum() - (residuals**2 / sigma2[:, None]).sum()) / 2
        - days.outcome.size * (half_log_determinant + pt.log(2 * np.pi * sigma2).sum() / 2),
    )
    if days.family == NO_OUTCOME:
        return
    effect = whitening @ working["effect"]
    signal, variance = effect @ scores, (effect**2).sum()
    if days.family == POISSON:
        signal += pt.sqrt(variance) * pm.Normal("signal_error", dims="day")
    _add_outcome(days, working, signal, variance)


def _add_outcome(
    days: Days,
    working: dict[str, TensorVariable],
    signal: TensorVariable,
    variance: TensorVariable | float,
) -> None:
    predictor = working["beta"] @ days.covariates + signal
    if days.family == POISSON:
        pm.Poisson("outcome", pt.exp(predictor), observed=days.outcome.astype(int), dims="day")
    else:
        sd = pt.sqrt(working["outcome_sigma2"] + variance)
        pm.Normal("working_outcome", predictor, sd, observed=days.outcome, dims="day")
