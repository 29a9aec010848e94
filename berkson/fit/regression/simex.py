"""Simulation extrapolation for any family and response."""

from typing import Any

import numpy as np
import xarray as xr

from berkson.engine.regression import REPLICATE_TOLERANCE, Study
from berkson.fit import extrapolation
from berkson.fit.extrapolation import ADDED
from berkson.fit.first_stage import first_stage
from berkson.fit.inference.likelihood import estimates
from berkson.fit.inference.resampling import (
    Bootstrap,
    Replicate,
    judged,
    percentile_summary,
    restart,
)
from berkson.fit.likelihood.remarks import Remarks
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, Search
from berkson.numerics.space import outcome_space


class _Simulation:
    """The fits to one study: without added error, then each simulation's at every level."""

    def __init__(self, study: Study, near: Maximum | None) -> None:
        self._study = study
        self._truth, self._classical_sd = study.stage.as_measured()
        self.search = self._search(0.0)
        self.base = self.search.maximise(near)
        self.paths: list[list[Maximum]] = []
        # Theta is averaged as r / (1 + r), which exists even if some estimates are infinite.
        self._unit = np.where(np.isfinite(study.space.highest), 1 / self.search.sizes, 0.0)

    def _search(self, noise: np.ndarray | float) -> Search:
        truth = self._truth._replace(mean=self._truth.mean + self._classical_sd * noise)
        return self._study.search(*truth.moments(), tolerance=REPLICATE_TOLERANCE)

    def simulate(self, count: int, rng: np.random.Generator) -> None:
        for noise in extrapolation.mirrored_noise(self._classical_sd.size, count, rng):
            path = [self.base]
            for added in ADDED[1:]:
                runaway = np.any(path[-1].point * self._unit > 100) or not path[-1].converged
                path.append(
                    self._search(added**0.5 * noise).maximise(None if runaway else path[-1])
                )
            self.paths.append(path)

    def points(self) -> np.ndarray:
        return np.array([[fit.point for fit in path] for path in self.paths])

    def failures(self) -> int:
        return sum(not fit.converged for path in self.paths for fit in path[1:])

    def _bounded(self, points: np.ndarray) -> np.ndarray:
        return points / (1 + self._unit * points)

    def _unbounded(self, bounded: np.ndarray) -> np.ndarray:
        space = self._study.space
        points = bounded / np.maximum(1 - self._unit * bounded, 1e-100)
        return np.clip(points, space.fixed_floor, space.highest)

    def curve(self, degree: int, added: float | np.ndarray) -> np.ndarray:
        """Return the fitted point at any added variance, within the parameters' limits."""
        return self._unbounded(extrapolation.curve(self._bounded(self.points()), degree, added))

    def explain(self, remarks: Remarks) -> None:
        points = self.points()[:, 1:].reshape(-1, self.base.point.size)
        limits = np.array([self.search.on_limit(point) for point in points])
        if low := np.any(limits < 0, axis=1).sum():
            remarks.notes.append(
                f"Of {len(points):,} fits with added error, {low:,} had an estimate at its lowest "
                "possible value. All are in the averages."
            )
        if infinite := np.any(limits > 0, axis=1).sum():
            remarks.warnings.append(
                f"Of {len(points):,} fits with added error, {infinite:,} gave an infinite theta. "
                "Their other estimates are arbitrary, and so are the averages of those."
            )
        extrapolation.explain_failures(self.failures(), len(points), remarks)

    def datasets(self, degree: int) -> dict[str, xr.Dataset]:
        def effect(points: np.ndarray) -> np.ndarray:
            return np.apply_along_axis(lambda x: estimates(self.search, x)[0], -1, points)

        average = self._unbounded(self._bounded(self.points()).mean(axis=0))
        fitted = self.curve(degree, extrapolation.GRID)
        arrays = effect(self.points()), effect(average), effect(fitted)
        return extrapolation.datasets(self._study.space.effects[0], *arrays)


def simex_fit(problem: Problem, settings: dict[str, Any], progressbar: bool) -> dict[str, Any]:
    """Return the fields of a Fit, given the checked arguments of `simex`."""
    stage, rng = first_stage(problem.measured), np.random.default_rng(settings["seed"])
    study = Study(outcome_space(problem), problem.predictor, problem.outcome, stage)
    degree, run = extrapolation.DEGREES[settings["extrapolant"]], _Simulation(study, None)
    near = restart(run.search, run.base)
    interrupted = extrapolation.run_until_interrupted(
        lambda: run.simulate(settings["simulations"], rng), run.paths
    )

    def repeat(sample: Study) -> Replicate:
        again = _Simulation(sample, near)
        again.simulate(extrapolation.SIMULATIONS_IN_A_BOOTSTRAP_SAMPLE, rng)
        base = again.base._replace(converged=again.base.converged and not again.failures())
        return judged(again.search, base, again.curve(degree, -1.0))

    bootstrap, remarks, samples = Bootstrap(problem, study), Remarks(), settings["bootstrap"]
    replicates = bootstrap.run(repeat, 0 if interrupted else samples, rng, progressbar)
    replicates, point = replicates._replace(requested=samples), run.curve(degree, -1.0)
    extrapolation.explain(settings, len(run.paths), problem.scenario != "classical", remarks)
    stage.explain(None, remarks, correlations=False)
    summary = percentile_summary(run.search, run.base, replicates, point, remarks)
    if np.any((beyond := run.search.on_limit(point)) != run.search.on_limit(run.base.point)):
        remarks.warnings.append(
            "The extrapolation runs into or out of a limit of "
            f"{', '.join(summary.index[beyond != run.search.on_limit(run.base.point)])}, so it is "
            "not to be trusted."
        )
    run.explain(remarks)
    bootstrap.explain(replicates, summary, "SIMEX", remarks)
    return {
        "summary": summary,
        "trace": xr.DataTree.from_dict({**run.datasets(degree), "bootstrap": replicates.dataset()}),
        "warnings": remarks.warnings,
        "notes": remarks.notes,
        "complete": replicates.complete and not interrupted,
    }
