"""The moves in a compiled loop."""

import math

import numpy as np

from berkson.numerics.compile import no_allocation as kernel
from berkson.numerics.vector_math import copy_to
from berkson.samplers.tuned import dosimetry_moves, error_moves, risk_moves
from berkson.samplers.tuned import state as moves
from berkson.samplers.tuned.state import Workspace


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
