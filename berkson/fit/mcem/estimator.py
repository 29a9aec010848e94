"""Monte Carlo EM with Louis standard errors (Li et al., section 4.2)."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from berkson.data.errors import ModelError
from berkson.engine.marginal import MarginalLikelihood
from berkson.fit.availability import available_problem
from berkson.fit.inference.common_factor import allow_for_common_factor
from berkson.fit.inference.doubts import explain_maximum, explain_wald_intervals
from berkson.fit.inference.likelihood import Inference
from berkson.fit.inference.peak import Peak
from berkson.fit.inference.wald import wald_group, wald_rows, wald_summary
from berkson.fit.maximum_likelihood import maximise_marginal
from berkson.fit.mcem.steps import MonteCarloEM
from berkson.fit.progress import progress_bar
from berkson.fit.result import Fit, finish
from berkson.models.display import Remarks
from berkson.models.model import Model
from berkson.models.options import number, resolve_seed, whole_number
from berkson.numerics.curvature import Curvature
from berkson.numerics.maximiser import Maximum

_BURN_IN = 500
_GROWTH = 1.5  # of the Monte Carlo size, from one iteration to the next


def mcem(
    model: Model,
    *,
    draws: int | tuple[int, int] = (2_000, 20_000),
    information_draws: int = 100_000,
    tolerance: float = 0.005,
    max_iterations: int = 100,
    seed: int | None = None,
    progressbar: bool = True,
) -> Fit:
    """Maximise the likelihood by the Monte Carlo EM of Li et al. The defaults are theirs.

    `maximum_likelihood` finds the same estimate exactly and far sooner. Ranges for the classical
    share and the correlations are fixed at their midpoints, and priors are not used.

    Parameters
    ----------
    model : Model
    draws : int or (int, int), default (2000, 20000)
        Draws in the first E-step, and the number that they grow to by half each iteration.
    information_draws : int, default 100000
        Draws for the standard errors.
    tolerance : float, default 0.005
        Stop, once the draws have grown fully, when no parameter changes by this fraction.
    max_iterations : int, default 100
    seed : int, optional
    progressbar : bool, default True

    Returns
    -------
    Fit
        Wald intervals, that of theta on the log scale. ``trace["iterates"]`` has the path. If the
        run is interrupted, ``complete`` is False.
    """
    problem = available_problem(model, "mcem")
    settings = _settings(draws, information_draws, tolerance, max_iterations, seed)
    # EM cannot reach theta = 0 or infinity, nor tell when it is merely slow; quadrature can.
    likelihood, exact, _, start = maximise_marginal(problem, limits=False)
    space, remarks, run = likelihood.space, Remarks(), _Run(likelihood, exact)
    explain_maximum(exact, remarks)
    curvature: Curvature | None = exact.curvature
    if space.on_limit(exact.best.point)[0]:
        point = exact.best.point
        remarks.warnings.append(
            "EM works on log theta and cannot converge to this boundary, so it was not run: the "
            "estimates are those of quadrature, and no Wald interval exists for theta. "
            "bk.maximum_likelihood gives a profile-likelihood interval."
        )
    else:
        if space.on_limit(start)[0]:
            start = exact.best.point
            remarks.notes.append(
                "Regression calibration gives theta 0 or infinity, where EM cannot start, so it "
                "started from the maximum found by quadrature."
            )
        curvature, point = run.estimate(start, settings, progressbar), run.path[-1][0]
        run.explain(curvature, settings, remarks)
    if curvature is None:
        summary = wald_rows(space, exact.curvature.estimates(point), np.full(point.size, np.inf))
    else:
        summary = wald_summary(curvature, likelihood.latent)
    if run.path and not run.interrupted:
        explain_wald_intervals(exact, summary, "bk.maximum_likelihood", remarks)
    likelihood.latent.explain(space.values(point), remarks, correlations=True)
    groups = {"iterates": run.iterates(), "wald": wald_group(problem, space, curvature)}
    found = Inference(summary, groups, remarks, complete=not run.interrupted)
    allow_for_common_factor(problem, exact, found)
    return finish(
        problem, method="mcem", title="Monte Carlo EM", settings=settings, **found.fields()
    )


def _settings(
    draws: Any, information_draws: Any, tolerance: Any, max_iterations: Any, seed: Any
) -> dict[str, Any]:
    pair = draws if isinstance(draws, tuple | list) and len(draws) == 2 else (draws, draws)
    first, last = (whole_number("draws", value, 1) for value in pair)
    if first > last:
        raise ModelError(f"draws={draws!r} runs backwards. Give the first E-step's number first.")
    return {
        "draws": [first, last],
        "information_draws": whole_number("information_draws", information_draws, 100),
        "tolerance": number("tolerance", tolerance, 0, 1, open_=True),
        "max_iterations": whole_number("max_iterations", max_iterations, 1),
        "seed": resolve_seed(seed),
    }


@dataclass
class _Run:
    """The iterations so far."""

    likelihood: MarginalLikelihood
    exact: Peak  # the maximum by quadrature
    path: list[tuple[np.ndarray, int, float, float]] = field(default_factory=list)
    converged: bool = False
    interrupted: bool = False

    def estimate(
        self, start: np.ndarray, settings: dict[str, Any], progressbar: bool
    ) -> Curvature | None:
        """Iterate, and return Louis's information if that is reached and positive definite."""
        em = MonteCarloEM(self.likelihood, start, np.random.default_rng(settings["seed"]))
        try:
            em.expect(_BURN_IN)
            self._iterate(em, settings, progressbar)
            draws = settings["information_draws"]
            with progress_bar("Standard errors", draws, progressbar) as report:
                information = em.louis(em.expect(draws, scores=True, report=report)).information
        except KeyboardInterrupt:
            if not self.path:
                raise
            self.interrupted = True
            return None
        assert information is not None
        best = Maximum(em.point, self.likelihood(em.point).value, information=information)
        curvature = Curvature(self.likelihood, best, held=em.unmeasured(information))
        return curvature if curvature.regular else None

    def _iterate(self, em: MonteCarloEM, settings: dict[str, Any], progressbar: bool) -> None:
        first, last = settings["draws"]
        growing = math.ceil(math.log(last / first, _GROWTH))
        with progress_bar("EM", 1, progressbar) as report:
            for iteration in range(settings["max_iterations"]):
                draws = last if iteration >= growing else round(first * _GROWTH**iteration)
                means = em.expect(draws)
                change = em.update(means)
                self.path.append((em.point, draws, change, means.accepted.min()))
                # A small change with few draws can be chance.
                self.converged = draws == last and change < settings["tolerance"]
                if self.converged:
                    return
                report(iteration / (max(iteration, growing) + 3))  # the end is not known ahead

    def explain(self, louis: Curvature | None, settings: dict[str, Any], remarks: Remarks) -> None:
        point, draws, change, _ = self.path[-1]
        stop = f"{len(self.path)} iteration{'s' if len(self.path) > 1 else ''}"
        if self.interrupted:
            remarks.warnings.append(
                f"Interrupted after {stop}. The estimates are the last iterate, and there are no "
                "standard errors."
            )
            return
        remarks.notes.append(
            f"EM {'met its stopping rule after' if self.converged else 'ran for'} {stop}. The "
            "intervals are Wald intervals from Louis's formula, that of theta on the log scale."
        )
        if not self.converged:
            remarks.warnings.append(
                f"EM did not converge in {stop}: the last change was {change:.2g} with "
                f"{draws:,} draws, and the rule needs less than "
                f"{settings['tolerance']:g} with {settings['draws'][1]:,}. Raise draws or "
                "max_iterations, or use bk.maximum_likelihood."
            )
        reference = self.exact.curvature
        theta, exact_theta = reference.estimates(point)[0], reference.estimates()[0]
        exact_sd = reference.sd[0] / exact_theta
        if abs(math.log(theta / exact_theta)) > min(0.1 * exact_sd, 0.1):
            remarks.warnings.append(
                f"EM stopped at theta = {theta:.4g}, but quadrature puts the maximum at "
                f"{exact_theta:.4g}. Use bk.maximum_likelihood."
            )
        if louis is None:
            remarks.warnings.append(
                "Louis's information is not positive definite, so there are no standard errors. "
                "Raise information_draws, or use bk.maximum_likelihood."
            )
        elif not math.isclose(sd := louis.sd[0] / theta, exact_sd, rel_tol=0.15):
            remarks.warnings.append(
                f"Louis's standard error of log theta is {sd:.3g}, but quadrature gives "
                f"{exact_sd:.3g}. Raise information_draws, or use bk.maximum_likelihood."
            )

    def iterates(self) -> xr.Dataset:
        names = self.likelihood.regression.space.names
        values = [self.exact.curvature.estimates(step[0])[: len(names)] for step in self.path]
        columns = {"draws": int, "change": float, "lowest_acceptance": float}
        return xr.Dataset(
            {
                "estimate": (("iteration", "parameter"), np.reshape(values, (-1, len(names)))),
                **{
                    name: ("iteration", np.array([step[k] for step in self.path], kind))
                    for k, (name, kind) in enumerate(columns.items(), 1)
                },
                "converged": int(self.converged),
            },
            {"iteration": np.arange(1, len(self.path) + 1), "parameter": names},
        )
