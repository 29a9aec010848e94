"""The tuned sampler on Poisson counts."""

import math
from collections.abc import Iterator

import numpy as np

from berkson.custom_steps.kernels.tuned.chain import TunedChain
from berkson.custom_steps.kernels.tuned.grid import Grid, build_grid
from berkson.fit.mcmc.chains import Run, run_chains
from berkson.fit.mcmc.stage import Stage, thinned_draws, true_exposure_group
from berkson.fit.mcmc.trace import build_trace
from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.families.poisson import Poisson
from berkson.models.model import Model


class _RecordingChain(TunedChain):
    """Keeps the true doses of evenly spaced draws: at most `most`, and over half as many."""

    def __init__(
        self, cohort: Cohort, priors: PriorArrays, rng: np.random.Generator, grid: Grid, most: int
    ) -> None:
        super().__init__(cohort, priors, rng, grid)
        self.doses: list[np.ndarray] = []
        self.stride, self._most = 1, most

    def advance(self, draws: np.ndarray, tune: int) -> None:
        """Fill each row of `draws` by one sweep."""
        while len(draws):
            due = tune + len(self.doses) * self.stride + 1
            rows, draws = np.split(draws, [due - self.sweeps])
            super().advance(rows, tune)
            if self.sweeps == due:
                self.doses.append(self.now.dose.ravel()[self.grid.uncertain_slots])
                if len(self.doses) > self._most:
                    self.doses, self.stride = self.doses[::2], 2 * self.stride


def run_person_years(model: Model, run: Run) -> Iterator[Stage]:
    """Yield the draws requested and then, each time more are wanted, twice as many."""
    assert isinstance(model._outcome, Poisson)
    cohort, chains = model._cohort, []
    grid = build_grid(cohort, model._outcome.person_time)
    most = thinned_draws(model, run.chains, 2**20).size

    def make_chain(cohort: Cohort, priors: PriorArrays, rng: np.random.Generator) -> TunedChain:
        chains.append(chain := _RecordingChain(cohort, priors, rng, grid, most))
        return chain

    for output in run_chains(make_chain, cohort, model._prior_arrays, run):
        trace = build_trace(model, output)
        if uncertain := cohort.doses.n_uncertain:
            # After an interrupt, some chains may have gone further than the draws that are kept.
            stride = max(chain.stride for chain in chains)
            count = math.ceil(output.values.shape[1] / stride)
            doses = np.tile(model._reported_dose, (run.chains, count, 1))
            doses[..., cohort.doses.rows[:uncertain]] = [
                chain.doses[:: stride // chain.stride][:count] for chain in chains
            ]
            trace["true_exposure"] = true_exposure_group(model, doses, np.arange(count) * stride)
        yield Stage(trace, output.requested)
