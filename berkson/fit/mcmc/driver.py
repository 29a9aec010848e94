"""Run chains on threads, lengthen the run until a rule holds, and keep the draws after Ctrl-C."""

import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import Samples, true_exposure_group
from berkson.fit.progress import progress_bar
from berkson.models.problem import Problem
from berkson.numerics.interrupts import KernelThreads
from berkson.samplers.chain import Chain

_SECONDS_A_ROUND = 0.2


class ChainDraws[C: Chain](NamedTuple):
    """The chains, and what they have drawn since warm-up."""

    chains: Sequence[C]
    values: np.ndarray  # (chain, draw, width)
    recorded: range  # the draws at which the true exposures were kept
    true_exposures: np.ndarray  # (chain, recorded draw, row)

    def exposure_groups(self, problem: Problem) -> dict[str, xr.Dataset]:
        """Return the trace's group of true exposures, if any were kept."""
        if not self.recorded:
            return {}
        return {"true_exposure": true_exposure_group(problem, self.true_exposures, self.recorded)}


def run_chains[C: Chain](
    make_chain: Callable[[np.random.Generator], C], run: Run, most_recorded: int = 0
) -> Iterator[ChainDraws[C]]:
    """Yield the draws requested and then, each time more are wanted, twice as many.

    After Ctrl-C there are fewer. Each chain's true exposures are kept at up to `most_recorded`
    evenly spaced draws.
    """
    chains = [make_chain(rng) for rng in np.random.default_rng(run.seed).spawn(run.chains)]
    values = np.empty((run.chains, run.draws, chains[0].width))
    recorded = range(0, run.draws, -(-run.draws // most_recorded)) if most_recorded else range(0)
    exposures: list[list[np.ndarray]] = [[] for _ in chains]

    def advance(number: int, first: int, last: int) -> None:
        chain, kept = chains[number], exposures[number]
        if last <= 0:
            chain.advance(np.empty((last - first, chain.width)), run.tune)
            return
        for draw in _before(last, recorded)[len(kept) :]:
            chain.advance(values[number, first : draw + 1], run.tune)
            kept.append(chain.true_exposure())
            first = draw + 1
        if first < last:
            chain.advance(values[number, first:last], run.tune)

    done = -run.tune
    while True:
        done = _advance_in_rounds(advance, done, values.shape[1], run)
        # After an interrupt, some chains have gone further than the draws that are kept.
        draws = _before(done, recorded)
        true_exposures = np.array([kept[: len(draws)] for kept in exposures])
        yield ChainDraws(chains, values[:, :done], draws, true_exposures)
        values = np.concatenate([values, np.empty_like(values)], axis=1)
        recorded = range(0, 2 * recorded.stop, 2 * recorded.step)
        exposures = [kept[::2] for kept in exposures]


def _before(end: int, draws: range) -> range:
    return range(0, min(end, draws.stop), draws.step)


def _advance_in_rounds(advance: Callable[..., None], done: int, end: int, run: Run) -> int:
    """Advance all chains together in short rounds, so that Ctrl-C loses only the last round.

    Draws count from the end of warm-up, which has negative numbers. Returns how many are done.
    """
    sweeps = 1
    with (
        progress_bar("Sampling", run.tune + end, run.progressbar) as report,
        KernelThreads(min(run.cores, run.chains)) as threads,
    ):
        try:
            while done < end:
                last = min(done + sweeps, 0 if done < 0 else end)
                started = time.perf_counter()
                list(threads.map(partial(advance, first=done, last=last), range(run.chains)))
                pace = (time.perf_counter() - started) / (last - done)
                sweeps = max(1, min(10 * sweeps, int(_SECONDS_A_ROUND / pace)))
                done = last
                report(run.tune + done)
        except KeyboardInterrupt:
            if done <= 0:
                raise
    return done


class Result(NamedTuple):
    """A run that has ended."""

    samples: Samples
    summary: pd.DataFrame
    run: Run  # with the draws that were planned in the end
    interrupted: bool = False  # by a Ctrl-C after the chains had stopped, which may cost no draws

    @property
    def complete(self) -> bool:
        """Whether it holds all the draws that were planned."""
        sizes = self.samples.posterior.sizes
        return (sizes["chain"], sizes["draw"]) == (self.run.chains, self.run.draws)

    @property
    def size(self) -> str:
        """The chains and draws that it holds, in words."""
        return "{chain} x {draw:,} draws".format_map(self.samples.posterior.sizes)

    def fit_fields(self, title: str, doubts: Sequence[str] = (), **settings: str) -> dict[str, Any]:
        """Return the arguments of a Fit, but for the method and what describes the model."""
        run, warnings = self.run, [*doubts, *self.samples.warnings]
        if not self.complete:
            warnings.insert(
                0,
                "Sampling was interrupted, so this fit is incomplete: it holds "
                f"{self.size} of the {run.chains * run.draws:,} planned.",
            )
        used = {name: getattr(run, name) for name in ("draws", "tune", "chains", "seed")}
        return {
            "title": f"{title}, {self.size}, seed {run.seed}",
            "summary": self.summary,
            "trace": self.samples.trace(),
            "settings": settings | used,
            "warnings": warnings,
            "notes": self.samples.notes,
            "complete": self.complete,
        }


def sample_until[Draws](
    sampling: Iterator[Draws],
    run: Run,
    summarise: Callable[[Draws], tuple[Samples, pd.DataFrame]],
    doublings: int = 0,
    is_enough: Callable[[Result], bool] = lambda result: True,
) -> Result:
    """Take ever longer runs until one is enough, is interrupted, or has doubled so many times."""
    draws = next(sampling)
    try:
        for _ in range(doublings):
            result = Result(*summarise(draws), run)
            if not result.complete or is_enough(result):
                return result
            draws = next(sampling)
            run = run._replace(draws=2 * run.draws)
        return Result(*summarise(draws), run)
    except KeyboardInterrupt:
        # The draws are the costly part: an interrupt during the diagnostics must not lose them.
        result = Result(*summarise(draws), run, interrupted=True)
        if doublings and result.complete and not is_enough(result):
            return result._replace(run=run._replace(draws=2 * run.draws))
        return result
