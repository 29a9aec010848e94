"""The table of samplers: the first that has the name asked for and serves the model is used."""

import math
from collections.abc import Callable, Iterator
from importlib import import_module

from berkson.fit.mcmc.settings import Run, Sampler
from berkson.fit.mcmc.trace import Samples
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.reconstructed.cohort import cohort_of
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.li import is_li_model
from berkson.models.linear_model import is_conjugate, is_linear_model
from berkson.models.problem import Problem

# Cases times squared log GSD, in the cell of a typical case. Beyond this the counts fix each
# cell's true dose so tightly that moves which hold the errors fixed get stuck, and NUTS is better.
_MOST_CELL_INFORMATION = 30
_MOST_INDEPENDENT_PARAMETERS = 20


def _from(
    module: str, function: str, **options: object
) -> Callable[[Problem, Run], Iterator[Samples]]:
    """Import a sampler only when it runs, so that no fit loads another's kernels, or PyMC."""
    name = f"berkson.fit.mcmc.{module}"
    return lambda problem, run: getattr(import_module(name), function)(problem, run, **options)


def _has_papers_form(problem: Problem) -> bool:
    return is_li_model(problem) and not problem.measured.common_log_gsd


def _is_person_years(problem: Problem) -> bool:
    plain = (problem.family, problem.response, problem.modifiers) == ("poisson", "err", None)
    if problem.further or not (plain and isinstance(problem.measured, MeasuredDoses)):
        return False
    counts, _, doses = cohort_of(problem)
    information = counts[doses.rows] ** 2 @ doses.log_gsd**2 / counts.sum()
    return information < _MOST_CELL_INFORMATION


def _has_only_few_parameters(problem: Problem) -> bool:
    """Whether there is no latent exposure, and independent proposals can cover the rest."""
    predictor, measured = problem.predictor, problem.measured
    count = sum(math.prod(map(len, dims.values())) for dims in predictor.dimensions.values())
    several_curves = predictor.response.theta2_power and len(predictor.categories) > 1
    known = (measured.settled is not None or measured.has_realizations) and not problem.further
    return known and count <= _MOST_INDEPENDENT_PARAMETERS and not several_curves


def _is_on_grid(problem: Problem) -> bool:
    return isinstance(problem.measured, GridErrors)


_TUNED = Sampler(
    "auto",
    _from("reconstructed", "run_tuned"),
    serves=is_li_model,
    title="the tuned sampler",
    algorithm="an adaptive Metropolis-within-Gibbs sampler",
    draws=3000,
    tune=500,
    doubles=True,
)
_PAPER = Sampler(
    "paper",
    _from("reconstructed", "run_paper"),
    serves=_has_papers_form,
    title="the sampler of Li et al.",
    algorithm="the block sampler of Li et al.",
    draws=25_000,
    tune=10_000,
    instead="auto",
)
_HAMILTONIAN = Sampler(
    "auto",
    _from("linear", "run_hamiltonian"),
    serves=is_linear_model,
    title="the tuned Hamiltonian sampler",
    algorithm="Hamiltonian Monte Carlo with a dense adapted metric",
    draws=3000,
    tune=500,
    instead="nuts",
    doubles=True,
)
_GIBBS = Sampler(
    "paper",
    _from("linear", "run_gibbs"),
    serves=is_conjugate,
    title="Gustafson's Gibbs sampler",
    algorithm="the Gibbs sampler of Gustafson (2004)",
    draws=10_000,
    tune=1000,
    instead="auto",
)
_INDEPENDENCE = Sampler(
    "auto",
    _from("independence", "run_independence"),
    serves=_has_only_few_parameters,
    title="the independence sampler",
    algorithm="Metropolis-Hastings with adapted independence and random-walk proposals",
    draws=3000,
    tune=2000,
    instead="nuts",
    least_tune=1,  # the chains start from it
    doubles=True,
)
_NUTS = Sampler(
    "nuts",
    _from("nuts", "run_nuts"),
    title="NUTS",
    algorithm="the No-U-Turn sampler",
    draws=1000,
    tune=500,
    least_tune=1,  # it cannot run without a step size
)
_TINY_STRATA = "Strata of one or two people are the usual cause. Use sampler='auto'."
_NUTS_FOR_LI = _NUTS._replace(
    serves=_has_papers_form,
    run=_from("nuts", "run_nuts", step_graph=True, remedy=_TINY_STRATA, target_accept=0.8),
    instead="auto",
)
_NUTS_ON_GRID = _NUTS._replace(serves=_is_on_grid, run=_from("grid", "run_on_grid"))
SAMPLERS = [
    _TUNED,
    _TUNED._replace(serves=_is_person_years, instead="nuts"),
    _PAPER,
    _HAMILTONIAN,
    _GIBBS,
    _INDEPENDENCE,
    _NUTS_FOR_LI,
    *(row._replace(name=name) for name in ("nuts", "auto") for row in (_NUTS_ON_GRID, _NUTS)),
]
