"""The retrospective posterior of a case-control study, by importance resampling."""

import math

import numpy as np
import xarray as xr
from arviz_stats.base import array_stats

from berkson.data.errors import ModelError
from berkson.engine.own_errors import Draw
from berkson.fit.derived.draws import each_draw
from berkson.fit.derived.exposure_distribution import add_exposure_distribution, measurements_of
from berkson.fit.derived.true_exposures import draw_true_exposures
from berkson.fit.mcmc.diagnostics import convergence_doubts, summarise
from berkson.fit.mcmc.no_effect import no_effect
from berkson.fit.progress import progress_bar
from berkson.fit.result import Fit, finish
from berkson.fit.retrospective.weights import LogOdds, design_intercept, log_weight
from berkson.models.exposures.base import Nodes, OwnErrors
from berkson.models.exposures.grid.measured import GridErrors
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.priors.distributions import Normal
from berkson.models.problem import Problem

_FEWEST_DRAWS, _MOST_DRAWS = 100, 8000
_LARGEST_K = 0.7  # Vehtari et al. (2024), Journal of Machine Learning Research 25:72
_SPACING = 0.5  # of the trapezoid rule, in SDs
_LATTICE = np.arange(-5, 5.01, _SPACING)[:, None]
_DRAWN_GROUPS = ("posterior", "sample_stats", "exposure_grid")


def retrospective(fit: Fit, *, progressbar: bool = True) -> Fit:
    """Correct a posterior for case-control sampling (Gustafson 2004, section 4.8).

    `sample` treats the outcomes as random. In an unmatched case-control study the numbers of
    cases and controls are fixed, and exposures and covariates are random. This reweights the draws
    to the posterior of that design, and resamples them. The fit's own seed is used.

    Parameters
    ----------
    fit : Fit
        From `sample`, with its data: a binary outcome with an intercept, and a `ClassicalError`
        whose exposure model is normal, or a grid without ``reverse``.
    progressbar : bool, default True
        Show progress in a terminal or notebook.

    Returns
    -------
    Fit
        Like one from `sample`, with at most 8,000 draws. ``settings["pareto_k"]`` is the weights'
        diagnostic, and ``trace["importance"]`` holds them.

    Warns
    -----
    FitWarning
        If a few draws carry most of the weight.
    """
    problem = _checked_model(fit)
    posterior = fit.trace["posterior"]
    chains, length = posterior.sizes["chain"], posterior.sizes["draw"]
    if chains * length < _FEWEST_DRAWS:
        raise ModelError(f"Reweighting needs at least {_FEWEST_DRAWS} draws. Sample more.")
    thinned = slice(None, None, math.ceil(chains * length / _MOST_DRAWS))
    groups = {
        name: fit.trace[name].to_dataset().drop_dims("person", errors="ignore").isel(draw=thinned)
        for name in _DRAWN_GROUPS
        if name in fit.trace.children
    }
    rng = np.random.default_rng([fit.settings["seed"], 2])
    intercepts, raw = _weigh(problem, _parameters(groups), rng, progressbar)
    # ArviZ's psislw is written for leave-one-out, and negates what it is given.
    smoothed, k = array_stats.psislw(-raw.ravel())
    log_weights, pareto_k = smoothed.reshape(raw.shape), float(k)

    beta = groups["posterior"]["beta"].copy()
    beta.loc[{"coefficient": "Intercept"}] = intercepts
    groups["posterior"] = groups["posterior"].assign(beta=beta)
    coords = {name: beta[name].to_numpy() for name in ("chain", "draw")}
    chosen = np.array([_resample(each, rng) for each in log_weights])
    groups = {name: _take(group, chosen) for name, group in groups.items()}
    groups["true_exposure"] = draw_true_exposures(problem, _parameters(groups), rng)
    groups["importance"] = xr.Dataset({"log_weight": (tuple(coords), log_weights)}, coords)
    algorithm = posterior.attrs.get("algorithm", "Markov chain Monte Carlo")
    groups["posterior"].attrs = posterior.attrs | {
        "algorithm": f"{algorithm}, with importance resampling for the case-control design"
    }
    test = no_effect(problem)  # a logistic model's likelihood ratio holds for either design
    trace = xr.DataTree.from_dict(groups | test.groups)
    add_exposure_distribution(problem, trace)

    summary, effect = summarise(groups["posterior"]), problem.predictor.response.effect
    remedy = "Reweight a fit that has more draws."
    warnings = [
        *_weight_doubts(pareto_k, raw.size),
        *convergence_doubts(summary, {effect: groups["posterior"][effect].to_numpy()}, remedy),
        *(f"Before reweighting: {text}" for text in fit.warnings),
    ]
    note = (
        f"Reweighted for case-control sampling, with a Pareto k of {pareto_k:.2f}. The weights are "
        f"worth {1 / np.exp(2 * log_weights).sum():,.0f} of {raw.size:,} draws. The intercept is "
        "set by the numbers of cases and controls, not by its prior. It and the exposure model "
        "describe the study's mix of cases and controls, not the population."
    )
    return finish(
        problem,
        method="sample",
        title=f"retrospective {fit._title}",
        summary=summary,
        trace=trace,
        settings={**fit.settings, "retrospective": True, "pareto_k": pareto_k},
        warnings=warnings,
        notes=list(dict.fromkeys([*test.remarks.notes, *fit.notes, note])),
        complete=fit.complete,
    )


