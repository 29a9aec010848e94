"""The Problem: a model bound to its data, which is what every estimator works on."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from berkson.data.fingerprint import fingerprint
from berkson.models.exposures.base import Exposure, Measured
from berkson.models.exposures.joint import ErrorProne, all_columns
from berkson.models.families.base import Family
from berkson.models.formula.design import Terms
from berkson.models.missing_rows import Dropped
from berkson.models.predictor import Predictor
from berkson.models.priors.distributions import Prior
from berkson.numerics.array_math import Numeric, Parameters


@dataclass(frozen=True, eq=False)
class Observed:
    """All that does not depend on the exposures or the priors. A row need not be a person."""

    formula: str
    family: str
    response: str
    modifiers: str | None
    arguments: Mapping[str, Any]  # those of the family, and any design
    reading: Mapping[str, Any]  # missing, case and similar_labels
    data: pd.DataFrame  # the rows that are used, with the user's index
    row_names: pd.Index  # as messages should name them
    kept: np.ndarray | None  # which of the user's rows are used, if any were dropped
    dropped: Dropped
    outcome_name: str
    outcome: Family
    design: Terms  # the exactly measured covariates
    loaded: bool  # from a file, so that its formulas are not to be trusted

    @property
    def case_control(self) -> bool:
        """Whether people were sampled for their outcomes, in matched sets or not."""
        return self.outcome.retrospective or self.arguments.get("design") == "case-control"

    @property
    def selects_people(self) -> bool:
        """Whether own errors decide who is sampled. One that a whole cell shares does not."""
        return self.case_control and self.outcome.sizes()[1].max() == 1


@dataclass(frozen=True, eq=False)
class Problem(Observed):
    """The outcome, every exposure, the linear predictor that joins them, and the priors."""

    exposures: tuple[ErrorProne, ...]
    terms: Mapping[str, Terms]  # the modifiers and the exposures' covariates, by formula
    predictor: Predictor
    priors: Mapping[str, Prior]  # defaults included

    @property
    def exposure(self) -> Exposure:
        """The statement of the exposure that has the response."""
        return self.exposures[0].exposure

    @property
    def measured(self) -> Measured:
        """That exposure's measurements."""
        return self.exposures[0].measured

    @property
    def reported(self) -> np.ndarray:
        """Each row's exposure, as an analysis that ignores error takes it."""
        return self.measured.reported

    @property
    def further(self) -> tuple[ErrorProne, ...]:
        """The error-prone covariates."""
        return self.exposures[1:]

    @property
    def scenario(self) -> str:
        """The errors in a word or two."""
        uncertain = self.further and self.measured.exact
        return (self.further[0].measured if uncertain else self.measured).scenario

    def predictor_given(self, parameters: Parameters) -> Predictor:
        """Return the predictor at these parameters of the error model, not at their midpoints."""
        if not self.measured.scatter_varies:
            return self.predictor
        return self.predictor.averaged(self.measured.scatter(parameters))

    def taking_as_known(self, exposure: np.ndarray, *, signed: bool = False) -> "Problem":
        """Return it for a fit of these exposures, which set the floor of a theta that has one.

        With `signed`, any theta may fall to that floor.
        """
        predictor = self.predictor.unaveraged()
        if signed or predictor.highest is not None:
            predictor = replace(predictor, highest=doses_at_risk(exposure, self.outcome))
        return replace(self, predictor=predictor)

    def eta(self, parameters: Parameters, true: Mapping[str, Numeric]) -> Numeric:
        """Return the linear predictor at true values, given by their variables' prefixes."""
        eta = self.predictor_given(parameters)(parameters, true[""])
        for j, (_, measured, prefix) in enumerate(self.further, -len(self.further)):
            eta += parameters["beta"][..., j, None] * (true[prefix] - measured.reported)
        return eta

    @cached_property
    def data_hash(self) -> str:
        """A hash of the values that are used, whatever file they came in."""
        formulas = (self.design, *self.terms.values())
        return fingerprint(
            [
                pd.Series(self.outcome.values),
                *self.outcome.columns.values(),
                *(values for terms in formulas for values in terms.variables.values()),
                *all_columns(self.measured, self.further).values(),
            ]
        )


def doses_at_risk(doses: np.ndarray, outcome: Family) -> np.ndarray:
    """Return those that limit theta: 0 for rows that are never at risk, unless no other is left."""
    counted = doses * outcome.at_risk()
    return counted if counted.any() else doses
