"""Simulation extrapolation for the classical part of the error."""

from typing import NamedTuple

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyfit, polyval

from berkson.data.errors import ModelError
from berkson.fit.likelihood.bootstrap import Refit, bootstrap_people
from berkson.fit.likelihood.estimates import user_values
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood, refit
from berkson.fit.likelihood.problem import Problem, standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.progress import progress_bar
from berkson.fit.result import Fit, finish
from berkson.fit.settings import resolve_seed, whole_number
from berkson.models.model import Model

# Added variance, as a multiple of the classical variance. At -1 there would be none at all.
_ADDED = np.linspace(0, 2, 5)
_DEGREES = {"linear": 1, "quadratic": 2}
_SIMULATIONS_IN_A_BOOTSTRAP_SAMPLE = 4


def simex(
    model: Model,
    *,
    simulations: int = 200,
    extrapolant: str = "quadratic",
    bootstrap: int = 400,
    seed: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Add more classical error, watch the estimate change, and extrapolate back to none.

    Berkson error is allowed for by replacing each dose with its mean, so shared error is not
    seen. A range for the classical share is fixed at its midpoint, and priors are not used.

    Parameters
    ----------
    model : Model
        It must have a classical share above 0.
    simulations : int, default 200
        Simulated cohorts at each level of added error.
    extrapolant : {"quadratic", "linear"}, default "quadratic"
        The curve fitted to ``r / (1 + r)``, where r is theta times the mean dose. Unlike theta,
        that has an average even if some estimates are infinite.
    bootstrap : int, default 400
        Number of bootstrap samples of people, in each of which the method is repeated. With 0
        there is only the estimate, and no interval.
    seed : int, optional
    progressbar : bool, default True

    Returns
    -------
    Fit
        Percentile intervals. The trace has the groups ``simulations``, ``extrapolation`` and
        ``bootstrap``. If the run is interrupted, ``complete`` is False.
    """
    problem = standardise(model)
    simulations = whole_number("simulations", simulations, 2)
    bootstrap, seed = whole_number("bootstrap", bootstrap, 0), resolve_seed(seed)
    if not (isinstance(extrapolant, str) and extrapolant in _DEGREES):
        raise ModelError(f"extrapolant must be 'quadratic' or 'linear', not {extrapolant!r}.")
    if not (problem.doses.mixed and problem.doses.n_uncertain):
        raise ModelError(
            "SIMEX corrects classical error, and this model has none. Give a classical_share "
            "above 0, or use bk.maximum_likelihood or bk.regression_calibration."
        )
    degree, rng = _DEGREES[extrapolant], np.random.default_rng(seed)
    profile = Profile(KnownDoseLikelihood(problem, _dose(problem, 0.0)), problem.null_start())
    profile.explore()  # finds the higher peak if there are two

    def repeat(weight: np.ndarray) -> Refit:
        run = _Simulation.start(problem, weight, profile.best.point)
        run.simulate(_SIMULATIONS_IN_A_BOOTSTRAP_SAMPLE, rng)
        return Refit(run.curve(degree, -1.0), run.base.separated, run.failure())

    run, interrupted = _Simulation.start(problem, None, profile.best.point), False
    try:
        run.simulate(simulations, rng)
    except KeyboardInterrupt:
        if not run.fits:
            raise
        interrupted = True
    with progress_bar("Bootstrap", bootstrap, progressbar) as report:
        replicates = bootstrap_people(problem, repeat, 0 if interrupted else bootstrap, rng, report)
    replicates = replicates._replace(requested=bootstrap)
    point = profile.best.point if profile.unidentified else run.curve(degree, -1.0)
    summary = replicates.summary(user_values(problem, point, run.base.separated))

    remarks = Remarks()
    remarks.notes.append(
        f"The estimate rests on {extrapolant} extrapolation, which the data cannot check and which "
        "usually removes only part of a large bias: see bk.plots.simex_extrapolation. Berkson "
        "error is allowed for by using each dose's mean."
    )
    remarks.on_ignoring_shared_error(model, "SIMEX")
    remarks.on_midpoints(model, correlations=False)
    if interrupted:
        remarks.warnings.append(f"Interrupted after {len(run.fits)} of {simulations} simulations.")
    if profile.unidentified or not profile.converged:
        remarks.on_maximum(profile)
    else:
        remarks.on_boundary(summary.loc["theta", "estimate"])
    run.explain(remarks)
    remarks.on_separation(problem, run.base.separated)
    replicates.explain(summary, remarks)
    return finish(
        model,
        method="simex",
        title="SIMEX",
        summary=summary,
        trace=xr.DataTree.from_dict({**run.datasets(degree), "bootstrap": replicates.dataset()}),
        settings={
            "simulations": simulations,
            "extrapolant": extrapolant,
            "bootstrap": bootstrap,
            "seed": seed,
        },
        warnings=remarks.warnings,
        notes=remarks.notes,
        complete=replicates.complete and not interrupted,
    )


def _dose(problem: Problem, noise: np.ndarray | float) -> np.ndarray:
    """Return doses averaged over Berkson error, with `noise` classical SDs added to their logs."""
    doses, dose = problem.doses, problem.reported_dose.copy()
    log_gsd, share = doses.log_gsd, doses.share_low
    dose[: log_gsd.size] = np.exp(
        doses.log_dose + log_gsd * ((1 - share) / 2 * log_gsd + share**0.5 * noise)
    )
    return dose


class _Simulation(NamedTuple):
    """The fits to one cohort: without added error, then each simulation's at every level."""

    problem: Problem
    weight: np.ndarray | None
    base: Refit
    fits: list[list[Refit]]

    @classmethod
    def start(cls, problem: Problem, weight: np.ndarray | None, near: np.ndarray) -> "_Simulation":
        return cls(problem, weight, refit(problem, _dose(problem, 0.0), weight, near), [])

    def simulate(self, count: int, rng: np.random.Generator) -> None:
        # One noise at every level, and its mirror image next, cancel most Monte Carlo error.
        noise = np.zeros(self.problem.doses.rows.size)
        for number in range(count):
            noise = -noise if number % 2 else rng.standard_normal(noise.size)
            path = [self.base]
            for added in _ADDED[1:]:
                dose = _dose(self.problem, added**0.5 * noise)
                path.append(refit(self.problem, dose, self.weight, path[-1].point))
            self.fits.append(path)

    def points(self) -> np.ndarray:
        return np.array([[fit.point for fit in path] for path in self.fits])

    def failure(self) -> str | None:
        return next((fit.failure for path in self.fits for fit in path if fit.failure), None)

    def curve(self, degree: int, added: float | np.ndarray) -> np.ndarray:
        """Return the fitted point at any added variance, with the excess kept within its range."""
        # Fitting changes from the base leaves a constant curve exactly where it is.
        changes = (self.points() - self.base.point).mean(axis=0)
        point = self.base.point + polyval(added, polyfit(_ADDED, changes, degree)).T
        point[..., -1] = np.clip(point[..., -1], 0, self.problem.largest_excess)
        return point

    def explain(self, remarks: Remarks) -> None:
        excess = self.points()[:, 1:, -1]
        if self.base.point[-1] in (0, self.problem.largest_excess):
            remarks.warnings.append(
                "Before any error is added, the estimate of theta is already 0 or infinite, so "
                "the extrapolation is not to be trusted. Use bk.maximum_likelihood."
            )
        zero, infinite = np.sum(excess == 0), np.sum(excess == self.problem.largest_excess)
        if zero or infinite:
            remarks.notes.append(
                f"Of {excess.size:,} fits with added error, {zero:,} gave theta 0 and "
                f"{infinite:,} an infinite theta. All are in the averages."
            )
        if failed := sum(bool(fit.failure) for path in self.fits for fit in path[1:]):
            remarks.warnings.append(
                f"{failed:,} of {excess.size:,} fits with added error found no unique maximum. "
                "The averages include the values at which they stopped."
            )

    def datasets(self, degree: int) -> dict[str, xr.Dataset]:
        theta = np.vectorize(lambda excess: self.problem.theta(excess) / self.problem.unit)
        excess, grid = self.points()[..., -1], np.linspace(-1, _ADDED[-1], 61)
        average = excess[0, 0] + (excess - excess[0, 0]).mean(axis=0)
        simulated = {
            "theta": (("simulation", "added_variance"), theta(excess)),
            "average": ("added_variance", theta(average)),
        }
        fitted = {"theta": ("added_variance", theta(self.curve(degree, grid)[:, -1]))}
        return {
            "simulations": xr.Dataset(simulated, {"added_variance": _ADDED}),
            "extrapolation": xr.Dataset(fitted, {"added_variance": grid}),
        }