def _checked_model(fit: Fit) -> Problem:
    if not isinstance(fit, Fit):
        raise ModelError(f"This needs a fit from bk.sample, not a {type(fit).__name__}.")
    problem = fit._sampled_model()
    if fit.settings.get("retrospective"):
        raise ModelError("This fit is retrospective already. Use it as it is.")
    if problem.outcome.groups is not None:
        raise ModelError(
            "The retrospective correction is for family='bernoulli'. An analysis that compares "
            "people within matched sets or risk sets allows for its design already."
        )
    if not problem.outcome.binary:
        raise ModelError(
            "The retrospective correction is for one yes-or-no outcome a row. Give each person a "
            "row, with family='bernoulli'."
        )
    if "Intercept" not in problem.predictor.coefficients:
        raise ModelError("The retrospective correction needs an intercept. Keep it in the formula.")
    if measurements_of(problem) is None or problem.measured.exact:
        raise ModelError(
            "The retrospective correction needs the exposure model of a single bk.ClassicalError "
            "whose error is not 0. For any other exposure, use the fit from bk.sample as it is."
        )
    if getattr(problem.measured, "reverse", None) is not None:
        raise ModelError(
            "The retrospective correction is not available with reverse=. Use the normal exposure "
            "model to see whether it matters."
        )
    return problem


def _parameters(groups: dict[str, xr.Dataset]) -> xr.Dataset:
    return groups["posterior"].assign(groups.get("exposure_grid", {}))


def _weigh(
    problem: Problem, draws: xr.Dataset, rng: np.random.Generator, progressbar: bool
) -> np.ndarray:
    """Return the retrospective intercepts and the log weights, each by (chain, draw)."""
    predictor, outcome = problem.predictor, problem.outcome.values
    place, prior = predictor.coefficients.index("Intercept"), problem.priors["Intercept"]
    assert isinstance(prior, Normal)
    shape, found = (draws.sizes["chain"], draws.sizes["draw"]), []
    with progress_bar("Reweighting", math.prod(shape), progressbar) as report:
        for draw in each_draw(draws):
            drawn = draw["beta"][place]
            people, population = (
                LogOdds(predictor(draw, nodes.exposures) - drawn, nodes.log_weights)
                for nodes in _exposure_nodes(problem, draw)
            )
            # The covariates are random too. Their distribution's posterior is the Bayesian
            # bootstrap, and prospectively it is independent of every other parameter.
            shares = np.log(rng.dirichlet(np.ones(outcome.size)))
            population = population._replace(log_weights=population.log_weights + shares)
            fixed = design_intercept(population, outcome.mean())
            found.append((fixed, log_weight(people, outcome, drawn, fixed, prior)))
            report(len(found))
    return np.transpose(found).reshape(2, *shape)


def _exposure_nodes(problem: Problem, draw: Draw) -> tuple[Nodes, Nodes]:
    """Return each row's true exposure given its measurements, and given its covariates alone."""
    measured = problem.measured
    if isinstance(measured, GridErrors):
        points = np.tile(measured.natural(measured.points)[:, None], len(problem.data))
        with np.errstate(divide="ignore"):
            return measured.own_errors(draw), Nodes(points, np.log(draw["grid_weight"])[:, None])
    assert isinstance(measured, NormalErrors)
    assert measured.classical is not None
    given = measured.own_errors(draw)
    population = OwnErrors(measured.classical.expected(draw), draw["exposure_sd"], given.log)
    return given.nodes(_LATTICE, _SPACING), population.nodes(_LATTICE, _SPACING)


def _resample(log_weights: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Resample a chain systematically and in order, so that its ESS shows what the weights cost."""
    total = np.exp(log_weights - log_weights.max()).cumsum()
    return np.searchsorted(total, (np.arange(total.size) + rng.random()) / total.size * total[-1])


def _take(group: xr.Dataset, chosen: np.ndarray) -> xr.Dataset:
    """Return the draws at each chain's positions."""
    positions = xr.DataArray(chosen, dims=("chain", "draw"))
    return group.drop_vars("draw").isel(draw=positions).assign_coords(draw=range(chosen.shape[1]))


def _weight_doubts(pareto_k: float, draws: int) -> list[str]:
    limit = min(1 - 1 / math.log10(draws), _LARGEST_K)
    if pareto_k <= limit:
        return []
    return [
        f"The reweighting is unreliable: Pareto k is {pareto_k:.2f}, above {limit:.2f}, so a few "
        "draws carry most of the weight. Do not report these estimates. An informative prior on "
        "the intercept is the usual cause: it has no part in a case-control study, so sample "
        "again without it. Otherwise the study may be too small for the correction."
    ]
