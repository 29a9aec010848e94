"""Draw from a receptor model's posterior."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from berkson.fit.mcmc.driver import run_chains, sample_until
from berkson.fit.mcmc.settings import Run, Sampler, choose_sampler
from berkson.fit.mcmc.trace import Samples
from berkson.fit.receptor.doubts import doubts
from berkson.fit.receptor.trace import daily_groups, posterior_group, summary_table
from berkson.fit.result import Fit, announce
from berkson.models.receptor.description import describe
from berkson.models.receptor.model import receptor_problem_of
from berkson.models.receptor.problem import ReceptorProblem
from berkson.numerics.interrupts import interruptible
from berkson.samplers.receptor.chain import ReceptorChain
from berkson.samplers.receptor.modes import Modes, find_modes, start_near
from berkson.samplers.receptor.state import State, graph_values, state_of_graph, view_state

_HEADLINE = ("effect[", "effect_per_sd[", "contribution_sd[")
_UNITS = (
    "A contribution is a source's total of the listed species, less its average over the days. "
    "The averages themselves are not identified."
)
_EFFECTS = {"gaussian": "the change in the outcome", "poisson": "the log rate ratio"}


class ReceptorDraws(NamedTuple):
    """A sampler's draws, and the modes that it found before starting."""

    state: State  # with leading axes (chain, draw)
    modes: Modes
    samples: Samples = Samples({})  # what NUTS adds


def _run_gibbs(problem: ReceptorProblem, run: Run, paper: bool = False) -> Iterator[ReceptorDraws]:
    days, priors = problem.days, problem.prior_arrays
    modes = find_modes(days, priors, np.random.default_rng([run.seed, 1]))

    def make_chain(rng: np.random.Generator) -> ReceptorChain:
        return ReceptorChain(days, priors, start_near(modes, days, priors, rng), rng, paper=paper)

    for draws in run_chains(make_chain, run):
        yield ReceptorDraws(view_state(draws.values, days), modes)


def _run_nuts(problem: ReceptorProblem, run: Run) -> Iterator[ReceptorDraws]:
    from berkson.fit.mcmc.nuts import nuts_draws
    from berkson.models.receptor.graph import build_graph

    days, priors, rng = problem.days, problem.prior_arrays, np.random.default_rng(run.seed)
    modes = find_modes(days, priors, rng)
    start = graph_values(start_near(modes, days, priors, rng), days)
    graph = build_graph(problem, centered=False)
    samples = nuts_draws(graph, run, start, "Use sampler='auto'.", target_accept=0.9)
    values = {name: samples.posterior[name].to_numpy() for name in start}
    yield ReceptorDraws(state_of_graph(values, days), modes, samples)


_run_paper = partial(_run_gibbs, paper=True)
SAMPLERS = [
    Sampler("auto", _run_gibbs, "the collapsed Gibbs sampler", 2000, 200),
    Sampler("paper", _run_paper, "the Gibbs sampler of Park et al.", 25_000, 5000, instead="auto"),
    Sampler("nuts", _run_nuts, "NUTS", 1000, 1000, instead="auto", least_tune=1),
]


@interruptible
def sample_receptor(model: object, sampler: str, settings: Callable[[Sampler], Run]) -> Fit:
    """Fit a ReceptorModel: see `sample`."""
    problem = receptor_problem_of(model)
    chosen = choose_sampler(SAMPLERS, problem, sampler)
    run = settings(chosen)

    @interruptible
    def summarise(draws: ReceptorDraws) -> tuple[Samples, pd.DataFrame]:
        posterior = posterior_group(problem, draws.state)
        summary = summary_table(problem, posterior)
        groups = draws.samples.groups | {"posterior": posterior}
        groups |= daily_groups(problem, draws.state, run.seed)
        found = doubts(problem, draws.state, draws.modes, posterior, summary, chosen)
        return Samples(groups, [*found, *draws.samples.warnings], _notes(problem)), summary

    result = sample_until(chosen.run(problem, run), run, summarise)
    specification = describe(problem)
    specification["headline"] = [row for row in result.summary.index if row.startswith(_HEADLINE)]
    specification["methods"] += (
        f" The posterior was sampled by {chosen.title} ({result.size} after {run.tune:,} of "
        "warm-up)."
    )
    fields = result.fit_fields(f"receptor model, posterior from {chosen.title}", sampler=sampler)
    return announce(Fit(specification=specification, method="sample", **fields))


def _notes(problem: ReceptorProblem) -> list[str]:
    if not problem.family:
        return [_UNITS]
    return [
        _UNITS,
        f"effect is {_EFFECTS[problem.family]} for one unit of a source's contribution, with the "
        "other sources held fixed. effect_per_sd is that for one standard deviation.",
    ]
