"""A model's assumptions as plain data, and in words."""

from collections.abc import Mapping
from typing import Any

from berkson.models.display import dropped_words
from berkson.models.exposures import exposure_kind
from berkson.models.exposures.base import Exposure, Spec
from berkson.models.families import FAMILIES
from berkson.models.format1 import has_short_layout
from berkson.models.priors.distributions import prior_fields, prior_from_fields
from berkson.models.problem import Problem
from berkson.models.responses import RESPONSES


def specification(problem: Problem) -> dict[str, Any]:
    """Return everything that the model assumes, in JSON's types and without person-level data."""
    measured = problem.measured
    extra: dict[str, Any] = {}
    if not has_short_layout(problem):
        extra = {
            "outcome": dict(problem.arguments),
            "modifiers": problem.modifiers,
            "effects": problem.predictor.effect_rows,
        }
    elif problem.arguments:
        extra = {"outcome": dict(problem.arguments)}
    if problem.further:
        extra["further"] = [
            {"exposure": _stated(each.exposure), "data": each.measured.counts()}
            for each in problem.further
        ]
    return {
        "formula": problem.formula,
        "family": problem.family,
        "response": problem.response,
        **extra,
        "scenario": problem.scenario,
        "exposure": _stated(problem.exposure),
        **measured.specification(),
        "priors": {name: prior_fields(prior) for name, prior in problem.priors.items()},
        "reading": dict(problem.reading),
        "data": {
            **problem.outcome.counts(),
            **measured.counts(),
            "dropped_rows": problem.dropped.rows,
            "missing_by_column": dict(problem.dropped.by_column),
            "sha256": problem.data_hash,
            "synthetic": bool(problem.data.attrs.get("synthetic", False)),
        },
    }


def _stated(exposure: Exposure) -> dict[str, Any]:
    return {"kind": type(exposure).__name__, **exposure._arguments()}


def kind_of(spec: Spec) -> type[Exposure]:
    """Return the class of the exposure, or that of an entry in "further"."""
    return exposure_kind(spec["exposure"]["kind"])


def effect_rows(spec: Spec) -> list[str]:
    """Return the rows of a summary that hold the exposure's effect: theta or the slope."""
    return list(spec.get("effects", ["theta"]))


def is_additive(spec: Spec) -> bool:
    """Say whether the exposure's terms are added to eta, so that it may have either sign."""
    return FAMILIES[spec["family"]].additive or RESPONSES[spec["response"]].log_linear


def has_baseline(spec: Spec) -> bool:
    """Say whether the fit estimates the risk at no exposure."""
    sampled = spec.get("outcome", {}).get("design") == "case-control"
    return FAMILIES[spec["family"]].risk is not None and not sampled


def outcome_categories(spec: Spec) -> tuple[str, ...]:
    """Return a multinomial outcome's categories, but for the reference."""
    return tuple(spec["data"].get("by_category", ()))[1:]


def exposure_name(spec: Spec) -> str:
    """Return what the exposure is called."""
    return kind_of(spec)._restore(spec)._name


def reported_words(spec: Spec) -> str:
    """Say what an analysis that ignores error takes for the exposure."""
    return kind_of(spec)._reported


def effect_words(spec: Spec) -> str:
    """Say what theta or the slope is, per unit of exposure."""
    family = FAMILIES[spec["family"]]
    curved = RESPONSES[spec["response"]].theta2_power
    if family.additive:
        words = "change in the mean"
    else:
        words = f"log {family.contrast}" if is_additive(spec) else "excess relative risk"
    return f"low-dose {words}" if curved else words


def response_words(spec: Spec) -> str:
    """Say how the true exposure acts on the outcome."""
    family, response = FAMILIES[spec["family"]], RESPONSES[spec["response"]]
    excess = response.words
    if modifiers := spec.get("modifiers"):
        excess = response.modified_words(f"modifier * [{modifiers.lstrip('~ ')}]")
    if family.additive:
        return f"{family.measure} raised by {excess}"
    relative_risk = f"exp({excess})" if response.log_linear else f"1 + {excess}"
    return f"{family.measure} multiplied by {relative_risk}"


def assumptions(spec: Spec, *, with_priors: bool = True) -> dict[str, str]:
    """Put a specification into words, under short headings."""
    data, family = spec["data"], FAMILIES[spec["family"]]
    exposure = kind_of(spec)
    counts = [*family.count_words(data), *exposure._count_words(data), dropped_words(data)]
    case = spec["reading"]["case"]
    outcome = [
        spec["formula"] + ("" if case is None else f" (cases are coded {case})"),
        family.words(spec.get("outcome", {})),
        f"{design} study" if (design := spec.get("outcome", {}).get("design")) else "",
        response_words(spec),
    ]
    lines = {
        "Data": ("SYNTHETIC: " if data["synthetic"] else "") + ", ".join(counts),
        "Outcome": "; ".join(filter(None, outcome)),
        **exposure._words(spec),
    }
    for number, each in enumerate(spec.get("further", ()), 2):
        kind = kind_of(each)
        parts = [*kind._words(each).values(), *kind._count_words(each["data"])]
        lines[f"Exposure {number}"] = "; ".join(parts)
    if "further" in spec:
        lines["Jointly"] = (
            "exposures after the first enter linearly; each normal exposure model also has the "
            "true values of earlier and of Berkson exposures; their errors are independent"
        )
    if family.grouped and "Errors" in lines:
        lines["Rows"] = (
            "each error belongs to the whole row, so everyone in a cell has one true exposure; "
            "errors of single people would average out instead"
        )
    if with_priors:
        names_by_prior: dict[str, list[str]] = {}
        for name, stated in spec["priors"].items():
            names_by_prior.setdefault(str(prior_from_fields(stated)), []).append(name)
        lines["Priors"] = "; ".join(
            f"{', '.join(names)} ~ {prior}" for prior, names in names_by_prior.items()
        )
    return lines


def describe(spec: Spec, *, with_priors: bool = True) -> list[str]:
    """Return the assumptions as aligned lines of text."""
    return aligned(assumptions(spec, with_priors=with_priors))


def aligned(lines: Mapping[str, str]) -> list[str]:
    """Put each heading and its text on a line."""
    width = max(7, *map(len, lines)) + 2
    return [f"  {heading + ':':<{width}}{text}" for heading, text in lines.items()]
