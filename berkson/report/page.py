"""Write a fit as one self-contained HTML page."""

import os

import jinja2

from berkson.data.errors import ModelError
from berkson.fit.checks import observed_cases
from berkson.fit.result import Fit
from berkson.fit.storage_atomic import write_atomically
from berkson.report import figures, prose


def write_report(fit: Fit, path: str | os.PathLike[str]) -> None:
    """Write a report that opens in any browser, with no other file and no network.

    It gives the estimate in a sentence, any warnings, the assumptions, a summary of the data,
    figures, diagnostics, and a methods paragraph with citations. It holds no person's row, but
    does show the cases in each stratum, however small.

    Parameters
    ----------
    fit : Fit
        From any estimator. If it was loaded without person-level data, the table and the checks
        by dose group are left out.
    path : str or path-like
        The file, by custom ending in ``.html``. One already there is replaced in one step.

    Raises
    ------
    DataError
        If the file cannot be written.
    """
    if not isinstance(fit, Fit):
        raise ModelError(f"A report needs a bk.Fit, not a {type(fit).__name__}.")
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("berkson.report", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": prose.number, "count": "{:,.0f}".format}
    assumptions = fit._assumptions()
    page = environment.get_template("page.html").render(
        fit=fit,
        prose=prose,
        data=fit.specification["data"],
        data_line=assumptions.pop("Data"),
        assumptions=assumptions,
        estimates=fit._headline(),
        summary=fit.summary(),
        by_dose=None if fit._model is None else observed_cases(fit._model, "dose")[1],
        result_figures=figures.result_figures(fit),
        diagnostic_figures=figures.diagnostic_figures(fit),
    )
    write_atomically(path, page.encode())
