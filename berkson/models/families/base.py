"""What every outcome family provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from copy import copy
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from berkson.data.columns import STRAY_ROWS, numbers, refuse_rows
from berkson.data.errors import DataError
from berkson.models.options import Option, Takes
from berkson.models.priors.distributions import PriorSlot
from berkson.numerics.array_math import Numeric, Parameters, Tensor

CASE = Option("", Takes.VALUE)


class Family(ABC):
    """An outcome's data, and its distribution given the linear predictor ``eta``.

    The last axis of ``eta`` runs over the table's rows. Axes before it are broadcast, but for
    the one of `categories`, which comes next to last. ``eta`` is an array or a tensor.

    Parameters
    ----------
    columns : dict of Series
        The "outcome", and each of the columns that was given, by its argument in `Model`.
    settings : dict
        `Model`'s ``case`` and ``similar_labels``, and each of `arguments` that was given.
    """

    arguments: ClassVar[Mapping[str, Option]] = {}  # those of Model that go with it
    # The name of its dispersion, if any: a positive number of about `scale`, passed after eta.
    parameters: ClassVar[tuple[str, ...]] = ()
    labelled: ClassVar[tuple[str, ...]] = ()  # the columns that hold labels, not numbers
    measure: ClassVar[str]  # what exp(eta) is, or eta itself if the family is additive
    contrast: ClassVar[str] = "odds ratio"  # what compares `measure` at two exposures
    risk: ClassVar[str | None] = None  # what `inverse_link` gives, if the baseline is estimated
    regression: ClassVar[str]  # its name in a methods section
    likelihood: ClassVar[str] = "likelihood"  # or what stands in for it there
    additive: ClassVar[bool] = False  # whether the exposure's terms are added to a mean
    normal: ClassVar[bool] = False  # whether it is normal about eta, with the SD "residual_sd"
    # Whether each group's number of cases was fixed, so that they were selected for their risks.
    retrospective: ClassVar[bool] = False
    designs: ClassVar[tuple[str, ...]] = ("cohort",)  # how its rows may have been sampled
    grouped: ClassVar[bool] = False  # whether a row may stand for many people

    values: np.ndarray  # the outcome, as floats
    columns: dict[str, pd.Series]  # as understood; with `values`, enough to build this again
    categories: tuple[str, ...] = ()  # those with parameters of their own
    # Each row's group, if the likelihood conditions on groups. There is then no intercept, and
    # rows are not independent given eta.
    groups: np.ndarray | None = None
    sets: np.ndarray | None = None  # each row's set, if the study sampled whole sets
    binary: bool = False  # whether each row is one yes-or-no outcome, with eta its log odds
    scale: float = 1.0  # the size of a large change in eta

    @abstractmethod
    def __init__(self, columns: Mapping[str, pd.Series], settings: Mapping[str, Any]) -> None: ...

    @abstractmethod
    def log_likelihood(self, eta: Numeric, residual_sd: Any = None) -> Numeric:
        """Return terms along the last axis that add up to it: one a row, unless in `groups`."""

    @abstractmethod
    def score(self, eta: np.ndarray, residual_sd: Any = None) -> np.ndarray:
        """Return the derivative of the log-likelihood by each entry of eta."""

    def take(self, rows: np.ndarray) -> Self:
        """Return the outcomes of some rows, which may repeat, for their likelihood alone.

        This takes them from every array whose last axis runs over the rows. A family whose rows
        are compared with each other must also rebuild what links them.
        """
        taken = copy(self)
        for name, array in vars(self).items():
            if isinstance(array, np.ndarray) and array.shape[-1:] == self.values.shape:
                setattr(taken, name, array[..., rows])
        return taken

    def lacking(self) -> str | None:
        """Say what a bootstrap sample lacks, if it cannot be fitted."""
        return None if self.values.any() else "no cases"

    def observe(self, eta: Tensor, residual_sd: Tensor = None) -> None:
        """Add the outcome to the enclosing PyMC model."""
        import pymc as pm

        pm.Potential("outcome", self.log_likelihood(eta, residual_sd).sum())

    def own_values(self, parameters: Parameters) -> list[Numeric]:
        """Pick the values of its own parameters from those of a model."""
        return [parameters[name] for name in self.parameters]

    def own_scores(self, eta: np.ndarray, residual_sd: Any = None) -> dict[str, np.ndarray]:
        """Return each row's derivative of the log-likelihood by each of `parameters`."""
        return {}

    def prior_slots(self, design: np.ndarray) -> dict[str, PriorSlot]:
        """Return the priors of `parameters`, given the covariates and the reported exposure."""
        return {}

    def cell_estimates(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each row's own estimate of eta and its information, if the family is `grouped`."""
        raise NotImplementedError

    @staticmethod
    def linked_risk(eta: np.ndarray) -> np.ndarray:
        """Return each risk on a scale without limits."""
        return eta

    @staticmethod
    def inverse_link(linked: np.ndarray) -> np.ndarray:
        """Return the risks that `linked_risk` stands for."""
        return linked

    def case_counts(self, values: np.ndarray) -> np.ndarray:
        """Return an outcome as each row's cases, by (category, row)."""
        return values[None]

    def sizes(self) -> tuple[str, np.ndarray]:
        """Return what each row's cases are out of, and its name as a column."""
        return "people", np.ones(self.values.size, int)

    def at_risk(self) -> np.ndarray:
        """Say which rows' risks have any bearing on the likelihood."""
        return self.sizes()[1] > 0

    def absorbed_scatter(self) -> np.ndarray | float:
        """Return how much of the variance from a row's own error its distribution already has.

        One person's outcome is no more variable for an uncertain risk, but a count is.
        """
        return float(not self.grouped)

    def depletion(self, eta: np.ndarray) -> np.ndarray | float:
        """Return the cumulative hazard that each row has had, averaged over its time at risk.

        Those still at risk have lower risks than was expected of them, by this times the squared
        CV of their relative risk.
        """
        return 0.0

    def simulate(self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator) -> np.ndarray:
        """Draw new `values`, if nothing else in the rows would change with them."""
        raise NotImplementedError

    def redrawn(
        self, eta: np.ndarray, residual_sd: Any, rng: np.random.Generator, typical: np.ndarray
    ) -> dict[str, Any]:
        """Draw the columns of another study of this design, named as for `__init__`.

        `typical` is eta averaged over the errors in exposure, to which a family fits a baseline
        that eta leaves out.
        """
        return self.as_columns(self.simulate(eta, residual_sd, rng))

    def as_columns(self, values: np.ndarray) -> dict[str, Any]:
        """Return simulated `values` as `__init__` reads them."""
        return {"outcome": values.astype(float)}

    def null_predictor(self) -> np.ndarray:
        """Return the best constant eta, for each category if there are any."""
        return np.zeros(())

    def counts(self) -> dict[str, Any]:
        """Return the totals that describe the data."""
        return {"people": self.values.size, "cases": int(self.values.sum())}

    @classmethod
    def count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        """Put `counts` into words."""
        return [f"{counts['people']:,} people", f"{counts['cases']:,} cases"]

    @classmethod
    def words(cls, arguments: Mapping[str, Any]) -> str:
        """Say what the arguments of `Model` mean, if the formula does not say it all."""
        return ""

    @classmethod
    def phrases(cls, arguments: Mapping[str, Any], counts: Mapping[str, Any]) -> list[str]:
        """Return the design's features, to follow "with" in a methods section."""
        return [
            option.phrase.format(arguments[name])
            for name, option in cls.arguments.items()
            if option.phrase and name in arguments
        ]


def whole_numbers(values: pd.Series) -> np.ndarray:
    """Return a column of counts as floats."""
    counts = numbers(values)
    refuse_rows(
        values,
        (counts < 0) | (counts != np.round(counts)),
        "has values that are not counts",
        f"Give whole numbers from 0 up, not rates or missing-value codes. {STRAY_ROWS}",
    )
    return counts


def require_cases(
    values: pd.Series, cases: np.ndarray, possible: float | np.ndarray = np.inf
) -> None:
    """Raise a DataError if nobody is a case, or everybody who could be."""
    if not cases.any() or np.all(cases == possible):
        lacking = "only cases" if cases.any() else "no cases"
        raise DataError(
            f"Column {values.name!r} has {lacking} in its {cases.size} rows, so risk cannot be "
            "estimated. Check that cases are coded 1 and everyone else 0."
        )
