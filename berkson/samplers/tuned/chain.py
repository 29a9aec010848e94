"""One chain of the tuned sampler."""

import numpy as np

from berkson.models.arrays import Cohort, PriorArrays
from berkson.samplers.li.parameters import view_parameters
from berkson.samplers.li.start import dispersed_parameters
from berkson.samplers.tuned import adaptation, passes
from berkson.samplers.tuned.grid import Grid
from berkson.samplers.tuned.state import MOVES, new_scratch, new_states
from berkson.samplers.tuned.sweep import run_sweeps

_NEWTON_STEPS = 8


class TunedChain:
    """The state of one chain. How its sweeps are split between calls does not change them."""

    def __init__(
        self, cohort: Cohort, priors: PriorArrays, rng: np.random.Generator, grid: Grid
    ) -> None:
        self.cohort, self.priors, self.rng, self.grid = cohort, priors, rng, grid
        log_rate = np.log(grid.outcome.sum() / grid.at_risk.sum()) if grid.has_counts else None
        self.parameters = dispersed_parameters(cohort, priors, rng, log_rate)
        proposed = view_parameters(self.parameters.values.copy(), cohort)
        self.now, self.new = new_states(grid, self.parameters, proposed)
        self.scratch = new_scratch(grid)
        self.tuning = adaptation.initial_tuning(cohort, grid, self.now)
        self.tally = np.zeros((2, len(MOVES)))
        self._warm_up_tally = self.tally.copy()
        self.sweeps = 0
        self._window: list[np.ndarray] = []
        rng.standard_normal(out=self.now.own_error)
        self._start_beta()

    def refresh(self) -> None:
        """Bring the state up to date after its parameters or own errors were set."""
        passes.refresh(self.grid, self.now, self.scratch)

    def advance(self, draws: np.ndarray, tune: int) -> None:
        """Fill each row of `draws` by one sweep. The chain's first `tune` sweeps are warm-up."""
        while len(draws) and self.sweeps < tune:
            end = next(end for end in (*adaptation.window_ends(tune), tune) if end > self.sweeps)
            rows, draws = np.split(draws, [end - self.sweeps])
            self._sweep(rows, adapt=True)
            self._window.append(rows.copy())
            if self.sweeps == end:
                if end < tune:
                    self._adapt(np.concatenate(self._window))
                self._window.clear()
                self._warm_up_tally[:] = self.tally
        if len(draws):
            self._sweep(draws, adapt=False)

    def acceptance(self) -> dict[str, np.ndarray]:
        """Return each move's acceptance rate since warm-up."""
        tried, accepted = self.tally - self._warm_up_tally
        scheduled = np.flatnonzero(self.tuning.schedule)
        return {MOVES[move]: accepted[move] / max(tried[move], 1) for move in scheduled}

    def _sweep(self, draws: np.ndarray, adapt: bool) -> None:
        run_sweeps(
            draws,
            self.sweeps,
            adapt,
            self.parameters.values,
            self.grid,
            self.now,
            self.new,
            self.priors,
            self.tuning,
            self.scratch,
            self.tally,
            self.rng,
        )
        self.sweeps += len(draws)

    def _start_beta(self) -> None:
        """Move beta near its mode given the rest, which a large cohort would be slow to find."""
        for _ in range(_NEWTON_STEPS):
            self.refresh()
            step = adaptation.adapt_beta_root(self.tuning, self.grid, self.now, self.priors)
            largest_change = np.abs(step @ self.grid.covariates).max()
            self.now.beta[:] += step / max(1.0, largest_change / 2)
            if largest_change < 0.01:
                break
        self.refresh()

    def _adapt(self, window: np.ndarray) -> None:
        adaptation.adapt_to_draws(self.tuning, self.grid, view_parameters(window, self.cohort))
        adaptation.adapt_schedule(self.tuning, self.tally - self._warm_up_tally)
        # Curvature is measured at a typical state: median parameters, and everyone's mean dose.
        values, own_error = self.parameters.values.copy(), self.now.own_error.copy()
        self.parameters.values[:] = np.median(window, axis=0)
        self.now.own_error[:] = self.now.own_sd / 2
        self.refresh()
        adaptation.adapt_beta_root(self.tuning, self.grid, self.now, self.priors)
        adaptation.adapt_ridge(self.tuning, self.grid, self.now, self.priors)
        self.parameters.values[:], self.now.own_error[:] = values, own_error
        self.refresh()
