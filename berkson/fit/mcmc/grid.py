"""Sample a model whose exposure lies on a grid, by NUTS with each row's point summed out."""

from collections.abc import Iterator

import numpy as np
from scipy.special import fdtrc

from berkson.fit.derived.true_exposures import draw_true_exposures
from berkson.fit.mcmc.nuts import run_nuts
from berkson.fit.mcmc.settings import Run
from berkson.fit.mcmc.trace import Samples
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.problem import Problem

_KEPT_APART = ("grid_weight", "reverse_coefficients", "reverse_noise")
# The prior's share of the people times the error's share of the variance. In simulations of a
# skewed exposure, this much lowered the slope by about 5%.
_LARGEST_PRIOR_PULL = 0.02
_SMALLEST_R_SQUARED, _SMALLEST_P = 0.01, 0.001


def run_on_grid(problem: Problem, run: Run) -> Iterator[Samples]:
    """Yield the draws. The weights have a group of their own, to keep them out of the summary."""
    (samples,) = run_nuts(problem, run, target_accept=0.8)
    draws = samples.posterior
    apart = [name for name in _KEPT_APART if name in draws]
    groups = samples.groups | {
        "posterior": draws[[name for name in draws if name not in (*apart, "grid_mass")]],
        "exposure_grid": draws[apart],
        "true_exposure": draw_true_exposures(problem, draws, np.random.default_rng([run.seed, 1])),
    }
    yield Samples(groups, [*samples.warnings, *grid_doubts(problem)])


def grid_doubts(problem: Problem) -> list[str]:
    """Say where the grid, its prior or its assumption of independence will distort the result."""
    measured = problem.measured
    assert isinstance(measured, GridErrors)
    found, people = [], int(measured.measurements.seen.sum())
    count, spacing = measured.points.size, measured.points[1] - measured.points[0]
    added, variance = count * measured.stated.concentration, measured.measurements.least_squares[1]
    if added / people * measured.typical_error**2 / variance > _LARGEST_PRIOR_PULL:
        found.append(
            f"The grid's prior acts like {added:.0f} people spread evenly over it, beside the "
            f"{people:,} measured. That widens the exposure's distribution, and tends to leave its "
            "effect under-corrected. Give GridDistribution fewer points or a lower concentration."
        )
    if spacing > 1.5 * measured.typical_error:
        found.append(
            f"The grid's points are {spacing:.3g} apart, which is coarse beside an error SD of "
            f"about {measured.typical_error:.3g}, so rounding adds error. Give more points."
        )
    share, p_value = _unmodelled_relation(problem, measured)
    if share > _SMALLEST_R_SQUARED and p_value < _SMALLEST_P:
        found.append(
            "The grid takes the exposure as independent of the covariates that are not in "
            f"reverse=, but they explain {share:.0%} of its measured variance. That biases the "
            "coefficients. Name them in GridDistribution(reverse=), or use the normal model."
        )
    return found


def _unmodelled_relation(problem: Problem, measured: GridErrors) -> tuple[float, float]:
    """Return the partial R squared and the F test of the other covariates, given `reverse`."""
    part, predictor = measured.measurements, problem.predictor
    modelled = [part.design, *([measured.reverse.covariates] if measured.reverse else [])]
    values, fits = part.best[part.seen], []
    for columns in (modelled, [*modelled, predictor.covariates, predictor.modifiers]):
        design = np.hstack(columns)
        design = (design / np.abs(design).max(axis=0))[part.seen]
        coefficients, _, rank, _ = np.linalg.lstsq(design, values, 1e-10)
        fits.append((np.sum((values - design @ coefficients) ** 2), values.size - rank))
    (before, free_before), (after, free) = fits
    if free == free_before or not (free and after):
        return 0.0, 1.0
    ratio = (before - after) / (free_before - free) / (after / free)
    return 1 - after / before, fdtrc(free_before - free, free, ratio)
