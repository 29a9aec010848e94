"""The two samplers' sweeps, and a chain of either."""

from typing import override

import numpy as np

from berkson.models.receptor.arrays import NO_OUTCOME, POISSON, Days, ReceptorPriors
from berkson.numerics.compile import kernel
from berkson.samplers.chain import Chain
from berkson.samplers.receptor import conditionals
from berkson.samplers.receptor.algebra import cross
from berkson.samplers.receptor.collapsed import collapsed_moves
from berkson.samplers.receptor.contributions import draw_contributions
from berkson.samplers.receptor.state import State, view_state
from berkson.samplers.receptor.tuned import completed_residuals, count_log_ratio, shift_levels

# The updates that `gibbs_sweep` can make, as bits. REGRESSION is the two before it as one block.
CONTRIBUTIONS, VARIANCES, PRECISION, MU, PROFILES, EFFECTS, COEFFICIENTS, REGRESSION = (
    1 << bit for bit in range(8)
)
_APPORTIONMENT = CONTRIBUTIONS | VARIANCES | PRECISION | MU | PROFILES
PAPER = _APPORTIONMENT | EFFECTS | COEFFICIENTS

_ROUNDS_A_COLUMN = 5


@kernel
def gibbs_sweep(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    contributions: np.ndarray,
    rng: np.random.Generator,
    updates: int,
) -> None:
    """Make the chosen updates of `state` and of `contributions`, (source, day)."""
    if updates & CONTRIBUTIONS:
        draw_contributions(days, state, contributions, rng)
    if updates & VARIANCES:
        conditionals.draw_variances(days, priors, state, contributions, rng)
    if updates & PRECISION:
        conditionals.draw_precision(days, priors, state, contributions, rng)
    if updates & MU:
        conditionals.draw_mu(days, priors, state, contributions, rng)
    if updates & PROFILES:
        conditionals.draw_profiles(days, priors, state, contributions, rng)
    sources = contributions.shape[0]
    for block in (EFFECTS, COEFFICIENTS, REGRESSION):
        if updates & block and days.family != NO_OUTCOME:
            first = sources if block == COEFFICIENTS else 0
            last = sources if block == EFFECTS else sources + state.coefficients.size
            conditionals.draw_regression(days, priors, state, contributions, rng, first, last)


def tuned_sweep(
    days: Days,
    priors: ReceptorPriors,
    state: State,
    contributions: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Make a Gibbs sweep, then many moves without the contributions, which are left stale."""
    gibbs_sweep(days, priors, state, contributions, rng, _APPORTIONMENT | REGRESSION)
    shift_levels(days, priors, state, contributions, rng)
    residuals = completed_residuals(days, state, contributions, rng)
    squares, rounds = cross(residuals, residuals), _ROUNDS_A_COLUMN * len(residuals)
    if days.family != POISSON:
        collapsed_moves(days, priors, state, squares, rounds, rng)
        return
    # Counts do not integrate out. The moves are then a proposal, which is reversible for the
    # species alone, and which the counts accept or reject. Strong effects need the shorter ones.
    proposal = view_state(state.values.copy(), days)
    for share in (0.1, 0.3, 0.6):
        collapsed_moves(days, priors, proposal, squares, int(share * rounds), rng)
        log_ratio, carried = count_log_ratio(days, state, proposal, residuals, contributions)
        if rng.standard_exponential() > -log_ratio:
            state.values[:], contributions[:] = proposal.values, carried
        else:
            proposal.values[:] = state.values


class ReceptorChain(Chain):
    """A chain of the default sampler, or of the appendix's."""

    def __init__(
        self,
        days: Days,
        priors: ReceptorPriors,
        state: State,
        rng: np.random.Generator,
        *,
        paper: bool,
    ) -> None:
        self.days, self.priors, self.state, self.rng, self.paper = days, priors, state, rng, paper
        self.contributions = np.empty((days.free.shape[1], days.outcome.size))
        self.width = state.values.size

    @override
    def advance(self, draws: np.ndarray, tune: int) -> None:
        arguments = (self.days, self.priors, self.state, self.contributions, self.rng)
        for row in draws:
            if self.paper:
                gibbs_sweep(*arguments, PAPER)
            else:
                tuned_sweep(*arguments)
            row[:] = self.state.values
