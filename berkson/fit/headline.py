"""What a result leads with, and how its limits read: wherever it is shown."""

import pandas as pd

from berkson.fit.record import FitRecord
from berkson.models.exposures.base import Spec
from berkson.models.priors.distributions import POSITIVE_PRIORS, prior_from_fields
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_rows, is_additive, kind_of

# Of the 95% interval's length: a tenth of a normal SD. The SD itself would follow the long tail.
_SKEW = 0.025

NOT_REACHED_FOOTNOTE = (
    "* Lower limit not reached: this is only the least value that the parameter can take, and the "
    "data do not exclude it."
)


def skewed(table: pd.DataFrame) -> pd.Series:
    """Say in which rows of a posterior's summary the mean is far from the median."""
    return (table["estimate"] - table["median"]).abs() > _SKEW * (table["upper"] - table["lower"])


def skewed_effects(fit: FitRecord) -> list[str]:
    """Return the effects whose posterior is skewed. A fit that has any leads with its medians."""
    if fit.method != "sample" or "kind" in fit._specification:
        return []
    rows = fit._summary.loc[effect_rows(fit._specification)]
    return list(rows.index[skewed(rows)])


def median_rows(table: pd.DataFrame) -> pd.Series:
    """Say which rows of a table of fits lead with the median: every posterior's, or none.

    A posterior is known by its ``method``, or else by its ``ess``.
    """
    posterior = pd.Series(False, table.index)
    if "median" not in table:
        return posterior
    if "method" in table:
        posterior = table["method"] == "sample"
    elif "ess" in table:
        posterior = table["ess"].notna()
    numbers = table.loc[posterior, ["estimate", "median", "lower", "upper"]].astype(float)
    return posterior & skewed(numbers).any()


def leading_values(table: pd.DataFrame) -> pd.Series:
    """Return the number that each row of a table of fits leads with."""
    medians = median_rows(table)
    return table["estimate"].mask(medians, table["median"]) if medians.any() else table["estimate"]


def marked_limit(text: str) -> str:
    """Mark a lower limit that was not reached, for `NOT_REACHED_FOOTNOTE`."""
    return "0*" if float(text) == 0 else f"< {text}*"


def may_be_negative(spec: Spec, *, with_priors: bool) -> bool:
    """Say whether the model, and its prior if that is used, allow the effect to be below 0."""
    prior = prior_from_fields(spec["priors"][RESPONSES[spec["response"]].effect])
    if with_priors and isinstance(prior, POSITIVE_PRIORS):
        return False
    return is_additive(spec) or kind_of(spec)._bounded


def sign_notes(spec: Spec) -> list[str]:
    """Say why a posterior interval cannot contain 0, if it cannot."""
    if may_be_negative(spec, with_priors=True):
        return []
    cause = "true dose has no upper bound, so a negative value would make some risks negative"
    if may_be_negative(spec, with_priors=False):
        cause = "its prior allows only positive values"
    return [
        f"In this model {RESPONSES[spec['response']].effect} cannot be negative: {cause}. Every "
        "draw is above 0, so the interval cannot contain 0 even if there is no effect at all. Its "
        "lower limit is not by itself evidence of an effect."
    ]
