"""The bootstrap of a two-stage estimator, for any design."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from berkson.data.errors import DataError
from berkson.engine.regression import Study
from berkson.fit.inference.bootstrap import Replicates, run_replicates
from berkson.fit.inference.likelihood import covariance_at, estimates, explain_maximum
from berkson.fit.likelihood.remarks import Remarks
from berkson.fit.progress import progress_bar
from berkson.models.problem import Problem
from berkson.numerics.maximiser import Maximum, Search

# With fewer groups a bootstrap of them is useless, and with fewer than enough, too narrow.
_FEWEST_GROUPS, _ENOUGH_GROUPS = 10, 30

type Replicate = tuple[np.ndarray, str]  # the estimates, NaN where there is none, and a status


class Bootstrap:
    """Draws whatever is independent: people or rows, matched sets, or groups that share errors."""

    def __init__(self, problem: Problem, study: Study) -> None:
        self._problem, self._study, stage = problem, study, study.stage
        outcome, rows = study.outcome, np.arange(study.outcome.values.size)
        self._sets = outcome.groups if "sets" in outcome.columns else None
        unit, self._units = rows, "rows" if outcome.grouped else "people"
        if self._sets is not None:
            unit, self._units = self._sets, "matched sets"
        self._groups = 0
        if stage.drawn_together is not None:
            joined = _join(unit, stage.drawn_together)
            if (count := int(joined.max()) + 1) >= _FEWEST_GROUPS:
                unit, self._units, self._groups = joined, "the groups that share errors", count
        self._order, self._sizes = np.argsort(unit, kind="stable"), np.bincount(unit)
        self._pools = [np.arange(self._sizes.size)]
        if unit is rows and (part := stage.design_part) is not None:
            self._pools = [np.flatnonzero(part == each) for each in np.unique(part)]

    def draw(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Return a sample's rows, and for each the number of the draw that brought it."""
        units = np.concatenate([rng.choice(pool, pool.size) for pool in self._pools])
        sizes, ends = self._sizes[units], np.cumsum(self._sizes)[units]
        draws = np.repeat(np.arange(units.size), sizes)
        return self._order[np.arange(draws.size) + (ends - np.cumsum(sizes))[draws]], draws

    def run(
        self,
        refit: Callable[[Study], Replicate],
        samples: int,
        rng: np.random.Generator,
        progressbar: bool,
    ) -> Replicates:
        """Call `refit` on each sample. An interrupt keeps what is done."""
        names = self._study.space.names
        nothing = np.full(len(names), np.nan)

        def replicate() -> Replicate:
            if (sample := self._sample(*self.draw(rng))) is None:
                return nothing, "an outcome is missing"
            try:
                return refit(sample)
            except DataError:
                return nothing, "calibration failed"

        with progress_bar("Bootstrap", samples, progressbar) as report:
            return run_replicates(names, replicate, samples, report)._replace(units=self._units)

    def _sample(self, rows: np.ndarray, draws: np.ndarray) -> Study | None:
        """Return the study of these rows, or None if they lack cases, controls or a category."""
        space, predictor, outcome, stage = self._study
        columns = {"outcome": pd.Series(outcome.values), **outcome.columns}
        columns = {role: pd.Series(each.array[rows], name=role) for role, each in columns.items()}
        if self._sets is not None:  # a set that is drawn twice makes two sets
            columns["sets"] = pd.Series(draws * self._sets.size + self._sets[rows])
        settings = {**self._problem.arguments, "case": None, "similar_labels": "distinct"}
        if outcome.categories:
            settings["reference"] = outcome.columns["outcome"].cat.categories[0]
        try:
            drawn = type(outcome)(columns, settings)
        except DataError:
            return None
        if drawn.categories != outcome.categories:
            return None
        covariates, modifiers = predictor.covariates[rows], predictor.modifiers[rows]
        predictor = replace(predictor, covariates=covariates, modifiers=modifiers)
        return Study(space, predictor, drawn, stage.take(rows))

    def explain(
        self, replicates: Replicates, summary: pd.DataFrame, method: str, remarks: Remarks
    ) -> None:
        """Explain the intervals, and what they make of shared error."""
        if replicates.explain_samples(remarks, "the outcome's parameters"):
            replicates.explain_statuses(
                remarks,
                "An estimate on a limit counts at that value. One that a sample does not determine "
                "counts as lying beyond both limits, and makes sd infinite.",
            )
        effects = summary.loc[list(self._study.space.effects), ["lower", "upper"]]
        if replicates.enough and np.isinf(effects.to_numpy()).any():
            remarks.warnings.append(
                "A limit of the effect is infinite: the data are too few for this method."
            )
        if self._groups and replicates.requested:
            if self._groups < _ENOUGH_GROUPS:
                remarks.warnings.append(
                    f"A bootstrap of only {self._groups} groups gives intervals that are too "
                    "narrow. Use bk.sample."
                )
        elif self._problem.scenario.startswith("shared"):
            remarks.on_ignoring_shared_error(self._problem, method)


def _join(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Label the smallest groups of rows that split no group of either kind."""
    offset, size = first.max() + 1, first.max() + second.max() + 2
    links = coo_array((np.ones(first.size), (first, offset + second)), (size, size))
    return np.unique(connected_components(links, directed=False)[1][first], return_inverse=True)[1]


def judged(search: Search, best: Maximum, point: np.ndarray | None = None) -> Replicate:
    """Return a replicate from a search's end, or from a `point` that rests on it."""
    space, point = search.space, best.point if point is None else point
    undetermined = covariance_at(search, best)[1]
    if not best.converged or undetermined[: len(space.effects)].any():
        status = "effect not identified" if best.converged else "not converged"
        return np.full(point.size, np.nan), status
    values = np.where(undetermined, np.nan, estimates(search, point))
    if undetermined.any():
        return values, "separation"
    return values, "on a limit" if search.on_limit(point).any() else "ok"


def percentile_summary(
    search: Search, best: Maximum, replicates: Replicates, point: np.ndarray, remarks: Remarks
) -> pd.DataFrame:
    """Return the summary of `point`, which rests on the search that ended at `best`.

    The bootstrap fails for an estimate on a limit, which every sample may repeat. Its interval is
    then its whole range.
    """
    summary = replicates.percentiles(estimates(search, point))
    undetermined = covariance_at(search, best)[1]
    invalid = (search.on_limit(point) != 0) | (search.on_limit(best.point) != 0)
    summary.loc[invalid | undetermined, ["sd", "lower", "upper"]] = np.inf, -np.inf, np.inf
    summary["lower"] = np.maximum(summary["lower"], search.space.fixed_floor)
    if invalid.any() and replicates.requested:
        remarks.warnings.append(
            "The bootstrap is not valid for an estimate on a boundary, so the interval for "
            f"{', '.join(summary.index[invalid])} is its whole range. bk.sample, or where it is "
            "defined bk.maximum_likelihood, gives a better one."
        )
    explain_maximum(search, best, undetermined, remarks)
    return summary


def restart(search: Search, best: Maximum) -> Maximum | None:
    """Return where a similar search should begin: at `best`, unless that has run away."""
    runaway = covariance_at(search, best)[1].any() or np.any(
        best.point > search.space.highest / 1e4
    )
    return best if best.converged and not runaway else None
