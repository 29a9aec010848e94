"""Simulation extrapolation for the classical part of the error."""

from collections.abc import Iterable, Iterator

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyfit, polyval

from berkson.engine.known_exposure import KnownExposure
from berkson.fit.availability import available_problem
from berkson.fit.inference.bootstrap import Replicate
from berkson.fit.inference.two_stage import TwoStage, first_fit, judged, restart
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.exposures.latent import Latent
from berkson.models.model import Model
from berkson.models.options import one_of, resolve_seed, whole_number
from berkson.numerics.maximiser import Maximum, maximise

# Added variance, as a multiple of the classical variance. At -1 there would be none at all.
_ADDED = np.linspace(0, 2, 5)
_GRID = np.linspace(-1, _ADDED[-1], 61)
_DEGREES = {"quadratic": 2, "linear": 1}
_FAR_OUT = 3.0  # in marked changes
_IN_A_SAMPLE = 4  # the simulations in each bootstrap sample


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
    simulations = whole_number("simulations", simulations, 2)
    bootstrap, seed = whole_number("bootstrap", bootstrap, 0), resolve_seed(seed)
    one_of("extrapolant", extrapolant, _DEGREES)
    stages, rng, degree = TwoStage(problem), np.random.default_rng(seed), _DEGREES[extrapolant]
    truth = stages.latent.as_measured()[0]
    peak = first_fit(stages.likelihood.expecting(truth))
    near, exposed = restart(peak), np.isfinite(truth.mean)

    run = _Simulation(stages.likelihood, stages.latent, peak.best)
    try:
        run.simulate(_mirrored_noise(exposed, simulations, rng))
    except KeyboardInterrupt:
        if not run.paths:
            raise
    interrupted = len(run.paths) < simulations

    def repeat(likelihood: KnownExposure, latent: Latent, rows: np.ndarray) -> Replicate:
        again = _Simulation(likelihood, latent, near)
        again.simulate(noise[rows] for noise in _mirrored_noise(exposed, _IN_A_SAMPLE, rng))
        base = again.base._replace(converged=again.base.converged and not again.failures())
        return judged(again.target, base, again.curve(degree, -1.0))

    replicates = stages.resample(repeat, 0 if interrupted else bootstrap, rng, progressbar)
    remarks = Remarks()
    remarks.notes.append(
        f"The estimate rests on {extrapolant} extrapolation, which the data cannot check and which "
        "usually removes only part of a large bias: see bk.plots.simex_extrapolation."
    )
    if truth.sd.any() or truth.loading.any():
        remarks.notes[-1] += " Berkson error is allowed for by using each dose's mean."
    if interrupted:
        remarks.warnings.append(f"Interrupted after {len(run.paths)} of {simulations} simulations.")
    stages.latent.explain(None, remarks, correlations=False)
    point = peak.best.point if peak.flat else run.curve(degree, -1.0)
    replicates = replicates._replace(requested=bootstrap)
    found = stages.inference("SIMEX", peak, replicates, remarks, point)
    run.explain(point, remarks)
    found.groups = run.datasets(degree) | found.groups
    found.complete &= not interrupted
    settings = {
        "simulations": simulations,
        "extrapolant": extrapolant,
        "bootstrap": bootstrap,
        "seed": seed,
    }
    return finish(problem, method="simex", title="SIMEX", settings=settings, **found.fields())


def _mirrored_noise(
    exposed: np.ndarray, count: int, rng: np.random.Generator
) -> Iterator[np.ndarray]:
    """Yield standard normal noise for the exposed rows, each followed by its mirror image.

    That, and using one noise at every level, cancels most Monte Carlo error.
    """
    noise = np.zeros(exposed.size)
    for number in range(count):
        if number % 2 == 0:
            noise[exposed] = rng.standard_normal(np.count_nonzero(exposed))
        yield -noise if number % 2 else noise.copy()


