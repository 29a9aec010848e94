"""Every error scenario by every method and prior: Tables 1 and 2 of Li et al."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import pandas as pd

from berkson.data.errors import ModelError
from berkson.fit.settings import require_model
from berkson.models.model import SCENARIOS, Model
from berkson.models.priors import Jeffreys, ThetaPrior
from berkson.models.specification import assumptions, specification
from berkson.studies.analyses import (
    ESTIMATORS,
    Analysis,
    analysis_label,
    crossed,
    listed,
    method_settings,
    theta_priors,
    theta_row,
)
from berkson.studies.result import StudyResult, figure_title, fit_or_none, with_footnotes
from berkson.studies.runner import Outcome, Runner

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Comparison(StudyResult):
    """The result of `compare`.

    Attributes
    ----------
    table : pandas.DataFrame
        One row a fit: ``scenario``, ``method``, ``prior`` (empty unless Bayesian), theta's
        ``estimate``, ``sd``, ``median``, ``lower`` and ``upper``, then ``status`` (``"ok"``,
        ``"warning"``, ``"failed"`` or ``"not run"``) and the ``message`` that explains it.
    fits : list
        Each row's Fit, or None if there is none.
    seed : int
        The seed given to every random estimator.
    complete : bool
        False if the comparison was interrupted.
    """

    _title = "Comparison: theta with 95% intervals"

    def __init__(
        self, model: Model, cells: list[tuple[Analysis, Outcome | None]], seed: int
    ) -> None:
        table = pd.DataFrame([{**each.names(), **theta_row(outcome)} for each, outcome in cells])
        self.fits = [fit_or_none(outcome, each.model(model)) for each, outcome in cells]
        self._specification = specification(model)
        super().__init__(table, table, seed, assumptions(self._specification, with_priors=False))

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the table as a forest plot, and return the axes."""
        from berkson.plots import forest

        ax = forest(self.table.assign(label=self._labels()), label="label", group="scenario", ax=ax)
        ax.set_title(figure_title(self._specification), loc="left", size="medium")
        return ax

    def _labels(self) -> list[str]:
        return list(map(analysis_label, self.table["method"], self.table["prior"]))

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        index = pd.MultiIndex.from_arrays([list(self.table["scenario"]), self._labels()])
        shown, notes = with_footnotes(self.table, index)
        remark = (
            "Bayesian estimates are posterior means. The other methods fix the classical share "
            "and the correlations at their midpoints. Regression calibration and SIMEX cannot "
            "see shared error."
        )
        return shown, [remark, *notes]


def compare(
    model: Model,
    *,
    methods: Sequence[str] | None = None,
    scenarios: Sequence[str] | None = None,
    priors: Sequence[ThetaPrior] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> Comparison:
    """Estimate theta under every error scenario, by every method and prior.

    The naive fit appears once. Regression calibration and SIMEX cannot see shared error, so they
    appear under the unshared scenarios, and SIMEX only with classical error.

    Parameters
    ----------
    model : Model
    methods : list of str, optional
        From "naive", "maximum_likelihood", "mcem", "regression_calibration", "simex" and
        "sample". The default is all; "mcem" is much the slowest.
    scenarios : list of str, optional
        Names for `Model.scenario`. The default is all that the model's errors allow.
    priors : list of priors, optional
        Priors of theta for "sample". The default is the model's and Jeffreys'.
    settings : dict, optional
        Arguments by method, such as ``{"sample": {"draws": 2000}}``.
    seed : int, optional
        Given to every random estimator, so that one call reproduces any row. The default is the
        checkpoint's, or a fresh one.
    cores : int, optional
        Local cores to use. The default is all.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        Runs the fits in place of the local cores. The results do not depend on it.
    checkpoint : str or path-like, optional
        A folder that keeps each finished fit. The same call then resumes the study.
    progressbar : bool, default True

    Returns
    -------
    Comparison
        With ``table``, ``plot()``, ``fits``, ``seed`` and ``complete``. A fit that fails is a row
        that says why. After Ctrl-C, the rows so far.
    """
    require_model(model)
    arguments = method_settings(listed("methods", methods) or list(ESTIMATORS), settings)
    stated = theta_priors(priors, arguments, [model.priors["theta"], Jeffreys()])
    completed: list[Any] = [
        model._replace(priors={"theta": prior}).priors["theta"] for prior in stated
    ]
    analyses = crossed(_scenarios(model, listed("scenarios", scenarios)), arguments, completed)
    description = {
        "kind": "compare",
        "analyses": [analysis.description() for analysis in analyses],
        "models": [specification(analysis.model(model)) for analysis in analyses],
    }
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    tasks = {str(k): partial(each.fit, model, runner.seed) for k, each in enumerate(analyses)}
    outcomes = runner.run("Comparing", tasks, long_fits="mcem" in arguments)
    cells = [(each, outcomes.get(key)) for each, key in zip(analyses, tasks, strict=True)]
    comparison = Comparison(model, cells, runner.seed)
    comparison._warn("table")
    return comparison


def _scenarios(model: Model, names: list[str]) -> list[str]:
    found = [model.scenario(name)._scenario for name in names]
    for name in () if names else SCENARIOS:
        with suppress(ModelError):  # the model lacks that kind of error
            found.append(model.scenario(name)._scenario)
    return found
