"""Add classical noise, refit and repeat: the robustness check in section 5.3 of Li et al."""

import os
from collections.abc import Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.model import Model, problem_of
from berkson.models.options import number, whole_number
from berkson.models.specification import assumptions, specification
from berkson.models.variants import with_exposure, with_priors
from berkson.studies import performance
from berkson.studies.analyses import (
    Analysis,
    method_settings,
    refuse_fixed_seeds,
    require_theta_and_dose,
    theta_row,
)
from berkson.studies.result import StudyResult, counts, figure_title, plus_minus, troubles
from berkson.studies.runner import Runner, Task, replicate

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_AVERAGED = ["estimate", "median", "lower", "upper"]
_ORIGINAL = "original"


class RemeasurementCheck(StudyResult):
    """The result of `remeasurement_check`.

    Attributes
    ----------
    table : pandas.DataFrame
        Two rows, whose ``doses`` are ``"original"`` and ``"remeasured"``: the ``classical_share``
        at its midpoint, the averages over fits of theta's ``estimate``, ``median``, ``lower`` and
        ``upper``, a column ``*_mcse`` of Monte Carlo standard errors for each, and counts of
        ``fits`` with a result, ``doubtful`` ones among them, and ``failed`` ones.
    replicates : pandas.DataFrame
        One row for each fit to remeasured doses, with its ``status`` and ``message``.
    seed : int
    complete : bool
        False if the study was interrupted.
    """

    _title = "remeasurement check: theta with 95% intervals"

    def __init__(
        self, model: Model, added: float, original: pd.DataFrame, rows: pd.DataFrame, seed: int
    ) -> None:
        self.replicates, self._original = rows, original
        self._specification = specification(problem_of(model))
        share = _midpoint_share(model)
        table = [
            {"doses": _ORIGINAL, "classical_share": share, **_averages(original)},
            {
                "doses": "remeasured",
                "classical_share": _raised_share(share, added * share),
                **_averages(rows),
            },
        ]
        words = assumptions(self._specification, with_priors=False)
        super().__init__(pd.DataFrame(table), pd.concat([original, rows]), seed, words)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each refit's estimate and interval against the original's, and return the axes."""
        from berkson.plots.canvas import effect_label
        from berkson.plots.studies import remeasured_intervals

        ax = remeasured_intervals(
            self.table, self.replicates, effect_label(self._specification), ax
        )
        ax.set_title(figure_title(self._specification), loc="left", size="medium")
        return ax

    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        table = self.table.set_index("doses")
        shown = table[["classical_share", "fits"]].assign(
            **{name: plus_minus(table, name) for name in _AVERAGED}
        )
        remark = (
            "The remeasured row averages over the fits, ± one Monte Carlo standard error. A shift "
            "that is large beside the interval casts doubt on the normal model of log dose."
        )
        original = [f"The original fit: {text}" for text in self._original["message"] if text]
        return shown, [remark, *original, *troubles(self.replicates, "are left out")]


def _averages(rows: pd.DataFrame) -> dict[str, Any]:
    fitted = rows[rows["status"].isin(["ok", "warning"])]
    found: dict[str, float] = {}
    for name in _AVERAGED:
        found |= performance.mean(name, fitted[name].to_numpy())
    return {**found, **counts(rows)}


def remeasurement_check(
    model: Model,
    *,
    added: float = 2.0,
    method: str = "sample",
    settings: Mapping[str, Mapping[str, Any]] | None = None,
    replicates: int = 200,
    seed: int | None = None,
    cores: int | None = None,
    executor: Any = None,
    checkpoint: str | os.PathLike[str] | None = None,
    progressbar: bool = True,
) -> RemeasurementCheck:
    """Add classical noise to the doses, tell the model so, refit, and repeat.

    If log dose is normal within strata, as the correction for classical error assumes, theta is
    estimated less precisely but does not drift.

    Parameters
    ----------
    model : Model
        Of a `ReconstructedDose` with a classical share above 0, and with a single theta.
    added : float, default 2
        The noise's variance, as a multiple of each person's classical error variance at the
        midpoint of the classical share. The default is that of Li et al.
    method : str, default "sample"
        The estimator, by function name.
    settings : dict, optional
        As for `simulation_study`.
    replicates : int, default 200
    seed, cores, executor, checkpoint, progressbar
        As for `compare`. A checkpoint can be resumed with more replicates.

    Returns
    -------
    RemeasurementCheck
        With ``table``, ``plot()``, ``replicates``, ``seed`` and ``complete``.
    """
    problem = problem_of(model)
    require_theta_and_dose(problem, "The remeasurement check")
    if not problem.measured.has_classical_error:
        raise ModelError(
            "The remeasurement check multiplies the classical error, and this model has none. "
            "Give a classical_share above 0 and GSDs above 1."
        )
    added = number("added", added, 0, open_=True)
    arguments = method_settings([method], settings)
    refuse_fixed_seeds(arguments)
    analysis = Analysis(method, arguments[method])
    analysis.require_defined(model)
    numbers = range(whole_number("replicates", replicates, 1))
    description = {
        "kind": "remeasurement_check",
        "model": specification(problem),
        "added": added,
        "analysis": analysis.description(),
    }
    runner = Runner(description, seed, cores, executor, checkpoint, progressbar)
    refit = partial(_refit, model, added, analysis)
    tasks: dict[str, Task] = {
        _ORIGINAL: partial(analysis.fit_theta, model, runner.seed, brief=False),
        **{str(r): partial(replicate, refit, runner.seed, r) for r in numbers},
    }
    outcomes = runner.run("Refitting", tasks, long_fits=method == "mcem")
    original = pd.DataFrame([theta_row(outcomes.get(_ORIGINAL))])
    rows = pd.DataFrame([{"replicate": r, **theta_row(outcomes.get(str(r)))} for r in numbers])
    study = RemeasurementCheck(model, added, original, rows, runner.seed)
    study._warn("the printed result, and replicates")
    return study


def remeasured(model: Model, added: float, rng: np.random.Generator) -> Model:
    """Return the model with noisier doses, the same Berkson variances, and the same priors."""
    measured = doses_of(problem_of(model))
    doses = measured.arrays
    name = model.exposure.dose
    extra = added * _midpoint_share(model)  # as a fraction of the total error variance
    log_dose = rng.normal(doses.log_dose, doses.log_gsd * extra**0.5)
    gsd = np.exp(doses.log_gsd * (1 + extra) ** 0.5)
    return with_exposure(
        with_priors(model, model.priors),  # the defaults would follow the noise
        {
            "dose": (f"{name} remeasured", measured.for_everyone(np.exp(log_dose), 0.0)),
            "gsd": (f"GSD of {name} remeasured", measured.for_everyone(gsd, 1.0)),
        },
        classical_share=tuple(_raised_share(g, extra) for g in (doses.share_low, doses.share_high)),
        dose_is="geometric_mean",
    )


def _midpoint_share(model: Model) -> float:
    return doses_of(problem_of(model)).arrays.at_midpoints().share_low


def _raised_share(share: float, extra: float) -> float:
    return (share + extra) / (1 + extra)


def _refit(
    model: Model, added: float, analysis: Analysis, rng: np.random.Generator, seed: int, cores: int
) -> dict[str, Any]:
    return analysis.fit_theta(remeasured(model, added, rng), seed, cores)
