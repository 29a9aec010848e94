"""Every error scenario by every method and prior: Tables 1 and 2 of Li et al."""

import inspect
import math
import textwrap
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from concurrent.futures import Executor, Future, as_completed
from contextlib import suppress
from typing import TYPE_CHECKING, Any, NamedTuple

import pandas as pd

from berkson.data.errors import ModelError
from berkson.fit.maximum_likelihood import maximum_likelihood
from berkson.fit.mcem import mcem
from berkson.fit.naive import naive
from berkson.fit.names import method_name
from berkson.fit.progress import progress_bar
from berkson.fit.regression_calibration import regression_calibration
from berkson.fit.result import Fit, FitWarning
from berkson.fit.sample import sample
from berkson.fit.settings import require_model, resolve_seed
from berkson.fit.simex import simex
from berkson.models.model import SCENARIOS, Model
from berkson.models.priors import Jeffreys, ThetaPrior
from berkson.models.specification import describe, specification

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ESTIMATORS: dict[str, Callable[..., Fit]] = {
    estimator.__name__: estimator
    for estimator in (naive, maximum_likelihood, mcem, regression_calibration, simex, sample)
}
_BLIND_TO_SHARING = ("regression_calibration", "simex")
_NO_ERROR = "error ignored"
_VALUES = ["estimate", "sd", "median", "lower", "upper"]


class _Cell(NamedTuple):
    scenario: str
    method: str
    prior: str
    model: Model
    settings: dict[str, Any]


class Comparison:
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

    def __init__(
        self, model: Model, cells: list[_Cell], results: Mapping[int, Fit | str], seed: int
    ) -> None:
        outcomes = [results.get(k) for k in range(len(cells))]
        self.table = pd.DataFrame([_row(*pair) for pair in zip(cells, outcomes, strict=True)])
        self.fits = [each if isinstance(each, Fit) else None for each in outcomes]
        self.seed = seed
        self.complete = None not in outcomes and all(fit.complete for fit in self.fits if fit)
        self._specification = specification(model)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the table as a forest plot, and return the axes."""
        from berkson.plots import forest

        ax = forest(self.table.assign(label=self._labels()), label="label", group="scenario", ax=ax)
        synthetic = " (synthetic data)" if self._specification["data"]["synthetic"] else ""
        ax.set_title(self._specification["formula"] + synthetic, loc="left", size="medium")
        return ax

    def _labels(self) -> list[str]:
        return [
            f"Bayes, {prior}" if prior else method_name(method)
            for method, prior in zip(self.table["method"], self.table["prior"], strict=True)
        ]

    def __repr__(self) -> str:
        table = self.table
        numbers = {text: k for k, text in enumerate(filter(None, table["message"].unique()), 1)}
        shown = table[["estimate", "median", "lower", "upper"]].assign(
            median=table["median"].where(table["method"] == "sample"),
            see=[f"[{numbers[text]}]" if text else "" for text in table["message"]],
        )
        shown.index = pd.MultiIndex.from_arrays([list(table["scenario"]), self._labels()])
        lines = [
            f"berkson Comparison: theta with 95% intervals, seed {self.seed}"
            + ("" if self.complete else " (INCOMPLETE)"),
            *describe(self._specification, with_priors=False),
            "",
            shown.drop(columns=[] if numbers else "see").to_string(
                float_format="{:.4g}".format, na_rep="-"
            ),
            "",
            textwrap.fill(
                "Bayesian estimates are posterior means. The other methods fix the classical share "
                "and the correlations at their midpoints. Regression calibration and SIMEX cannot "
                "see shared error.",
                100,
            ),
        ]
        for text, number in numbers.items():
            lines += ["", textwrap.fill(f"[{number}] {text}", 100)]
        return "\n".join(lines)


def _row(cell: _Cell, result: Fit | str | None) -> dict[str, Any]:
    values = dict.fromkeys(_VALUES, math.nan)
    if isinstance(result, Fit):
        values = result.summary().loc["theta", _VALUES].to_dict()
        status, message = "warning" if result.warnings else "ok", " ".join(result.warnings)
    elif result is None:
        status, message = "not run", "The comparison was interrupted before this fit."
    else:
        status, message = "failed", result
    names = {"scenario": cell.scenario, "method": cell.method, "prior": cell.prior}
    return {**names, **values, "status": status, "message": message}


def compare(
    model: Model,
    *,
    methods: Sequence[str] | None = None,
    scenarios: Sequence[str] | None = None,
    priors: Sequence[ThetaPrior] | None = None,
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    seed: int | None = None,
    executor: Executor | None = None,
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
        Given to every random estimator, so that one call reproduces any row.
    executor : concurrent.futures.Executor, optional
        Runs the fits. The results do not depend on it.
    progressbar : bool, default True

    Returns
    -------
    Comparison
        With ``table``, ``plot()``, ``fits``, ``seed`` and ``complete``. A fit that fails is a row
        that says why. After Ctrl-C, the rows so far.
    """
    require_model(model)
    seed = resolve_seed(seed)
    if not (executor is None or hasattr(executor, "submit")):
        raise ModelError(f"executor must be a concurrent.futures.Executor, not {executor!r}.")
    arguments = _arguments(_listed("methods", methods) or list(_ESTIMATORS), settings or {}, seed)
    if priors is not None and "sample" not in arguments:
        raise ModelError("Only the method 'sample' uses priors. Add it, or leave out priors.")
    stated = _listed("priors", priors) or [model.priors["theta"], Jeffreys()]
    cells = _cells(model, _scenarios(model, _listed("scenarios", scenarios)), arguments, stated)
    if not cells:
        raise ModelError("SIMEX needs a scenario with classical error. Add another method.")

    results: dict[int, Fit | str] = {}
    with _quietly(), progress_bar("Comparing", len(cells), progressbar) as report:
        try:
            _run(cells, executor, results, report)
        except KeyboardInterrupt:
            if not results:
                raise
    comparison = Comparison(model, cells, results, seed)
    if doubtful := int((comparison.table["status"] != "ok").sum()):
        text = f"{doubtful} of {len(cells)} fits have a warning or no result: see table['message']."
        warnings.warn(text, FitWarning, stacklevel=2)
    return comparison


