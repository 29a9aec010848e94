"""Run the samplers for a risk that is linear in one reconstructed dose."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np
import xarray as xr

from berkson.fit.mcmc.diagnostics import stuck_block_doubts
from berkson.fit.mcmc.driver import run_chains
from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import Samples, draws_group, exposure_draws
from berkson.models.arrays import require_centered_form
from berkson.models.dimensions import rho_dimension
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of, prior_arrays_of
from berkson.models.families.poisson import Poisson
from berkson.models.priors.common_factor import ProductPrior
from berkson.models.problem import Problem
from berkson.samplers.chain import Chain
from berkson.samplers.li.chain import PaperChain
from berkson.samplers.li.parameters import view_parameters
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.layout import build_layout


def run_tuned(problem: Problem, run: Run) -> Iterator[Samples]:
    """Run the tuned sampler, on binary outcomes or on Poisson counts."""
    cohort, outcome = cohort_of(problem), problem.outcome
    layout = build_layout(cohort, outcome.person_time if isinstance(outcome, Poisson) else None)
    priors = prior_arrays_of(problem)
    if not (log_sd := problem.measured.common_log_gsd):
        return _run(problem, run, partial(TunedChain, cohort, priors, data=layout))
    product = ProductPrior(priors.theta, log_sd)
    priors = priors._replace(theta=product.density())
    runs = _run(problem, run, partial(TunedChain, cohort, priors, data=layout))
    return (_split_product(samples, product, log_sd, run.seed) for samples in runs)


def _split_product(samples: Samples, prior: ProductPrior, log_sd: float, seed: int) -> Samples:
    """Turn draws of theta times the common factor into draws of each."""
    groups, product = dict(samples.groups), samples.posterior["theta"]
    theta = product.copy(
        data=prior.draw_theta(product.to_numpy(), np.random.default_rng([seed, 3]))
    )
    factor = product / theta
    groups["posterior"] = samples.posterior.assign(
        theta=theta, common_error=np.log(factor) / log_sd
    )
    if (kept := groups.get("true_exposure")) is not None:
        groups["true_exposure"] = kept.assign(true_exposure=kept["true_exposure"] * factor)
    return samples._replace(groups=groups)


def run_paper(problem: Problem, run: Run) -> Iterator[Samples]:
    """Run the sampler of Li et al."""
    require_centered_form(cohort_of(problem).doses, "sampler='auto'")
    return _run(problem, run, partial(PaperChain, cohort_of(problem), prior_arrays_of(problem)))


def _run(
    problem: Problem, run: Run, make_chain: Callable[[np.random.Generator], Chain]
) -> Iterator[Samples]:
    blocks = {"accept_block": {"stratum": doses_of(problem).strata}}
    for draws in run_chains(make_chain, run, exposure_draws(problem, run.chains)):
        each = [chain.acceptance() for chain in draws.chains]
        rates = {f"accept_{move}": np.array([rate[move] for rate in each]) for move in each[0]}
        groups = {
            "posterior": _posterior(problem, draws.values),
            "acceptance": draws_group(rates, blocks, leading=("chain",)),
        }
        yield Samples(
            groups | draws.exposure_groups(problem), stuck_block_doubts(groups["acceptance"])
        )


def _posterior(problem: Problem, values: np.ndarray) -> xr.Dataset:
    """Return the parameters that this scenario has."""
    doses, strata = doses_of(problem).arrays, doses_of(problem).strata
    p = view_parameters(values, cohort_of(problem))
    variables = {"theta": p.theta[..., 0], "beta": p.beta}
    if doses.share_varies:
        variables["classical_share"] = p.classical_share[..., 0]
    if doses.rho_varies.any():
        variables["rho"] = p.rho[..., doses.rho_varies]
    if doses.mixed:
        variables |= {"mu": p.mu, "sigma2": p.sigma2}
    if doses.shared:
        variables["shared_error"] = p.shared_error
    dimensions = {name: {"stratum": strata} for name in ("mu", "sigma2", "shared_error")}
    dimensions["rho"] = dict([rho_dimension(doses, strata)])
    return draws_group(variables, {**problem.predictor.dimensions, **dimensions})
