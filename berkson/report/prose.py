"""A fit in sentences, for a reader who does not use Python."""

import math

from berkson.fit.headline import may_be_negative, skewed_effects
from berkson.fit.result import Fit
from berkson.models.families import FAMILIES
from berkson.models.responses import RESPONSES
from berkson.models.specification import (
    effect_rows,
    effect_words,
    exposure_name,
    kind_of,
    outcome_categories,
)


def number(value: float) -> str:
    """Write a number to three significant digits."""
    if math.isnan(value):
        return "none"
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{value:#.3g}" if value else "0"


def outcome_name(fit: Fit) -> str:
    """Return the outcome as the formula names it."""
    return fit._specification["formula"].split("~")[0].strip().strip("`")


def symbol(row: str) -> str:
    """Return a parameter as prose writes it."""
    return "the slope" if row == "slope" else row.replace("theta2", "θ₂").replace("theta", "θ")


def finding(fit: Fit) -> str:
    """State each effect's estimate and interval."""
    spec = fit._specification
    sentences = []
    outcomes = [
        f"{outcome_name(fit)} {name} against {spec['data']['reference']}"
        for name in outcome_categories(spec)
    ]
    where = ", where the modifiers are 0," if spec.get("modifiers") else ""
    per = RESPONSES[spec["response"]].per.format(exposure_name(spec))
    for row, outcome in zip(effect_rows(spec), outcomes or [outcome_name(fit)], strict=True):
        estimate, median = map(number, fit._summary.loc[row, ["estimate", "median"]])
        detail = f"95% confidence interval {interval(fit, row)}"
        if skewed_effects(fit):
            credible = f"95% credible interval {interval(fit, row)}"
            estimate, detail = median, f"posterior median; {credible}; mean {estimate}"
        elif fit.method == "sample":
            detail = f"posterior mean; median {median}, 95% credible interval {interval(fit, row)}"
        sentences.append(
            f"The {effect_words(spec)} of {outcome}{where} is estimated at {estimate} per unit of "
            f"{per} ({detail})."
        )
        if math.isinf(fit._summary.loc[row, "sd"]) and fit.warnings:
            sentences.append("That estimate has no standard error: read the warnings before use.")
    if skewed_effects(fit):
        sentences.append("The median is given first because the posterior is skewed.")
    return " ".join(sentences)


def interval(fit: Fit, row: str) -> str:
    """Write a row's 95% limits."""
    lower, upper = map(number, fit._summary.loc[row, ["lower", "upper"]])
    if row in fit._lower_not_reached():
        return f"up to {upper}; lower limit not reached at {lower}, the least possible value"
    return f"{lower} to {upper}"


def evidence(fit: Fit) -> str:
    """Say what the fit can tell about there being no effect."""
    if test := fit.trace.children.get("test_of_no_effect"):
        sides = "two" if "sides" in test and test["sides"] == 2 else "one"
        return (
            f"A {sides}-sided likelihood-ratio test of no effect gives "
            f"p = {test['p_value'].item():.2g}."
        )
    signed = may_be_negative(fit._specification, with_priors=fit.method == "sample")
    if signed or fit.settings.get("interval") == "corrected":
        return ""
    return (
        "The model does not allow a negative effect, so a lower limit above 0 is not by itself a "
        "test of whether there is one."
    )


def explanation(fit: Fit) -> str:
    """Say what the model's kind of error does, if the fit allows for it."""
    spec = fit._specification
    return "" if fit.method == "naive" else kind_of(spec)._explanation(spec)


def legend(fit: Fit) -> str:
    """Say what the rows of the table of estimates are."""
    spec = fit._specification
    family, response = FAMILIES[spec["family"]], RESPONSES[spec["response"]]
    per = response.per.format(response.noun)
    sentences = [f"{response.title} is the {effect_words(spec)} per unit of {per}."]
    if response.theta2_power:
        sentences.append("Theta2 (θ₂) bends the response.")
    if spec.get("modifiers"):
        sentences.append(f"A modifier's coefficient is {response.modification}.")
    scale = "the outcome" if family.additive else f"log {family.measure}"
    which = "Covariates" if family.risk is None else "The intercept and covariates"
    return " ".join([*sentences, f"{which} are on the scale of {scale}."])
