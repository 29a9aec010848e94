"""One chain of the tuned sampler."""

from typing import override

import numpy as np

from berkson.engine.kernels.outcome import true_doses
from berkson.models.arrays import Cohort, PriorArrays
from berkson.samplers.chain import AdaptiveChain
from berkson.samplers.li.parameters import view_parameters
from berkson.samplers.li.start import dispersed_parameters
from berkson.samplers.tuned import adaptation, passes
from berkson.samplers.tuned.layout import Layout
from berkson.samplers.tuned.state import MOVES, Workspace, new_scratch, new_states
from berkson.samplers.tuned.sweep import run_sweeps

_NEWTON_STEPS = 8


class TunedChain(AdaptiveChain):
    """A draw is the values of a `ParameterVector`."""

    def __init__(
        self, cohort: Cohort, priors: PriorArrays, rng: np.random.Generator, data: Layout
    ) -> None:
        self.cohort, self.priors, self.rng, self.data = cohort, priors, rng, data
        log_rate = np.log(data.outcome.sum() / data.at_risk.sum()) if data.has_counts else None
        self.parameters = dispersed_parameters(cohort, priors, rng, log_rate)
        self.width = self.parameters.values.size
        proposed = view_parameters(self.parameters.values.copy(), cohort)
        self.now, self.new = new_states(data, self.parameters, proposed)
        self.scratch = new_scratch(data)
        self.tuning = adaptation.initial_tuning(cohort, data, self.now)
        self.tally = np.zeros((2, len(MOVES)))
        self._earlier_tally = self.tally.copy()  # before this window, or in all of warm-up
        self._warming_up = True
        rng.standard_normal(out=self.now.own_error)
        self._start_beta()

    def refresh(self) -> None:
        """Bring the state up to date after its parameters or own errors were set."""
        passes.refresh(self.data, self.now, self.scratch)

    @override
    def window_ends(self, tune: int) -> list[int]:
        return adaptation.window_ends(tune)

    @override
    def acceptance(self) -> dict[str, np.ndarray]:
        tried, accepted = self.tally - self._earlier_tally
        scheduled = np.flatnonzero(self.tuning.schedule)
        return {MOVES[move]: accepted[move] / max(tried[move], 1) for move in scheduled}

    @override
    def true_exposure(self) -> np.ndarray:
        return true_doses(self.cohort, np.log(self.now.dose.ravel()[self.data.uncertain_slots]))

    @override
    def sweep(self, draws: np.ndarray, warming_up: bool) -> None:
        if self._warming_up and not warming_up:
            self._earlier_tally[:] = self.tally
        self._warming_up = warming_up
        space = Workspace(self.data, self.now, self.new, self.priors, self.tuning, self.scratch)
        values = self.parameters.values
        run_sweeps(draws, self.sweeps, warming_up, values, space, self.tally, self.rng)

    def _start_beta(self) -> None:
        """Move beta near its mode given the rest, which a large cohort would be slow to find."""
        for _ in range(_NEWTON_STEPS):
            self.refresh()
            step = adaptation.adapt_beta_root(self.tuning, self.data, self.now, self.priors)
            largest_change = np.abs(step @ self.data.covariates).max()
            self.now.beta[:] += step / max(1.0, largest_change / 2)
            if largest_change < 0.01:
                break
        self.refresh()

    @override
    def learn(self, draws: np.ndarray) -> None:
        adaptation.adapt_to_draws(self.tuning, self.data, view_parameters(draws, self.cohort))
        adaptation.adapt_schedule(self.tuning, self.tally - self._earlier_tally)
        self._earlier_tally[:] = self.tally
        # Curvature is measured at a typical state: median parameters, and everyone's mean dose.
        values, own_error = self.parameters.values.copy(), self.now.own_error.copy()
        self.parameters.values[:] = np.median(draws, axis=0)
        self.now.own_error[:] = self.now.own_sd / 2
        self.refresh()
        adaptation.adapt_beta_root(self.tuning, self.data, self.now, self.priors)
        adaptation.adapt_ridge(self.tuning, self.data, self.now, self.priors)
        self.parameters.values[:], self.now.own_error[:] = values, own_error
        self.refresh()
