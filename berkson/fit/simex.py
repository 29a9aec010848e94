"""Simulation extrapolation for the classical part of the error."""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.fit import extrapolation
from berkson.fit.availability import available_problem
from berkson.fit.inference.bootstrap import Refit, bootstrap_people
from berkson.fit.likelihood.estimates import user_values
from berkson.fit.likelihood.known_dose import KnownDoseLikelihood, refit
from berkson.fit.likelihood.problem import StandardForm, standardise
from berkson.fit.likelihood.profile import Profile
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.progress import progress_bar
from berkson.fit.regression.simex import simex_fit
from berkson.fit.result import Fit, finish
from berkson.fit.settings import resolve_seed, whole_number
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.li import is_li_model
from berkson.models.model import Model
from berkson.models.problem import Problem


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
        It must have a classical error.
    simulations : int, default 200
        Simulated cohorts at each level of added error.
    extrapolant : {"quadratic", "linear"}, default "quadratic"
        The curve fitted to each estimate. For an excess relative risk it is fitted to
        ``r / (1 + r)``, where r is theta times the mean dose. Unlike theta, that has an average
        even if some estimates are infinite.
    bootstrap : int, default 400
        Number of bootstrap samples of people, matched sets, or the groups of a `BerksonError`, in
        each of which the method is repeated. With 0 there is only the estimate, and no interval.
    seed : int, optional
    progressbar : bool, default True

    Returns
    -------
    Fit
        Percentile intervals. The trace has the groups ``simulations``, ``extrapolation`` and
        ``bootstrap``. If the run is interrupted, ``complete`` is False.
    """
    problem = available_problem(model, "simex")
    settings = {
        "simulations": whole_number("simulations", simulations, 2),
        "extrapolant": extrapolant,
        "bootstrap": whole_number("bootstrap", bootstrap, 0),
        "seed": resolve_seed(seed),
    }
    if not (isinstance(extrapolant, str) and extrapolant in extrapolation.DEGREES):
        raise ModelError(f"extrapolant must be 'quadratic' or 'linear', not {extrapolant!r}.")
    fields = (_papers_model if is_li_model(problem) else simex_fit)(problem, settings, progressbar)
    return finish(problem, method="simex", title="SIMEX", settings=settings, **fields)


def _papers_model(problem: Problem, settings: dict[str, Any], progressbar: bool) -> dict[str, Any]:
    form, bootstrap = standardise(problem), settings["bootstrap"]
    degree = extrapolation.DEGREES[settings["extrapolant"]]
    rng = np.random.default_rng(settings["seed"])
    profile = Profile(KnownDoseLikelihood(form, _dose(form, 0.0)), form.null_start())
    profile.explore()  # finds the higher peak if there are two

    def repeat(weight: np.ndarray) -> Refit:
        run = _Simulation.start(form, weight, profile.best.point)
        run.simulate(extrapolation.SIMULATIONS_IN_A_BOOTSTRAP_SAMPLE, rng)
        return Refit(run.curve(degree, -1.0), run.base.separated, run.failure())

    run = _Simulation.start(form, None, profile.best.point)
    interrupted = extrapolation.run_until_interrupted(
        lambda: run.simulate(settings["simulations"], rng), run.fits
    )
    with progress_bar("Bootstrap", bootstrap, progressbar) as report:
        replicates = bootstrap_people(form, repeat, 0 if interrupted else bootstrap, rng, report)
    replicates = replicates._replace(requested=bootstrap)
    point = profile.best.point if profile.unidentified else run.curve(degree, -1.0)
    summary = replicates.summary(user_values(form, point, run.base.separated))

    remarks = Remarks()
    extrapolation.explain(settings, len(run.fits), True, remarks)
    remarks.on_ignoring_shared_error(problem, "SIMEX")
    remarks.on_midpoints(doses_of(problem).arrays, correlations=False)
    if profile.unidentified or not profile.converged:
        remarks.on_maximum(profile)
    else:
        remarks.on_boundary(summary.loc["theta", "estimate"])
    run.explain(remarks)
    remarks.on_separation(form, run.base.separated)
    replicates.explain(summary, remarks)
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict({**run.datasets(degree), "bootstrap": replicates.dataset()}),
        "warnings": remarks.warnings,
        "notes": remarks.notes,
        "complete": replicates.complete and not interrupted,
    }


def _dose(form: StandardForm, noise: np.ndarray | float) -> np.ndarray:
    """Return doses averaged over Berkson error, with `noise` classical SDs added to their logs."""
    doses, dose = form.doses, form.reported_dose.copy()
    log_gsd, share = doses.log_gsd, doses.share_low
    dose[: log_gsd.size] = np.exp(
        doses.log_dose + log_gsd * ((1 - share) / 2 * log_gsd + share**0.5 * noise)
    )
    return dose


class _Simulation(NamedTuple):
    """The fits to one cohort: without added error, then each simulation's at every level."""

    form: StandardForm
    weight: np.ndarray | None
    base: Refit
    fits: list[list[Refit]]

    @classmethod
    def start(
        cls, form: StandardForm, weight: np.ndarray | None, near: np.ndarray
    ) -> "_Simulation":
        return cls(form, weight, refit(form, _dose(form, 0.0), weight, near), [])

    def simulate(self, count: int, rng: np.random.Generator) -> None:
        for noise in extrapolation.mirrored_noise(self.form.doses.rows.size, count, rng):
            path = [self.base]
            for added in extrapolation.ADDED[1:]:
                dose = _dose(self.form, added**0.5 * noise)
                path.append(refit(self.form, dose, self.weight, path[-1].point))
            self.fits.append(path)

    def points(self) -> np.ndarray:
        return np.array([[fit.point for fit in path] for path in self.fits])

    def failure(self) -> str | None:
        return next((fit.failure for path in self.fits for fit in path if fit.failure), None)

    def curve(self, degree: int, added: float | np.ndarray) -> np.ndarray:
        """Return the fitted point at any added variance, with the excess kept within its range."""
        point = extrapolation.curve(self.points(), degree, added)
        point[..., -1] = np.clip(point[..., -1], 0, self.form.largest_excess)
        return point

    def explain(self, remarks: Remarks) -> None:
        excess = self.points()[:, 1:, -1]
        if self.base.point[-1] in (0, self.form.largest_excess):
            remarks.warnings.append(
                "Before any error is added, the estimate of theta is already 0 or infinite, so "
                "the extrapolation is not to be trusted. Use bk.maximum_likelihood."
            )
        zero, infinite = np.sum(excess == 0), np.sum(excess == self.form.largest_excess)
        if zero or infinite:
            remarks.notes.append(
                f"Of {excess.size:,} fits with added error, {zero:,} gave theta 0 and "
                f"{infinite:,} an infinite theta. All are in the averages."
            )
        failed = sum(bool(fit.failure) for path in self.fits for fit in path[1:])
        extrapolation.explain_failures(failed, excess.size, remarks)

    def datasets(self, degree: int) -> dict[str, xr.Dataset]:
        theta = np.vectorize(lambda excess: self.form.theta(excess) / self.form.unit)
        excess, fitted = self.points()[..., -1], self.curve(degree, extrapolation.GRID)[:, -1]
        average = excess[0, 0] + (excess - excess[0, 0]).mean(axis=0)
        return extrapolation.datasets("theta", theta(excess), theta(average), theta(fitted))
