"""Compare numbers of sources and patterns of zeros."""

import warnings
from collections.abc import Mapping

import numpy as np
import pandas as pd

from berkson.data.columns import listed
from berkson.data.errors import ModelError
from berkson.fit.result import Fit, FitWarning

# The standard error of a very small difference is itself unreliable.
_NEGLIGIBLE_DIFFERENCE, _STANDARD_ERRORS = 4.0, 2.0
_LARGEST_PARETO_K = 0.7


def compare_sources(fits: Mapping[str, Fit]) -> pd.DataFrame:
    """Compare receptor models of the same data by how well each predicts a day left out.

    The likelihood has the contributions integrated out. A needless source costs little predictive
    accuracy, so the choice falls on the fewest sources that predict about as well as the best.

    Parameters
    ----------
    fits : dict
        Fits of `ReceptorModel`, by a name of your choice.

    Returns
    -------
    pandas.DataFrame
        One row a fit, the best predictor first: ``sources``, ``parameters``, ``elpd`` (the expected
        log predictive density), its ``difference`` from the best and that difference's ``se``,
        ``unreliable_days`` (with Pareto k above 0.7), ``warnings`` (how many the fit has) and
        ``chosen``. About as well means within 4, or within two standard errors.

    Warns
    -----
    FitWarning
        If the chosen fit has warnings, or days on which the approximation fails.
    """
    if not isinstance(fits, Mapping) or len(fits) < 2:
        raise ModelError("Give a dict of at least two fits, such as {'three': fit3, 'four': fit4}.")
    for name, fit in fits.items():
        if not isinstance(fit, Fit) or fit._specification.get("kind") != "ReceptorModel":
            raise ModelError(f"{name!r} is not a fit of a bk.ReceptorModel. Fit it by bk.sample.")
        if "leave_one_out" not in fit.trace.children:
            raise ModelError(f"The fit {name!r} has too few draws to compare. Run it for longer.")
    specs = [fit._specification for fit in fits.values()]
    data = [(spec["data"]["sha256"], spec["family"]) for spec in specs]
    for name, own in zip(fits, data, strict=True):
        if own != data[0]:
            raise ModelError(
                f"The fits {listed([next(iter(fits)), name])} cannot be compared. They need the "
                "same days, species, outcome and family."
            )
    groups = [fit.trace["leave_one_out"] for fit in fits.values()]
    daily = np.array([group["elpd"].to_numpy() for group in groups])
    gaps = daily - daily[daily.sum(axis=1).argmax()]
    table = pd.DataFrame(
        {
            "sources": [len(spec["zeros"]) for spec in specs],
            "parameters": [spec["parameters"] for spec in specs],
            "elpd": daily.sum(axis=1),
            "difference": gaps.sum(axis=1),
            "se": gaps.std(axis=1, ddof=1) * np.sqrt(gaps.shape[1]),
            "unreliable_days": [int((g["pareto_k"] > _LARGEST_PARETO_K).sum()) for g in groups],
            "warnings": [len(fit.warnings) for fit in fits.values()],
        },
        pd.Index(list(fits), tupleize_cols=False),
    ).sort_values("elpd", ascending=False)
    allowed = np.maximum(_NEGLIGIBLE_DIFFERENCE, _STANDARD_ERRORS * table["se"])
    position = int(np.where(-table["difference"] <= allowed, table["sources"], np.inf).argmin())
    table["chosen"] = np.arange(len(table)) == position
    name, chosen = table.index[position], table.iloc[position]
    if chosen["warnings"]:
        text = f"The chosen fit, {name!r}, has warnings. Settle them before relying on the choice."
        warnings.warn(text, FitWarning, stacklevel=2)
    if chosen["unreliable_days"]:
        text = (
            f"The chosen fit, {name!r}, depends so much on {chosen['unreliable_days']} of the days "
            "that its elpd is too high. Look for outliers in trace['leave_one_out']['pareto_k']."
        )
        warnings.warn(text, FitWarning, stacklevel=2)
    return table
