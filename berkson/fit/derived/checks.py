"""What model checks need from a posterior: replicated outcomes, and the log prior."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import cast

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.own_errors import own_errors
from berkson.fit.derived.draws import each_draw, parameter_draws, thinned
from berkson.fit.derived.true_exposures import require_one_exposure, true_exposures
from berkson.models.dimensions import summary_names
from berkson.models.exposures.base import OwnErrors
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.options import one_of
from berkson.models.priors.log_density import OutcomePrior, log_density
from berkson.models.problem import Problem

# Finer toward the top, where a dose response shows.
_DOSE_QUANTILES = (0.25, 0.5, 0.7, 0.85, 0.95)
_EXPOSURE_QUANTILES = (0.1, 0.3, 0.5, 0.7, 0.9)
_UNEXPOSED = "unexposed"
# For each unit of a group's size: how many of them a rate is shown for, and that in words.
CASES_PER = {
    "people": (100, "100 people"),
    "person_time": (1000, "1,000 of person-time"),
    "rows": (1, "row"),
}


def group_name(label: str | tuple[str, ...]) -> str:
    """Write a row's label in a table of groups, with its category if it has one."""
    return ": ".join(label) if isinstance(label, tuple) else label


def dose_groups(problem: Problem) -> tuple[np.ndarray, list[str]]:
    """Return each person's group of reported dose, and the groups' names."""
    dose = problem.reported
    if problem.predictor.additive:  # 0 is a value like any other
        digits = 1 - math.floor(math.log10(dose.std() or 1))
        cuts = np.unique(np.quantile(dose, _EXPOSURE_QUANTILES).round(digits)) + 0.0
        first = f"up to {cuts[0]:g}"
    else:
        quantiles = np.quantile(dose[dose > 0], _DOSE_QUANTILES)
        cuts, first = np.unique([0, *(float(f"{cut:.2g}") for cut in quantiles)]), _UNEXPOSED
    names = [f"{low:g} to {high:g}" for low, high in pairwise(cuts)]
    return np.searchsorted(cuts, dose), [first, *names, f"over {cuts[-1]:g}"]


def _stratum_groups(problem: Problem) -> tuple[np.ndarray, list[str]]:
    if not isinstance(problem.measured, MeasuredDoses):
        raise ModelError("Only a bk.ReconstructedDose has strata. Use by='dose'.")
    doses = problem.measured.arrays
    group = np.zeros(len(problem.data), int)
    group[doses.rows] = doses.stratum + 1
    return group, [_UNEXPOSED, *problem.measured.strata]


def observed_cases(problem: Problem, by: str) -> tuple[np.ndarray, pd.DataFrame]:
    """Return each person's group, and a table of each group's size and cases, or mean outcome."""
    one_of("by", by, ("dose", "stratum"))
    group, names = dose_groups(problem) if by == "dose" else _stratum_groups(problem)
    used, group = np.unique(group, return_inverse=True)
    outcome, index = problem.outcome, pd.Index([names[k] for k in used], name=by)
    if outcome.categories:
        index = pd.MultiIndex.from_product([outcome.categories, index], names=["category", by])
    unit, sizes = outcome.sizes()
    totals = np.bincount(group, sizes).astype(sizes.dtype)
    observed = _by_group(problem, group, outcome.values)
    return group, pd.DataFrame({unit: np.resize(totals, len(index)), "observed": observed}, index)


def _by_group(problem: Problem, group: np.ndarray, values: np.ndarray) -> np.ndarray:
    totals = np.concatenate(
        [np.bincount(group, row) for row in problem.outcome.case_counts(values)]
    )
    return totals / np.bincount(group) if problem.outcome.additive else totals.astype(int)


def predictive_check(problem: Problem, trace: xr.DataTree, by: str, seed: int) -> pd.DataFrame:
    """Compare each group's cases with those of cohorts replicated from the posterior."""
    if problem.outcome.groups is not None:
        raise ModelError(
            f"family={problem.family!r} does not estimate the baseline, so outcomes cannot be "
            "replicated. To check the shape, fit response='linear-quadratic' and look at theta2."
        )
    require_one_exposure(problem, "The predictive check", "Check a model of each in turn.")
    group, table = observed_cases(problem, by)
    counts = np.array(
        [_by_group(problem, group, each) for each in _replicates(problem, trace, seed)]
    )
    observed = table["observed"].to_numpy()
    lower, upper = np.quantile(counts, [0.025, 0.975], axis=0, method="inverted_cdf")
    p_value = np.mean((counts > observed) + 0.5 * (counts == observed), axis=0)
    return table.assign(expected=counts.mean(axis=0), lower=lower, upper=upper, p_value=p_value)


def _replicates(problem: Problem, trace: xr.DataTree, seed: int) -> Iterator[np.ndarray]:
    """Yield new outcomes, with new own errors wherever those are normal."""
    rng = np.random.default_rng(seed)
    draws = thinned(parameter_draws(trace))
    exposures: Iterator[np.ndarray]
    if fresh := isinstance(own_errors(problem, next(each_draw(draws))), OwnErrors):
        errors = (cast(OwnErrors, own_errors(problem, draw)) for draw in each_draw(draws))
        exposures = (own.at(rng.standard_normal(own.mean.size)) for own in errors)
    else:
        draws, exposures = true_exposures(problem, trace, int(rng.integers(2**63)))
    for draw, exposure in zip(each_draw(draws), exposures, strict=True):
        predictor = problem.predictor_given(draw) if fresh else problem.predictor.unaveraged()
        eta = predictor(draw, exposure)
        (dispersion,) = problem.outcome.own_values(draw) or [None]
        yield problem.outcome.simulate(eta, dispersion, rng)


def log_prior(problem: Problem, posterior: xr.Dataset) -> xr.Dataset:
    """Return each draw's log prior density, for the priors that are not flat."""
    dimensions, priors = problem.predictor.dimensions, problem.priors
    own = [name for name in (*dimensions, *problem.outcome.parameters) if name in posterior]
    draws = {name: np.concatenate(posterior[name].to_numpy()) for name in own}
    densities = OutcomePrior(problem).log_densities(draws)
    found = {name: densities[name].reshape(posterior[name].shape) for name in own}
    for name in (str(name) for name in posterior.data_vars if name not in own):
        values = posterior[name].to_numpy()
        if name == "sigma2":  # the one variance; an inverse gamma is otherwise an SD's prior
            found[name] = log_density(priors[name], values**0.5) - np.log(2 * values**0.5)
        elif name in priors:
            found[name] = log_density(priors[name], values)
        elif values.ndim == 3:
            rows = summary_names(name, [posterior[posterior[name].dims[2]].to_numpy()])
            if all(row in priors for row in rows):
                parts = [log_density(priors[row], values[..., j]) for j, row in enumerate(rows)]
                found[name] = np.stack(parts, axis=-1)
    return xr.Dataset({name: posterior[name].copy(data=each) for name, each in found.items()})
