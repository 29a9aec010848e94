"""What every kind of exposure provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.data.file_rows import row_names
from berkson.models.formula.design import Terms, evaluate_terms
from berkson.models.formula.parse import parse_terms
from berkson.models.priors.distributions import Prior

if TYPE_CHECKING:
    from pytensor.tensor import TensorVariable

    from berkson.models.exposures.latent import Latent


class PriorSlot(NamedTuple):
    """A name that may be given a prior."""

    kinds: tuple[type, ...]
    default: Prior | None  # None if this model lacks the parameter, and ignores its prior


class Reading(NamedTuple):
    """What an exposure may need, besides the table, to read itself."""

    similar_labels: str
    # Evaluates covariates such as "1 + age". A loaded model answers from what it saved.
    terms: Callable[[str], Terms]
    covariates: Terms | None = None  # those of the outcome's formula
    rows: np.ndarray | None = None  # which rows of the user's table are left, if any were dropped
    row_labels: pd.Index | None = None  # the index of the user's table, for the rows that are left


class OwnErrors(NamedTuple):
    """Each row's true exposure, or its logarithm, as independent normals."""

    mean: np.ndarray
    sd: np.ndarray
    log: bool

    def at(self, z: Any) -> np.ndarray:
        """Return the exposures that go with standard normal errors."""
        value = self.mean + self.sd * z
        return np.exp(value) if self.log else value


class Measured(ABC):
    """An exposure applied to a table."""

    reported: np.ndarray  # each row's value, as an analysis that ignores error takes it
    scenario: str  # the errors in a word or two, for titles and tables
    highest: np.ndarray | None = None  # each row's largest possible true value, if there is one
    exact: bool = False
    has_classical_error: bool = False
    # Whether `add_to_graph` has a leading axis of equally likely alternatives, to be summed out.
    has_realizations: bool = False

    @abstractmethod
    def columns(self) -> dict[str, pd.Series]:
        """Return the columns as they were understood, from which this can be read again."""

    @abstractmethod
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> "TensorVariable":
        """Add the true exposure to the enclosing model, in a form that suits NUTS.

        Variables with a value for each row need a dimension whose name ends in "person".
        """

    def require_dose(self, response: str) -> None:  # noqa: B027
        """Raise a DataError or ModelError if the true exposure can be negative."""

    def own_errors(self, draw: Mapping[str, np.ndarray]) -> OwnErrors | None:
        """Return the true exposure given its measurements, parameters and shared errors.

        None if it is not normal on some scale.
        """
        return None

    def latent(self) -> "Latent":
        """Return true exposure as the likelihood estimators take it."""
        from berkson.models.exposures.latent import known_latent  # SciPy's optimisers load slowly

        if not self.exact:
            raise ModelError("This exposure has no normal form to integrate. Use bk.sample.")
        return known_latent(self.reported)

    def prior_slots(self) -> dict[str, PriorSlot]:
        """Return the priors of the error model."""
        return {}

    def specification(self) -> dict[str, Any]:
        """Return further entries for the model's specification."""
        return {}

    def counts(self) -> dict[str, Any]:
        """Return further entries for the specification's "data"."""
        return {}

    def theta_nodes(self) -> tuple[np.ndarray, np.ndarray]:
        """Return doses and weights that stand for the cohort's doses, each weighted by its size."""
        dose = np.sort(self.reported[self.reported > 0])
        levels = (np.arange(32) + 0.5) / 32
        return dose[np.searchsorted(np.cumsum(dose), levels * dose.sum())], np.full(32, 1 / 32)


class Exposure(ABC):
    """A user's statement of how an exposure was measured. Subclasses are frozen dataclasses."""

    _default_response: ClassVar[str] = "err"
    _reported: ClassVar[str] = "measured exposure"  # `Measured.reported`, in words

    @property
    @abstractmethod
    def _name(self) -> str:
        """What to call the exposure."""

    @property
    def _value_columns(self) -> tuple[str, ...]:
        """The columns that hold it, which no formula may use."""
        return (self._name,)

    @property
    def _formulas(self) -> tuple[str, ...]:
        """The covariates that it will ask `Reading.terms` for."""
        return ()

    @abstractmethod
    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Say, for each of its columns, which rows need it and lack it."""

    @abstractmethod
    def _read(self, table: pd.DataFrame, reading: Reading) -> Measured:
        """Check its columns and take their values."""

    def _arguments(self) -> dict[str, Any]:
        """Return its arguments in JSON's types."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    @classmethod
    def _restore(cls, spec: Mapping[str, Any]) -> Self:
        """Rebuild it from a model's specification, to read the columns that were saved."""
        return cls(**{k: v for k, v in spec["exposure"].items() if k != "kind"})

    @classmethod
    @abstractmethod
    def _words(cls, spec: Mapping[str, Any]) -> dict[str, str]:
        """Describe it under one-word headings, that of its errors being "Errors"."""

    @classmethod
    def _count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        """Put `Measured.counts` into words."""
        return []

    def to_pymc(self, data: pd.DataFrame) -> "TensorVariable":
        """Add the true exposure to the enclosing ``pm.Model``, with the default priors.

        Parameters
        ----------
        data : pandas.DataFrame
            The cohort.

        Returns
        -------
        TensorVariable
            Each row's true exposure, for an outcome model of your own. The parameterisation suits
            NUTS.
        """
        measured = self._measure(data)
        defaults = {name: slot.default for name, slot in measured.prior_slots().items()}
        return measured.add_to_graph(defaults, data.index)

    def _measure(self, data: pd.DataFrame) -> Measured:
        """Read it without a model."""
        table = data.set_axis(row_names(data))

        def terms(text: str) -> Terms:
            return evaluate_terms(parse_terms(text, table), table, self._value_columns, "error")

        return self._read(table, Reading("error", terms, row_labels=data.index))
