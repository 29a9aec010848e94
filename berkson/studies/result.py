"""What the results of all studies share: their table, and how they print."""

import textwrap
import warnings
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from html import escape
from typing import TYPE_CHECKING, Any

import pandas as pd

from berkson.fit.headline import NOT_REACHED_FOOTNOTE, leading_values, median_rows
from berkson.fit.printing import with_marked_limits
from berkson.fit.result import Fit, FitWarning
from berkson.fit.storage.privacy import WITHHELD
from berkson.models.display import assumptions_html, outside_mathjax
from berkson.models.model import Model, problem_of
from berkson.models.responses import RESPONSES
from berkson.models.specification import aligned, is_additive, specification
from berkson.studies.runner import Outcome

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STYLE: dict[str, Any] = {"float_format": "{:.4g}".format, "na_rep": "-"}
_MOST_REASONS = 3


class StudyResult(ABC):
    """A table, and the fits behind it as rows with a ``status`` and a ``message``."""

    _title: str

    def __init__(
        self, table: pd.DataFrame, rows: pd.DataFrame, seed: int, assumptions: Mapping[str, str]
    ) -> None:
        self.table, self.seed = table, seed
        self.complete = not (rows["status"] == "not run").any()
        self._rows, self._assumptions = rows, dict(assumptions)

    @abstractmethod
    def _shown(self) -> tuple[pd.DataFrame, list[str]]:
        """Return the table as a reader should see it, and the paragraphs that follow it."""

    def _heading(self) -> str:
        return f"berkson {self._title}, seed {self.seed}{'' if self.complete else ' (INCOMPLETE)'}"

    def __repr__(self) -> str:
        table, remarks = self._shown()
        head = "\n".join([self._heading(), *aligned(self._assumptions)])
        parts = [head, table.to_string(**_STYLE)]
        return "\n\n".join([*parts, *(textwrap.fill(text, 100) for text in remarks)])

    def _repr_html_(self) -> str:
        table, remarks = self._shown()
        parts = [
            assumptions_html(self._heading(), self._assumptions),
            table.to_html(border=0, **_STYLE),
            *(f"<p>{escape(text)}</p>" for text in remarks),
        ]
        return outside_mathjax("".join(parts))

    def _warn(self, place: str) -> None:
        """Warn once, where the user called the study, of all the fits that are not sound."""
        if unsound := int((self._rows["status"] != "ok").sum()):
            text = (
                f"{unsound:,} of {len(self._rows):,} fits have a warning or no result: "
                f"see {place}['message']."
            )
            warnings.warn(text, FitWarning, stacklevel=3)


def limits_not_reached(table: pd.DataFrame, fits: Iterable[Fit | None]) -> list[bool]:
    """Say whether each row of a table of effects has its floor for a lower limit, given its fit."""
    effects = table.get("effect", ["theta"] * len(table))
    return [
        fit is not None and effect in fit._lower_not_reached()
        for effect, fit in zip(effects, fits, strict=True)
    ]


def with_footnotes(
    table: pd.DataFrame, index: pd.Index, not_reached: list[bool]
) -> tuple[pd.DataFrame, list[str]]:
    """Lay out one row a fit, with how to read it and a numbered note for each distinct message."""
    bayesian, notes = table["method"] == "sample", []
    if median_rows(table).any():
        shown = table[["lower", "upper"]].assign(mean=table["estimate"].where(bayesian))
        shown.insert(0, "median" if bayesian.all() else "estimate/median", leading_values(table))
        notes.append(
            "Bayesian rows lead with the posterior median, as a posterior is skewed. The table's "
            "column 'estimate' holds the means."
        )
    else:
        shown = table[["estimate", "median", "lower", "upper"]].assign(
            median=table["median"].where(bayesian)
        )
        notes += ["Bayesian estimates are posterior means."] if bayesian.any() else []
    shown = with_marked_limits(shown, not_reached)
    notes += [NOT_REACHED_FOOTNOTE] if any(not_reached) else []
    numbers = {text: k for k, text in enumerate(filter(None, table["message"].unique()), 1)}
    if numbers:
        shown["see"] = [f"[{numbers[text]}]" if text else "" for text in table["message"]]
    return shown.set_axis(index), [*notes, *(f"[{k}] {text}" for text, k in numbers.items())]


