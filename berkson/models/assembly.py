"""Check that an outcome, a response and an exposure make sense together, and join them."""

import numpy as np

from berkson.data.errors import DataError, ModelError
from berkson.models.exposures.base import Exposure, Measured
from berkson.models.families.base import Family
from berkson.models.formula.design import Terms, refuse_collinear, within_groups
from berkson.models.predictor import Predictor
from berkson.models.responses import RESPONSES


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
    modifiers: Terms | None,
    measured: Measured,
    name: str,
) -> Predictor:
    """Return the model's linear predictor. `name` is the exposure's."""
    additive = outcome.additive or RESPONSES[response].log_linear
    if not additive:
        measured.require_dose(response)
    if measured.exact:
        _require_contrast(measured.reported, outcome.groups, name)
    if modifiers is None:
        modifiers = Terms((), np.zeros((measured.reported.size, 0)), {})
    else:
        modifiers = modifiers.without_intercept()
        if not modifiers.coefficients:
            raise ModelError("modifiers has no covariates. Name some, or leave it out.")
        # The unexposed say nothing of what modifies a dose's effect.
        rows = slice(None) if additive else measured.reported > 0
        with_effect = np.insert(modifiers.covariates[rows], 0, 1.0, axis=1)
        refuse_collinear(with_effect, ("the unmodified effect", *modifiers.coefficients))
    return Predictor(
        RESPONSES[response],
        additive,
        design.covariates,
        design.coefficients,
        modifiers.covariates,
        modifiers.coefficients,
        outcome.categories,
        measured.highest,
    )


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
