"""Bind a model's statement to a table, checking that its parts make sense together."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.columns import column
from berkson.data.errors import DataError, ModelError
from berkson.data.file_rows import row_names
from berkson.models.exposures import joint
from berkson.models.exposures.base import Exposure, Measured, ReadContext, Study
from berkson.models.families import FAMILIES, column_arguments
from berkson.models.families.base import Family
from berkson.models.formula.design import (
    Terms,
    conditional_terms,
    evaluate_terms,
    refuse_collinear,
    within_groups,
)
from berkson.models.formula.parse import parse_formula, parse_terms
from berkson.models.missing_rows import Dropped, complete_rows
from berkson.models.predictor import Predictor
from berkson.models.priors.defaults import complete_priors
from berkson.models.priors.distributions import Prior
from berkson.models.problem import Observed, Problem, doses_at_risk
from berkson.models.responses import RESPONSES


def observe(
    formula: str,
    data: pd.DataFrame,
    exposures: Sequence[Exposure],
    family: str,
    response: str | None,
    modifiers: str | None,
    arguments: Mapping[str, Any],
    reading: Mapping[str, Any],
) -> Observed:
    """Drop incomplete rows if asked to, and read the outcome and the covariates."""
    columns = column_arguments(family, arguments)
    kind = FAMILIES[family]
    response = choose_response(response, kind, exposures[0])
    outcome_name, parsed = parse_formula(formula, data)
    columns = {"outcome": outcome_name, **columns}
    texts = [*(text for each in exposures for text in each._formulas), modifiers]
    formulas = [parsed, *(parse_terms(text, data) for text in texts if text is not None)]

    names = row_names(data)
    kept, dropped = None, Dropped(0, {})
    data = data.copy(deep=False)  # pandas copies on write
    if reading["missing"] == "drop":
        covariates = [name for each in formulas for name in each.covariates]
        complete, dropped = complete_rows(data, columns, kind.labelled, covariates, exposures)
        if dropped.rows:
            data, names, kept = data.iloc[complete], names[complete], complete

    table = data.set_axis(names)
    outcome = kind(
        {role: column(table, name, role) for role, name in columns.items()},
        {**arguments, **reading},
    )
    barred = joint.value_columns(exposures)
    design = evaluate_terms(parsed, table, barred, reading["similar_labels"], outcome_name)
    if outcome.groups is not None:
        design = conditional_terms(design, outcome.groups)
    elif not design.coefficients:
        raise ModelError("The formula has no terms. Keep the intercept: 'outcome ~ 1'.")
    return Observed(
        formula=formula,
        family=family,
        response=response,
        modifiers=modifiers,
        arguments={name: value for name, value in arguments.items() if name not in reading},
        reading=reading,
        data=data,
        row_names=names,
        kept=kept,
        dropped=dropped,
        outcome_name=outcome_name,
        outcome=outcome,
        design=design,
        loaded=False,
    )


def bind(
    observed: Observed,
    exposures: Sequence[Exposure],
    priors: Mapping[str, Prior],
    known_terms: Mapping[str, Terms],
) -> Problem:
    """Add the exposures and the stated priors. A formula in `known_terms` is not run again."""
    table = observed.data.set_axis(observed.row_names)
    outcome = observed.outcome
    similar_labels = observed.reading["similar_labels"]
    used: dict[str, Terms] = {}

    def terms(text: str) -> Terms:
        if observed.loaded or text in known_terms:
            used[text] = known_terms[text]
        else:
            parsed = parse_terms(text, table)
            barred = joint.value_columns(exposures)
            used[text] = evaluate_terms(
                parsed, table, barred, similar_labels, observed.outcome_name
            )
        return used[text]

    modifiers = None if observed.modifiers is None else terms(observed.modifiers)
    context = ReadContext(
        similar_labels, terms, observed.design, observed.kept, observed.data.index
    )
    variables = joint.join(exposures, [each._read(table, context) for each in exposures], table)
    terms_of_effect = _modifier_terms(modifiers, len(table))
    measured = variables[0].measured.in_study(_study(observed, terms_of_effect, len(variables)))
    variables = (variables[0]._replace(measured=measured), *variables[1:])
    design = joint.with_reported_values(observed.design, variables[1:], outcome.groups)
    predictor = build_predictor(
        observed.response, outcome, design, terms_of_effect, measured, exposures[0]._name
    )
    slots = {
        variable.prefix + name: slot
        for variable in variables
        for name, slot in variable.measured.prior_slots().items()
    }
    return Problem(
        **{field.name: getattr(observed, field.name) for field in fields(Observed)},
        exposures=variables,
        terms=used,
        predictor=predictor,
        priors=complete_priors(priors, predictor, outcome, measured, slots),
    )


def choose_response(response: str | None, family: type[Family], exposure: Exposure) -> str:
    """Return the user's response, or the default for this family and exposure."""
    if response is None:
        return "linear" if family.additive else exposure._default_response
    if not isinstance(response, str) or response not in RESPONSES:
        raise ModelError(
            f"response={response!r} is not available. Choose from: {', '.join(RESPONSES)}."
        )
    if family.additive and RESPONSES[response].needs_relative_risk:
        raise ModelError(
            f"A {family.__name__} outcome has no relative risk. Use response='linear'."
        )
    return response


def build_predictor(
    response: str,
    outcome: Family,
    design: Terms,
    modifiers: Terms,
    measured: Measured,
    name: str,
) -> Predictor:
    """Return the model's linear predictor. `name` is the exposure's."""
    additive = outcome.additive or RESPONSES[response].log_linear
    if not additive:
        measured.require_dose(response)
    if measured.exact:
        _require_contrast(measured.reported, outcome.groups, name)
    if modifiers.coefficients:
        # The unexposed say nothing of what modifies a dose's effect.
        rows = slice(None) if additive else measured.reported > 0
        with_effect = np.insert(modifiers.covariates[rows], 0, 1.0, axis=1)
        refuse_collinear(with_effect, ("the unmodified effect", *modifiers.coefficients))
    predictor = Predictor(
        RESPONSES[response],
        additive,
        design.covariates,
        design.coefficients,
        modifiers.covariates,
        modifiers.coefficients,
        outcome.categories,
        None if measured.highest is None else doses_at_risk(measured.highest, outcome),
        exponential=RESPONSES[response].log_linear and not outcome.additive,
    )
    return predictor.averaged(measured.scatter({}))


def _modifier_terms(stated: Terms | None, rows: int) -> Terms:
    if stated is None:
        return Terms((), np.zeros((rows, 0)), {})
    if not (modifiers := stated.without_intercept()).coefficients:
        raise ModelError("modifiers has no covariates. Name some, or leave it out.")
    return modifiers


def _study(observed: Observed, modifiers: Terms, variables: int) -> Study:
    outcome, response = observed.outcome, RESPONSES[observed.response]
    sizes, selected = outcome.sizes()[1], observed.selects_people
    unmatched = selected and not outcome.retrospective and variables == 1
    return Study(selected, unmatched, response, modifiers.covariates, sizes * outcome.at_risk())


def _require_contrast(exposure: np.ndarray, groups: np.ndarray | None, name: str) -> None:
    if np.ptp(exposure) == 0:
        raise DataError(
            f"Everyone has the same dose in column {name!r}, so its effect cannot be "
            "told from the baseline risk. Check that it is the right column."
        )
    if groups is not None and not within_groups(exposure[:, None], groups).any():
        raise DataError(
            f"Column {name!r} never varies within a matched set or baseline stratum, so its "
            "effect cannot be estimated. Use coarser sets or strata."
        )
