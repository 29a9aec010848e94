"""The tuned sampler on Poisson counts."""

import math
from collections.abc import Iterator

import numpy as np

from berkson.fit.mcmc.chains import Run, run_chains
from berkson.fit.mcmc.recorder import Recorder
from berkson.fit.mcmc.stage import Stage, thinned_draws, true_exposure_group
from berkson.fit.mcmc.trace import build_trace
from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.exposures.reconstructed.cohort import cohort_of, prior_arrays_of
from berkson.models.families.poisson import Poisson
from berkson.models.problem import Problem
from berkson.samplers.tuned.chain import TunedChain
from berkson.samplers.tuned.grid import build_grid


def run_person_years(problem: Problem, run: Run) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    assert isinstance(problem.outcome, Poisson)
    cohort = cohort_of(problem)
    chains: list[Recorder] = []
    grid = build_grid(cohort, problem.outcome.person_time)
    most = thinned_draws(problem, run.chains, 2**20).size

    def make_chain(cohort: Cohort, priors: PriorArrays, rng: np.random.Generator) -> Recorder:
        chain = TunedChain(cohort, priors, rng, grid)
        chains.append(
            Recorder(chain, lambda: chain.now.dose.ravel()[grid.uncertain_slots], most=most)
        )
        return chains[-1]

    for output in run_chains(make_chain, cohort, prior_arrays_of(problem), run):
        trace = build_trace(problem, output)
        if uncertain := cohort.doses.n_uncertain:
            # After an interrupt, some chains may have gone further than the draws that are kept.
            stride = max(chain.stride for chain in chains)
            count = math.ceil(output.values.shape[1] / stride)
            doses = np.tile(problem.reported, (run.chains, count, 1))
            doses[..., cohort.doses.rows[:uncertain]] = [
                chain.kept[:: stride // chain.stride][:count] for chain in chains
            ]
            trace["true_exposure"] = true_exposure_group(problem, doses, np.arange(count) * stride)
        yield Stage(trace, output.requested)
