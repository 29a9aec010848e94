"""The samplers, and which of them serves a model. Each loads its kernels only when it runs."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from berkson.data.errors import ModelError
from berkson.fit.mcmc.chains import Draws, Run, run_chains
from berkson.fit.mcmc.stage import Stage
from berkson.fit.mcmc.trace import build_trace
from berkson.models.arrays import require_centered_form
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.li import is_li_model
from berkson.models.linear_model import is_conjugate, is_linear_model
from berkson.models.problem import Problem

# Cases times squared log GSD, in the cell of a typical case. Beyond this the counts fix each
# cell's true dose so tightly that moves which hold the errors fixed get stuck, and NUTS is better.
_MOST_CELL_INFORMATION = 30
_MOST_INDEPENDENT_PARAMETERS = 20


class Sampler(NamedTuple):
    """One way to draw from a posterior."""

    name: str  # the value of `sample`'s argument that asks for it
    serves: Callable[[Problem], bool]
    run: Callable[[Problem, Run], Iterator[Stage]]
    title: str
    algorithm: str  # for a paper's methods section
    draws: int
    tune: int
    least_tune: int = 0
    doubles: bool = False  # whether `run` goes on to yield twice the draws each time


def _stages(problem: Problem, outputs: Iterator[Draws]) -> Iterator[Stage]:
    return (Stage(build_trace(problem, output), output.requested) for output in outputs)


def _run_tuned(problem: Problem, run: Run) -> Iterator[Stage]:
    from berkson.samplers.tuned.chain import TunedChain
    from berkson.samplers.tuned.grid import build_grid

    make_chain = partial(TunedChain, grid=build_grid(cohort_of(problem)))
    return _stages(
        problem, run_chains(make_chain, cohort_of(problem), prior_arrays_of(problem), run)
    )


def _is_person_years(problem: Problem) -> bool:
    plain = (problem.family, problem.response, problem.modifiers) == ("poisson", "err", None)
    if problem.further or not (plain and isinstance(problem.measured, MeasuredDoses)):
        return False
    counts, _, doses = cohort_of(problem)
    information = counts[doses.rows] ** 2 @ doses.log_gsd**2 / counts.sum()
    return information < _MOST_CELL_INFORMATION


def _run_person_years(problem: Problem, run: Run) -> Iterator[Stage]:
    from berkson.fit.mcmc.person_years import run_person_years

    return run_person_years(problem, run)


def _run_paper(problem: Problem, run: Run) -> Iterator[Stage]:
    from berkson.samplers.li.chain import PaperChain

    require_centered_form(cohort_of(problem).doses, "sampler='auto'")
    return _stages(
        problem, run_chains(PaperChain, cohort_of(problem), prior_arrays_of(problem), run)
    )


def _run_linear(problem: Problem, run: Run, gibbs: bool = False) -> Iterator[Stage]:
    from berkson.fit.mcmc.linear import run_linear

    return run_linear(problem, run, gibbs=gibbs)


def _has_only_few_parameters(problem: Problem) -> bool:
    """Whether there is no latent exposure, and independent proposals can cover the rest."""
    predictor, measured = problem.predictor, problem.measured
    count = sum(math.prod(map(len, dims.values())) for dims in predictor.dimensions.values())
    several_curves = predictor.response.theta2_power and len(predictor.categories) > 1
    known = (measured.exact or measured.has_realizations) and not problem.further
    return known and count <= _MOST_INDEPENDENT_PARAMETERS and not several_curves


def _run_metropolis(problem: Problem, run: Run) -> Iterator[Stage]:
    from berkson.fit.mcmc.independence import run_metropolis

    return run_metropolis(problem, run)


def _run_nuts(problem: Problem, run: Run) -> Iterator[Stage]:
    from berkson.fit.mcmc.grid import run_grid
    from berkson.fit.mcmc.nuts import run_nuts, run_papers_nuts

    if problem.measured.has_realizations:
        from berkson.fit.mcmc.independence import add_weights

        return (add_weights(problem, stage) for stage in run_nuts(problem, run))
    if isinstance(problem.measured, GridErrors):
        return run_grid(problem, run)
    return (
        _stages(problem, run_papers_nuts(problem, run))
        if is_li_model(problem)
        else run_nuts(problem, run)
    )


_TUNED = Sampler(
    "auto",
    lambda problem: is_li_model(problem),
    _run_tuned,
    title="the tuned sampler",
    algorithm="an adaptive Metropolis-within-Gibbs sampler",
    draws=3000,
    tune=500,
    doubles=True,
)
_PAPER = Sampler(
    "paper",
    lambda problem: is_li_model(problem),
    _run_paper,
    title="the sampler of Li et al.",
    algorithm="the block sampler of Li et al.",
    draws=25_000,
    tune=10_000,
)
_HAMILTONIAN = Sampler(
    "auto",
    is_linear_model,
    _run_linear,
    title="the tuned Hamiltonian sampler",
    algorithm="Hamiltonian Monte Carlo with a dense adapted metric",
    draws=3000,
    tune=500,
    doubles=True,
)
_GIBBS = Sampler(
    "paper",
    is_conjugate,
    partial(_run_linear, gibbs=True),
    title="Gustafson's Gibbs sampler",
    algorithm="the Gibbs sampler of Gustafson (2004)",
    draws=10_000,
    tune=1000,
)
_METROPOLIS = Sampler(
    "auto",
    _has_only_few_parameters,
    _run_metropolis,
    title="the independence sampler",
    algorithm="Metropolis-Hastings with adapted independence and random-walk proposals",
    draws=3000,
    tune=2000,
    least_tune=1,  # the chains start from it
    doubles=True,
)
_NUTS = Sampler(
    "nuts",
    lambda problem: True,
    _run_nuts,
    title="NUTS",
    algorithm="the No-U-Turn sampler",
    draws=1000,
    tune=500,
    least_tune=1,  # it cannot run without a step size
)
# The first that has the name asked for and serves the model is used.
_SAMPLERS = [
    _TUNED,
    _TUNED._replace(serves=_is_person_years, run=_run_person_years),
    _PAPER,
    _HAMILTONIAN,
    _GIBBS,
    _METROPOLIS,
    _NUTS,
    _NUTS._replace(name="auto"),
]


def choose_sampler(problem: Problem, name: str) -> Sampler:
    """Return the sampler that `name` means for this model."""
    names = list(dict.fromkeys(sampler.name for sampler in _SAMPLERS))
    if name not in names:
        raise ModelError(f"Unknown sampler {name!r}. Choose from: {', '.join(names)}.")
    for sampler in _SAMPLERS:
        if sampler.name == name and sampler.serves(problem):
            return sampler
    raise ModelError(f"sampler={name!r} is not defined for this model. Use sampler='auto'.")