def _listed(name: str, values: Any) -> list[Any]:
    if values is None:
        return []
    listed = [values] if isinstance(values, str) or not isinstance(values, Iterable) else [*values]
    if not listed:
        raise ModelError(f"{name} is empty. Leave it out for the default.")
    return listed


def _arguments(methods: list[str], settings: Any, seed: int) -> dict[str, dict[str, Any]]:
    """Return each method's arguments, checking their names before anything is run."""
    if not (
        isinstance(settings, Mapping) and all(isinstance(v, Mapping) for v in settings.values())
    ):
        raise ModelError("settings must be a dict by method, such as {'sample': {'draws': 2000}}.")
    for method in (*methods, *settings):
        if not isinstance(method, str) or method not in _ESTIMATORS:
            raise ModelError(f"Unknown method {method!r}. Choose from: {', '.join(_ESTIMATORS)}.")
        if method not in methods:
            raise ModelError(f"There are settings for {method!r}, which is not among the methods.")
    arguments = {}
    for method in methods:
        _, *known = inspect.signature(_ESTIMATORS[method]).parameters
        if unknown := [name for name in settings.get(method, {}) if name not in known]:
            raise ModelError(f"{method} has no setting {unknown[0]!r}. It has: {', '.join(known)}.")
        common = {"seed": seed, "progressbar": False} if "seed" in known else {}
        arguments[method] = {**common, **settings.get(method, {})}
    return arguments


def _scenarios(model: Model, names: list[str]) -> dict[str, Model]:
    models = {name: model.scenario(name) for name in names}
    for name in () if names else SCENARIOS:
        with suppress(ModelError):  # the model lacks that kind of error
            models[name] = model.scenario(name)
    return models


def _cells(
    model: Model,
    scenarios: dict[str, Model],
    arguments: dict[str, dict[str, Any]],
    priors: list[ThetaPrior],
) -> list[_Cell]:
    cells = []
    for name, scenario in scenarios.items():
        for method, settings in arguments.items():
            repeats_unshared = method in _BLIND_TO_SHARING and f"un{name}" in scenarios
            undefined = method == "simex" and name.endswith("berkson")
            if method == "sample":
                variants = [scenario._replace(priors={"theta": prior}) for prior in priors]
                for prior, variant in {each.priors["theta"]: each for each in variants}.items():
                    cells.append(_Cell(name, method, str(prior), variant, settings))
            elif not (method == "naive" or repeats_unshared or undefined):
                cells.append(_Cell(name, method, "", scenario, settings))
    if "naive" in arguments:
        cells.append(_Cell(_NO_ERROR, "naive", "", model, arguments["naive"]))
    return cells


def _quietly() -> warnings.catch_warnings:
    """Hold back each fit's warnings, which go into the table."""
    return warnings.catch_warnings(action="ignore", category=FitWarning)


def _fit(cell: _Cell) -> Fit | str:
    """Return the cell's fit, or why there is none."""
    try:
        with _quietly():
            return _ESTIMATORS[cell.method](cell.model, **cell.settings)
    except Exception as error:
        return _reason(error)


def _collect(future: Future[Fit | str]) -> Fit | str:
    try:
        return future.result()
    except Exception as error:  # a worker died
        return _reason(error)


def _reason(error: BaseException) -> str:
    return f"{type(error).__name__}: {error}"


def _run(
    cells: list[_Cell],
    executor: Executor | None,
    results: dict[int, Fit | str],
    report: Callable[[float], None],
) -> None:
    """Fill `results` by cell number, stopping at the first fit that was interrupted."""
    futures = {executor.submit(_fit, cell): k for k, cell in enumerate(cells)} if executor else {}
    finished: Iterable[tuple[int, Fit | str]] = enumerate(map(_fit, cells))
    if executor:
        finished = ((futures[future], _collect(future)) for future in as_completed(futures))
    try:
        for k, result in finished:
            results[k] = result
            report(len(results))
            if isinstance(result, Fit) and not result.complete:
                return
    finally:
        for future in futures:
            future.cancel()