def counts(rows: pd.DataFrame) -> dict[str, int]:
    """Count the fits that gave a result, those among them with a warning, and the failures."""
    status = rows["status"]
    return {
        "fits": int(status.isin(["ok", "warning"]).sum()),
        "doubtful": int((status == "warning").sum()),
        "failed": int((status == "failed").sum()),
    }


def troubles(rows: pd.DataFrame, treatment_of_failures: str) -> list[str]:
    """Say how many replicates are not sound, and why."""
    status, total, found = rows["status"], len(rows), []
    if missing := int((status == "not run").sum()):
        found.append(f"The study was interrupted: {missing:,} of {total:,} fits were not run.")
    if len(failed := rows["message"][status == "failed"]):
        reasons = failed.value_counts().head(_MOST_REASONS)
        found.append(
            f"{len(failed):,} of {total:,} fits failed, and {treatment_of_failures}. "
            + " ".join(f"({count:,}) {reason}" for reason, count in reasons.items())
        )
    if len(doubtful := rows["message"][status == "warning"]):
        found.append(
            f"{len(doubtful):,} of {total:,} fits have a warning, and are included. "
            f"The first: {doubtful.iloc[0]}"
        )
    return found


def plus_minus(table: pd.DataFrame, name: str) -> list[str]:
    """Write a column with its Monte Carlo error."""
    return [
        _rounded(value, 3) + ("" if pd.isna(error) else f" ± {_rounded(error, 2)}")
        for value, error in zip(table[name], table[f"{name}_mcse"], strict=True)
    ]


def _rounded(value: float, digits: int) -> str:
    return "-" if pd.isna(value) else f"{float(f'{value:.{digits}g}'):g}"


def fit_or_none(outcome: Outcome | None, model: Model) -> Fit | None:
    """Return a task's Fit, with the model that a checkpoint does not store."""
    if not isinstance(outcome, Fit):
        return None
    if WITHHELD not in outcome.trace.attrs:  # else it lacks draws that the model would need
        outcome._problem = problem_of(model)
        outcome._specification = specification(outcome._problem)
    return outcome


def effects_title(spec: Mapping[str, Any]) -> str:
    """Say what a table of effects holds."""
    where = ", where the modifiers are 0," if spec.get("modifiers") else ""
    return f"{RESPONSES[spec['response']].effect}{where} with 95% intervals"


def with_effects(labels: Iterable[str], table: pd.DataFrame) -> list[str]:
    """Add each row's effect to its label, if there are several."""
    if "effect" not in table or table["effect"].nunique() == 1:
        return list(labels)
    return [f"{label}: {effect}" for label, effect in zip(labels, table["effect"], strict=True)]


def effects_forest(
    table: pd.DataFrame, spec: Mapping[str, Any], not_reached: list[bool], **options: Any
) -> "Axes":
    """Draw a table of effects, which has a column ``label``."""
    from berkson.plots import forest
    from berkson.plots.canvas import effect_label
    from berkson.plots.intervals import NOT_REACHED

    table = table.assign(**{NOT_REACHED: not_reached})
    log = False if is_additive(spec) else None
    ax = forest(table, label="label", log=log, xlabel=effect_label(spec), **options)
    ax.set_title(figure_title(spec), loc="left", size="medium")
    return ax


def figure_title(spec: Mapping[str, Any]) -> str:
    """Give the formula, and say if the data are synthetic."""
    from berkson.plots.canvas import literal

    return literal(spec["formula"]) + (" (synthetic data)" if spec["data"]["synthetic"] else "")