class _Simulation:
    """The fits to one study: without added error, then each simulation's at every level."""

    def __init__(self, likelihood: KnownExposure, latent: Latent, near: Maximum | None) -> None:
        self._likelihood, self._space = likelihood, likelihood.space
        self._truth, self._classical_sd = latent.as_measured()
        self.target = likelihood.expecting(self._truth)
        self.base = maximise(self.target, near, tolerance=likelihood.replicate_tolerance)
        self.paths: list[list[Maximum]] = []
        # Theta is averaged as r / (1 + r), which exists even if some estimates are infinite.
        self._unbounded = np.isfinite(self._space.ceiling) & ~self._space.compact

    def simulate(self, noises: Iterable[np.ndarray]) -> None:
        tolerance, truth = self._likelihood.replicate_tolerance, self._truth
        for noise in noises:
            path, error = [self.base], self._classical_sd * noise
            for added in _ADDED[1:]:
                noisy = truth._replace(mean=truth.mean + added**0.5 * error)
                runaway = not path[-1].converged or (path[-1].point[self._unbounded] > 100).any()
                near = None if runaway or self._far_out(path[-1]) else path[-1]
                path.append(maximise(self._likelihood.expecting(noisy), near, tolerance=tolerance))
            self.paths.append(path)

    def _far_out(self, fit: Maximum) -> bool:
        """Say whether a shape is so far along a ridge that a search would not find its way back."""
        gain = self._space.gain
        return gain is not None and bool(np.any(np.abs(fit.point[gain.shapes]) > _FAR_OUT))

    def failures(self) -> int:
        return sum(not fit.converged for path in self.paths for fit in path[1:])

    def _points(self) -> np.ndarray:
        """Return them by (simulation, level, entry)."""
        return np.array([[fit.point for fit in path] for path in self.paths])

    def _averages(self) -> np.ndarray:
        """Return the mean change from the base at each level, on the bounded scale."""
        points = self._points()
        bounded = points / (1 + self._unbounded * points)
        return (bounded - bounded[0, 0]).mean(axis=0)

    def _moved(self, change: np.ndarray) -> np.ndarray:
        """Return the base with a change on the bounded scale, within the parameters' limits."""
        bounded = self.base.point / (1 + self._unbounded * self.base.point) + change
        points = bounded / np.maximum(1 - self._unbounded * bounded, 1e-100)
        return np.clip(points, self._space.floor, self._space.ceiling)

    def curve(self, degree: int, added: float | np.ndarray) -> np.ndarray:
        """Return the fitted point at any added variance."""
        return self._moved(np.transpose(polyval(added, polyfit(_ADDED, self._averages(), degree))))

    def explain(self, extrapolated: np.ndarray, remarks: Remarks) -> None:
        space = self._space
        at_base = space.on_limit(self.base.point)
        if (doubtful := (at_base != 0) | (space.on_limit(extrapolated) != 0)).any():
            remarks.warnings.append(
                "The extrapolation starts or ends on a limit of "
                f"{', '.join(np.array(space.names)[doubtful])}, so it is not to be trusted. Use "
                "bk.sample, or where it is defined bk.maximum_likelihood."
            )
        limits = np.array([space.on_limit(fit.point) for path in self.paths for fit in path[1:]])
        low, infinite = np.any(limits < 0, axis=1).sum(), np.any(limits > 0, axis=1).sum()
        if low or infinite:
            remarks.notes.append(
                f"Of {len(limits):,} fits with added error, {low:,} had an estimate at its lowest "
                f"possible value and {infinite:,} an infinite theta. All are in the averages."
            )
        if np.any(limits[:, self._unbounded] > 0):
            remarks.warnings.append(
                "Some fits with added error gave an infinite theta. Their other estimates are "
                "arbitrary, and so are the averages of those."
            )
        if failed := self.failures():
            remarks.warnings.append(
                f"{failed:,} of {len(limits):,} fits with added error found no unique maximum. "
                "The averages include the values at which they stopped."
            )

    def datasets(self, degree: int) -> dict[str, xr.Dataset]:
        """Return the trace's groups, which follow the first effect."""

        def effect(points: np.ndarray) -> np.ndarray:
            return np.apply_along_axis(lambda point: self._space.reported(point)[0], -1, points)

        name, row = self._space.blocks[0].name, {"row": self._space.names[0]}
        simulations = {
            name: (("simulation", "added_variance"), effect(self._points())),
            "average": ("added_variance", effect(self._moved(self._averages()))),
        }
        extrapolated = {name: ("added_variance", effect(self.curve(degree, _GRID)))}
        return {
            "simulations": xr.Dataset(simulations, {"added_variance": _ADDED}, row),
            "extrapolation": xr.Dataset(extrapolated, {"added_variance": _GRID}, row),
        }
