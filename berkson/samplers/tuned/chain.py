"""One chain of the tuned sampler."""

import math
from typing import override

import numpy as np

from berkson.engine.kernels.outcome import true_doses
from berkson.models.arrays import Cohort, PriorArrays
from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import copy_to
from berkson.samplers.chain import AdaptiveChain
from berkson.samplers.li.parameters import dispersed_parameters, view_parameters
from berkson.samplers.tuned import adaptation, dosimetry_moves, error_moves, passes, risk_moves
from berkson.samplers.tuned import state as moves
from berkson.samplers.tuned.layout import Layout
from berkson.samplers.tuned.state import MOVES, Workspace, new_scratch, new_states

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


@kernel
def _adapt_step(step: np.ndarray, move: int, accepted: float, tried: float) -> None:
    """Steer a move's step, which is at most 1, toward its best acceptance rate."""
    target = 0.75 if move == moves.BETA else 0.5
    step[move] = min(1.0, step[move] * math.exp((accepted - target) / (4 + tried) ** 0.6))


@kernel
def run_sweeps(
    draws: np.ndarray,
    done: int,
    adapt: bool,
    values: np.ndarray,
    space: Workspace,
    tally: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Fill each row of `draws`, (sweep, parameter), with `values`, which `now` views.

    `tally`, (2, move), counts each move's runs and its acceptances.
    """
    data, now, new, _, tuning, scratch = space
    for sweep in range(len(draws)):
        for move in range(tuning.schedule.size):
            if not tuning.schedule[move] >> ((done + sweep) % 2) & 1:
                continue
            if move == moves.OWN_ERRORS:
                accepted = error_moves.move_own_errors(data, now, scratch, rng)
            elif move == moves.SHARED_ERRORS:
                accepted = error_moves.move_shared_errors(data, now, new, scratch, rng)
            elif move == moves.STRATA:
                accepted = dosimetry_moves.move_strata(space, rng)
            elif move == moves.SHARE:
                accepted = dosimetry_moves.move_share(space, rng)
            elif move != moves.BETA:
                reflect = move == moves.REFLECTION
                accepted = risk_moves.move_theta(reflect, space, rng)
            else:
                accepted = risk_moves.move_beta(space, rng)
            tally[0, move] += 1
            tally[1, move] += accepted
            if adapt:
                _adapt_step(tuning.step, move, accepted, tally[0, move])
        copy_to(values, draws[sweep])
