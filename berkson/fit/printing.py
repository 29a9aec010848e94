"""A fit as text for a terminal, and as HTML for a notebook."""

import textwrap
from html import escape

import pandas as pd

from berkson.fit.headline import NOT_REACHED_FOOTNOTE, marked_limit, sign_notes, skewed_effects
from berkson.fit.record import FitRecord
from berkson.models.display import assumptions_html, outside_mathjax, remark_html
from berkson.models.specification import aligned, assumptions

_STRATUM_ROWS = ("rho[", "mu[", "sigma2[", "shared_error[")
_WIDTH = 100
_NUMBER = "{:.4g}".format
_TABLE_STYLE = {
    "float_format": _NUMBER,
    "formatters": {"ess": "{:.0f}".format, "r_hat": "{:.3f}".format},
    "na_rep": "-",
}


def shown_rows(fit: FitRecord) -> pd.DataFrame:
    """Return the rows that a printed fit shows: by default, all but those of single strata."""
    if "headline" in fit._specification:
        return fit._summary.loc[fit._specification["headline"]]
    return fit._summary[~fit._summary.index.str.startswith(_STRATUM_ROWS)]


def shown_assumptions(fit: FitRecord) -> dict[str, str]:
    """Return what the estimator assumed, under short headings."""
    if "assumptions" in fit._specification:  # not a Model's fit
        return dict(fit._specification["assumptions"])
    lines = assumptions(fit._specification, with_priors=fit.method == "sample")
    if fit.method == "naive" and "Errors" in lines:
        lines.pop("Rows", None)
        lines["Errors"] = "ignored: the doses are taken as exact"
    elif fit.method == "regression_calibration" and "pools" in fit._specification["data"]:
        lines["Errors"] += " (which calibration does not use)"
    return lines


def shown_notes(fit: FitRecord) -> list[str]:
    """Return the notes, with that on the effect's sign if an earlier release left it out."""
    if fit.method != "sample" or "kind" in fit._specification:
        return list(fit.notes)
    is_noted = any("cannot be negative" in text for text in fit.notes)
    return [*([] if is_noted else sign_notes(fit._specification)), *fit.notes]


def with_marked_limits(table: pd.DataFrame, not_reached: list[bool]) -> pd.DataFrame:
    """Return a table to print, in which these rows' lower limits are marked."""
    if not any(not_reached):
        return table
    limits = zip(table["lower"], not_reached, strict=True)
    return table.assign(lower=[marked_limit(_NUMBER(x)) if mark else x for x, mark in limits])


def _table(fit: FitRecord) -> tuple[pd.DataFrame, list[str]]:
    """Return the table as a reader should see it, and its footnotes."""
    table, footnotes = shown_rows(fit), []
    if hidden := len(fit._summary) - len(table):
        which = "" if "headline" in fit._specification else ", for the strata,"
        footnotes.append(f"({hidden} more rows{which} are in the full summary)")
    if effects := skewed_effects(fit):
        first = ["median", "lower", "upper"]
        table = table[[*first, *table.columns.drop(first)]].rename(columns={"estimate": "mean"})
        footnotes.append(
            f"The posterior of {', '.join(effects)} is skewed, so the table leads with the median: "
            "report that. The mean, which is the summary's 'estimate', follows the long tail."
        )
    not_reached = list(table.index.isin(fit._lower_not_reached()))
    if any(not_reached):
        footnotes.append(NOT_REACHED_FOOTNOTE)
    return with_marked_limits(table, not_reached), footnotes


def _heading(fit: FitRecord) -> str:
    return f"berkson Fit: {fit._title}" + ("" if fit.complete else " (INCOMPLETE)")


def as_text(fit: FitRecord) -> str:
    """Return the assumptions, the estimates, the notes and the warnings."""
    table, footnotes = _table(fit)
    lines = [_heading(fit), *aligned(shown_assumptions(fit)), "", table.to_string(**_TABLE_STYLE)]
    lines += [textwrap.fill(text, _WIDTH) for text in footnotes]
    for label, texts in (("Note", shown_notes(fit)), ("Warning", fit.warnings)):
        for text in texts:
            lines += ["", textwrap.fill(f"{label}: {text}", _WIDTH)]
    return "\n".join(lines)


def as_html(fit: FitRecord) -> str:
    """Return the same, with the warnings before the estimates."""
    table, footnotes = _table(fit)
    parts = [
        assumptions_html(_heading(fit), shown_assumptions(fit)),
        *(remark_html("Warning", text, "#cf222e") for text in fit.warnings),
        table.to_html(border=0, **_TABLE_STYLE),
        *(f"<p><small>{escape(text)}</small></p>" for text in footnotes),
        *(remark_html("Note", text, "#8c959f") for text in shown_notes(fit)),
    ]
    return outside_mathjax("".join(parts))
