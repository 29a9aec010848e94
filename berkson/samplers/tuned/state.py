"""What one chain holds besides its parameters."""

from typing import NamedTuple

import numpy as np

from berkson.models.arrays import PriorArrays
from berkson.samplers.li.parameters import ParameterVector
from berkson.samplers.tuned.layout import Layout, aligned_zeros


class State(NamedTuple):
    """Parameters and what follows from them. A chain has a current one and a proposed one.

    Every move finds the current state's derived arrays up to date, and leaves them so. The
    proposed state is scratch space. To spare the cache, it shares the current own errors, and its
    `own_sd` and `baseline` are one array: no move proposes both. Those two, `own_error` and `dose`
    are (DEPTH, column).
    """

    theta: np.ndarray
    classical_share: np.ndarray
    beta: np.ndarray
    rho: np.ndarray
    mu: np.ndarray
    sigma2: np.ndarray
    shared_error: np.ndarray
    own_error: np.ndarray
    own_sd: np.ndarray  # the SD that multiplies own_error in true log dose
    dose: np.ndarray
    baseline: np.ndarray  # odds at dose 0
    log_likelihood: np.ndarray  # (stratum + 1,)
    dose_sums: np.ndarray  # (4, stratum + 1): of log v, 1 / v, W / v and W² / v, with v = Var(W)


class Scratch(NamedTuple):
    """Working space, so that a sweep allocates nothing."""

    columns: np.ndarray  # (4, column)
    strata: np.ndarray  # (5, stratum + 1)
    coefficients: np.ndarray  # (2, coefficient)


def new_states(data: Layout, now: ParameterVector, new: ParameterVector) -> tuple[State, State]:
    """Return a current and a proposed state, which view the parameters and are not yet filled."""

    def state(p: ParameterVector, *by_person: np.ndarray) -> State:
        strata = p.rho.size + 1
        return State(
            **{name: getattr(p, name) for name in State._fields if name in p._fields},
            **dict(zip(("own_error", "own_sd", "dose", "baseline"), by_person, strict=True)),
            log_likelihood=np.zeros(strata),
            dose_sums=np.zeros((4, strata)),
        )

    own_error, own_sd, dose, baseline, new_dose, spare = aligned_zeros(6, *data.outcome.shape)
    return (
        state(now, own_error, own_sd, dose, baseline),
        state(new, own_error, spare, new_dose, spare),
    )


def new_scratch(data: Layout) -> Scratch:
    """Return working space for one chain."""
    return Scratch(
        aligned_zeros(4, data.outcome.shape[1]),
        np.zeros((5, data.rho_low.size + 1)),
        np.zeros((2, len(data.covariates))),
    )


class Tuning(NamedTuple):
    """Settings of the proposals, learnt in warm-up. Any values give the right posterior."""

    theta_guess: np.ndarray  # centre and scale of a logistic fit to log theta
    ridge_dose: np.ndarray  # d: on the ridge, beta is linear in log(1 + theta * d)
    beta_slope: np.ndarray  # with this slope,
    baseline_slope: np.ndarray  # and everyone's baseline log odds with this one
    coupling: np.ndarray  # information between the ridge and each stratum's shift
    own_slope: np.ndarray  # change in each own error for a unit of log theta
    beta_root: np.ndarray  # R with R R' about the covariance of beta given theta and doses
    variance_guess: np.ndarray  # centres and scales for log(sigma2 + share * error variance)
    variance_margin: np.ndarray  # below this, sigma2 follows the share by a factor
    information: np.ndarray  # each stratum's Fisher information on a shift of its log doses
    step: np.ndarray  # by move
    schedule: np.ndarray  # by move: bit 0 runs it in even sweeps, and bit 1 in odd ones


class Workspace(NamedTuple):
    """All that a move reads and writes."""

    data: Layout
    now: State
    new: State
    priors: PriorArrays
    tuning: Tuning
    scratch: Scratch


OWN_ERRORS, SHARED_ERRORS, STRATA, SHARE, THETA, REFLECTION, BETA = range(7)
MOVES = ("own_error", "shared_error", "strata", "classical_share", "theta", "reflection", "beta")
