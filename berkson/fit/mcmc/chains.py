"""Run chains of a Numba sampler on threads."""

import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from berkson.fit.progress import progress_bar
from berkson.fit.settings import resolve_cores, resolve_seed, whole_number
from berkson.models.arrays import Cohort, PriorArrays
from berkson.numerics.interrupts import KernelThreads
from berkson.samplers.li.parameters import parameter_count

_SECONDS_A_ROUND = 0.2


class Run(NamedTuple):
    """A sampler's settings."""

    draws: int
    tune: int
    chains: int
    cores: int
    seed: int
    progressbar: bool


def checked_run(
    draws: Any,
    tune: Any,
    chains: Any,
    cores: Any,
    seed: Any,
    progressbar: bool,
    *,
    least_draws: int = 1,
    least_tune: int = 0,
) -> Run:
    """Return the user's settings, or raise a ModelError that names the one at fault."""
    return Run(
        whole_number("draws", draws, least_draws),
        whole_number("tune", tune, least_tune),
        whole_number("chains", chains, 1),
        resolve_cores(cores),
        resolve_seed(seed),
        progressbar,
    )


class Draws(NamedTuple):
    """A sampler's output."""

    values: np.ndarray  # (chain, draw, parameter), laid out as Parameters
    stats: dict[str, tuple[tuple[str, ...], np.ndarray]]  # name: (dimensions, values)
    requested: int  # over all chains; more than there are after an interrupt


class Advancing(Protocol):
    """A Markov chain whose draws do not depend on how its sweeps are split between calls."""

    def advance(self, draws: np.ndarray, tune: int) -> None:
        """Fill each row of `draws` by one sweep."""


class Chain(Advancing, Protocol):
    """One for the model of Li et al."""

    def acceptance(self) -> dict[str, np.ndarray]:
        """Return each step's acceptance rate since warm-up."""


def run_chains(
    make_chain: Callable[[Cohort, PriorArrays, np.random.Generator], Chain],
    cohort: Cohort,
    priors: PriorArrays,
    run: Run,
) -> Iterator[Draws]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    streams = np.random.default_rng(run.seed).spawn(run.chains)
    chains = [make_chain(cohort, priors, rng) for rng in streams]
    for draws, requested in doubling_draws(chains, parameter_count(cohort), run):
        rates = [chain.acceptance() for chain in chains]
        stats = {}
        for step in rates[0]:
            by_chain = np.array([rate[step] for rate in rates])
            stats[f"accept_{step}"] = (("chain", "stratum")[: by_chain.ndim], by_chain)
        yield Draws(draws, stats, requested)


def doubling_draws(
    chains: Sequence[Advancing], width: int, run: Run
) -> Iterator[tuple[np.ndarray, int]]:
    """Yield the (chain, draw, width) values so far and the number asked for, which then doubles."""
    values, done = np.empty((run.chains, run.draws, width)), 0
    while True:
        done = advance_chains(chains, values, done, run)
        yield values[:, : done - run.tune], run.chains * values.shape[1]
        values = np.concatenate([values, np.empty_like(values)], axis=1)


def advance_chains(chains: Sequence[Advancing], values: np.ndarray, done: int, run: Run) -> int:
    """Advance all chains together in short rounds, so that Ctrl-C loses only the last round.

    Returns the number of sweeps done, warm-up included.
    """
    total, sweeps = run.tune + values.shape[1], 1
    with (
        progress_bar("Sampling", total, run.progressbar) as report,
        KernelThreads(min(run.cores, run.chains)) as threads,
    ):
        try:
            while done < total:
                if done < run.tune:
                    out = np.empty((run.chains, min(sweeps, run.tune - done), values.shape[2]))
                else:
                    out = values[:, done - run.tune :][:, :sweeps]
                started = time.perf_counter()
                list(threads.map(lambda chain, rows: chain.advance(rows, run.tune), chains, out))
                pace = (time.perf_counter() - started) / out.shape[1]
                done += out.shape[1]
                sweeps = max(1, min(10 * sweeps, int(_SECONDS_A_ROUND / pace)))
                report(done)
        except KeyboardInterrupt:
            if done <= run.tune:
                raise
    return done
