"""Write a fit as one self-contained HTML page."""

import os
from typing import Any

import jinja2

from berkson.data.atomic import write_atomically
from berkson.data.errors import ModelError
from berkson.fit.derived.checks import CASES_PER, group_name, observed_cases
from berkson.fit.headline import skewed_effects
from berkson.fit.printing import shown_assumptions, shown_notes, shown_rows
from berkson.fit.result import Fit
from berkson.fit.storage.privacy import WITHHELD, shareable
from berkson.models.problem import Problem
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_rows, reported_words
from berkson.report import figures, prose
from berkson.report.methods import methods, references


def write_report(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a report that opens in any browser, with no other file and no network.

    It gives the estimate in a sentence, any warnings, the assumptions, a summary of the data,
    figures, diagnostics, and a methods paragraph with citations. Like a default save, it
    leaves out strata, groups and categories that could single out a person.

    Parameters
    ----------
    fit : Fit
        From any estimator. If it was loaded without person-level data, the table and the checks
        by dose group are left out. A fit that is not a Model's gets no figures.
    path : str or path-like
        The file, by custom ending in ``.html``. One already there is replaced in one step.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"A report needs a bk.Fit, not a {type(fit).__name__}.")
    whole = fit
    fit = shareable(whole)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("berkson.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["count"] = "{:,.0f}".format
    assumptions, spec = shown_assumptions(fit), fit._specification
    page = environment.get_template("page.html").render(
        fit=fit,
        data=spec.get("data", {}),
        data_line=assumptions.pop("Data", ""),
        assumptions=assumptions,
        estimates=_estimates(fit),
        notes=shown_notes(fit),
        summary=fit.summary(),
        methods=methods(fit),
        references=references(fit),
        **(
            {"title": fit._title[:1].upper() + fit._title[1:]}
            if "kind" in spec
            else _dose_response(fit, whole)
        ),
    )
    write_atomically(path, page.encode())


def _estimates(fit: Fit) -> list[list[str]]:
    """Return the headings and then the rows of the table of estimates."""
    table = shown_rows(fit)
    numbers = table[["estimate", "sd", "median"]].map(prose.number)
    intervals = [prose.interval(fit, row) for row in table.index]
    columns = {
        "Estimate": numbers["estimate"],
        "SD" if "ess" in table else "Standard error": numbers["sd"],
        "95% interval": intervals,
    }
    if skewed_effects(fit):
        columns = {
            "Median": numbers["median"],
            "95% interval": intervals,
            "Mean": numbers["estimate"],
            "SD": numbers["sd"],
        }
    return [["Parameter", *columns], *map(list, zip(table.index, *columns.values(), strict=True))]


def _dose_response(fit: Fit, whole: Fit) -> dict[str, Any]:
    """Return the parts that only the fit of a Model has. Figures need it with nothing withheld."""
    spec = fit._specification
    noun = RESPONSES[spec["response"]].noun.capitalize()
    by_stratum = spec["data"].get("strata", 1) > 1 and not spec.get(WITHHELD, {}).get("labels")
    return {
        "title": f"{noun} response of {prose.outcome_name(fit)}",
        "finding": prose.finding(fit),
        "evidence": prose.evidence(fit),
        "legend": prose.legend(fit),
        "explanation": prose.explanation(fit),
        "effects": {row: prose.symbol(row) for row in effect_rows(spec)},
        "by_dose": fit._problem and _by_dose(fit._problem, reported_words(spec)),
        "result_figures": figures.result_figures(whole),
        "diagnostic_figures": figures.diagnostic_figures(whole, by_stratum),
    }


def _by_dose(problem: Problem, heading: str) -> list[list[str]]:
    """Return the headings and then the rows of a table of the outcome by exposure."""
    table = observed_cases(problem, "dose")[1]
    unit, observed = str(table.columns[0]), table["observed"]
    columns = {
        heading: list(map(group_name, table.index)),
        unit.replace("_", "-"): table[unit].map("{:,.0f}".format),
    }
    if problem.outcome.additive:
        columns["mean outcome"] = observed.map("{:.4g}".format)
    else:
        columns["cases"] = observed.map("{:,.0f}".format)
    # Matching fixes the share of cases, and follow-up differs in length.
    if problem.outcome.groups is None and not problem.outcome.additive:
        per, words = CASES_PER[unit]
        columns[f"cases per {words}"] = (per * observed / table[unit]).map(prose.number)
    return [
        [name.capitalize() for name in columns],
        *map(list, zip(*columns.values(), strict=True)),
    ]
