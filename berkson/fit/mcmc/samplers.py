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
from berkson.models.exposures.grid_errors import GridErrors
from berkson.models.exposures.reconstructed_arrays import MeasuredDoses
from berkson.models.linear_model import is_conjugate, is_linear_model
from berkson.models.model import Model

# Cases times squared log GSD, in the cell of a typical case. Beyond this the counts fix each
# cell's true dose so tightly that moves which hold the errors fixed get stuck, and NUTS is better.
_MOST_CELL_INFORMATION = 30
_MOST_INDEPENDENT_PARAMETERS = 20


class Sampler(NamedTuple):
    """One way to draw from a posterior."""

    name: str  # the value of `sample`'s argument that asks for it
    serves: Callable[[Model], bool]
    run: Callable[[Model, Run], Iterator[Stage]]
    title: str
    algorithm: str  # for a paper's methods section
    draws: int
    tune: int
    least_tune: int = 0
    doubles: bool = False  # whether `run` goes on to yield twice the draws each time


def _stages(model: Model, outputs: Iterator[Draws]) -> Iterator[Stage]:
    return (Stage(build_trace(model, output), output.requested) for output in outputs)


def _run_tuned(model: Model, run: Run) -> Iterator[Stage]:
    from berkson.custom_steps.kernels.tuned.chain import TunedChain
    from berkson.custom_steps.kernels.tuned.grid import build_grid

    make_chain = partial(TunedChain, grid=build_grid(model._cohort))
    return _stages(model, run_chains(make_chain, model._cohort, model._prior_arrays, run))


def _is_person_years(model: Model) -> bool:
    plain = (model._family, model._response, model._modifiers) == ("poisson", "err", None)
    if model._further or not (plain and isinstance(model._measured, MeasuredDoses)):
        return False
    counts, _, doses = model._cohort
    information = counts[doses.rows] ** 2 @ doses.log_gsd**2 / counts.sum()
    return information < _MOST_CELL_INFORMATION


def _run_person_years(model: Model, run: Run) -> Iterator[Stage]:
    from berkson.fit.mcmc.person_years import run_person_years

    return run_person_years(model, run)


def _run_paper(model: Model, run: Run) -> Iterator[Stage]:
    from berkson.custom_steps.kernels.paper_chain import PaperChain

    require_centered_form(model._cohort.doses, "sampler='auto'")
    return _stages(model, run_chains(PaperChain, model._cohort, model._prior_arrays, run))


def _run_linear(model: Model, run: Run, gibbs: bool = False) -> Iterator[Stage]:
    from berkson.fit.mcmc.linear import run_linear

    return run_linear(model, run, gibbs=gibbs)


def _has_only_few_parameters(model: Model) -> bool:
    """Whether there is no latent exposure, and independent proposals can cover the rest."""
    predictor, measured = model._predictor, model._measured
    count = sum(math.prod(map(len, dims.values())) for dims in predictor.dimensions.values())
    several_curves = predictor.response.theta2_power and len(predictor.categories) > 1
    known = (measured.exact or measured.has_realizations) and not model._further
    return known and count <= _MOST_INDEPENDENT_PARAMETERS and not several_curves


def _run_metropolis(model: Model, run: Run) -> Iterator[Stage]:
    from berkson.fit.realizations.sampler import run_metropolis

    return run_metropolis(model, run)


def _run_nuts(model: Model, run: Run) -> Iterator[Stage]:
    from berkson.fit.mcmc.grid import run_grid
    from berkson.fit.mcmc.nuts import run_nuts, run_papers_nuts

    if model._measured.has_realizations:
        from berkson.fit.realizations.sampler import add_weights

        return (add_weights(model, stage) for stage in run_nuts(model, run))
    if isinstance(model._measured, GridErrors):
        return run_grid(model, run)
    return _stages(model, run_papers_nuts(model, run)) if model._is_papers else run_nuts(model, run)


_TUNED = Sampler(
    "auto",
    lambda model: model._is_papers,
    _run_tuned,
    title="the tuned sampler",
    algorithm="an adaptive Metropolis-within-Gibbs sampler",
    draws=3000,
    tune=500,
    doubles=True,
)
_PAPER = Sampler(
    "paper",
    lambda model: model._is_papers,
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
    lambda model: True,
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


def choose_sampler(model: Model, name: str) -> Sampler:
    """Return the sampler that `name` means for this model."""
    names = list(dict.fromkeys(sampler.name for sampler in _SAMPLERS))
    if name not in names:
        raise ModelError(f"Unknown sampler {name!r}. Choose from: {', '.join(names)}.")
    for sampler in _SAMPLERS:
        if sampler.name == name and sampler.serves(model):
            return sampler
    raise ModelError(f"sampler={name!r} is not defined for this model. Use sampler='auto'.")
