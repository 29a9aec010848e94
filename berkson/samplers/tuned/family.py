"""Where a Poisson count differs from a binary outcome. Its expected value stands for the odds.

The outcome's type tells them apart while compiling, so neither pays for a branch.
"""

from berkson.numerics.compile import inline
from berkson.numerics.vector_math import log


@inline
def is_count(outcome: bool | float) -> bool:
    """Whether this is a Poisson count."""
    return isinstance(outcome, float)


@inline
def damping(outcome: bool | float, odds: float) -> float:
    """Return d, such that the outcome has mean odds / d and variance odds / d²."""
    return 1.0 if is_count(outcome) else 1.0 + odds


@inline
def damped_residual(outcome: bool | float, odds: float) -> float:
    """Return the outcome less its mean, times the damping."""
    if is_count(outcome):
        return outcome - odds
    return 1.0 if outcome > 0 else -odds


@inline
def count_log_likelihood(count: bool | float, mean: float) -> float:
    """Return the Poisson log probability, up to a constant."""
    return count * log(mean) - mean
