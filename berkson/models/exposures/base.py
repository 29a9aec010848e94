"""What every kind of exposure provides."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NamedTuple, Self

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.data.file_rows import row_names
from berkson.models.families.base import Family
from berkson.models.formula.design import Terms, evaluate_terms
from berkson.models.formula.parse import parse_terms
from berkson.models.options import Option
from berkson.models.priors.distributions import PriorSlot
from berkson.models.responses import Response
from berkson.models.scatter import NormalScatter, Scatter
from berkson.numerics.array_math import Numeric, Parameters, Tensor

type Spec = Mapping[str, Any]  # a model's specification

if TYPE_CHECKING:
    from berkson.models.exposures.latent import Latent


class ReadContext(NamedTuple):
    """What an exposure may need, besides the table, to read itself."""

    similar_labels: str
    # Evaluates covariates such as "1 + age". A loaded model answers from what it saved.
    terms: Callable[[str], Terms]
    covariates: Terms | None = None  # those of the outcome's formula
    rows: np.ndarray | None = None  # which rows of the user's table are left, if any were dropped
    row_labels: pd.Index | None = None  # the index of the user's table, for the rows that are left


class Study(NamedTuple):
    """What decides whether an exposure's own errors are averaged in the relative risk."""

    selected: bool  # whether each row is a person who was sampled as a case or a control
    unmatched: bool  # whether that was without matching, and the exposure is the only variable
    response: Response
    modifiers: np.ndarray  # (row, term)
    sizes: np.ndarray  # each row's people or time at risk


class Treatment(NamedTuple):
    """What an estimator made of the stated errors, for its methods section."""

    uses_priors: bool
    uses_exposure_model: bool
    weighs_realizations: bool = True

    @property
    def of_ranges(self) -> str:
        """What became of a stated range."""
        return "given a uniform prior" if self.uses_priors else "fixed at its midpoint"


class Change(NamedTuple):
    """What `sensitivity` does to an exposure's statement."""

    arguments: Mapping[str, Any]
    new_columns: dict[str, tuple[str, np.ndarray]] | None = None  # name and values, by argument
    note: str = ""  # anything that could not be done as asked


class Nodes(NamedTuple):
    """Each row's true exposure as a finite distribution. The axes are (node, row)."""

    exposures: np.ndarray
    log_weights: np.ndarray


class OwnErrors(NamedTuple):
    """Each row's true exposure, or its logarithm, as independent normals."""

    mean: np.ndarray
    sd: np.ndarray
    log: bool

    def at(self, z: float | np.ndarray) -> np.ndarray:
        """Return the exposures that go with standard normal errors."""
        value = self.mean + self.sd * z
        return np.exp(value) if self.log else value

    def nodes(self, z: np.ndarray, spacing: float) -> Nodes:
        """Return the trapezoid rule at standard normal errors, whose first axis has this step."""
        return Nodes(self.at(z), np.log(spacing) - (z**2 + np.log(2 * np.pi)) / 2)


class Measured(ABC):
    """An exposure applied to a table."""

    reported: np.ndarray  # each row's value, as an analysis that ignores error takes it
    scenario: str  # the errors in a word or two, for titles and tables
    highest: np.ndarray | None = None  # each row's largest possible true value, if there is one
    exact: bool = False
    has_classical_error: bool = False
    has_berkson_error: bool = False
    has_realizations: bool = False
    # Whether a model's graph sums over the possible true values, by `add_summed_outcome`.
    summed_out: bool = False
    # The scale on which the graph's true value is linear in its standard normal "own_error".
    normal_scale: Literal["natural", "log"] | None = None
    has_exposure_model: bool = False  # a normal regression, which other variables can join
    joint_refusal: str | None = None  # why it cannot be one of several error-prone variables
    classical_error_remedy: str | None = None  # how to state such error, if it could have some
    common_log_gsd: float = 0.0  # of a factor in everyone's true dose, which its Latent leaves out
    # Whether `add_to_graph` and `own_errors` give only the mean over each row's `scatter`.
    averaged: bool = False
    scatter_varies: bool = False  # whether that scatter depends on the parameters

    @abstractmethod
    def columns(self) -> dict[str, pd.Series]:
        """Return the columns as they were understood, from which this can be read again."""

    @abstractmethod
    def add_to_graph(self, priors: Mapping[str, Any], index: pd.Index) -> Tensor:
        """Add the true exposure to the enclosing model, in a form that suits NUTS.

        Variables with a value for each row need a dimension whose name ends in "person".
        """

    def add_summed_outcome(
        self, priors: Mapping[str, Any], outcome: Family, log_likelihood: Callable[[Tensor], Tensor]
    ) -> None:
        """Add the error model, and the potential "outcome" with the true values summed out."""
        raise NotImplementedError

    def add_jointly(
        self, priors: Mapping[str, Any], index: pd.Index, prefix: str, earlier: Sequence[Tensor]
    ) -> tuple[Tensor, Tensor]:
        """Add it after other variables, with `prefix` before its names.

        Returns the true value, and that as later exposure models take it.
        """
        true = self.add_to_graph(priors, index)
        return true, true

    def given_earlier(self, earlier: Mapping[str, np.ndarray], name: str) -> "Measured":
        """Return it with other variables' `regressor`s in its exposure model, if it has one."""
        return self

    @property
    def regressor(self) -> np.ndarray:
        """The reported values, as later exposure models take them."""
        return self.reported

    @property
    def settled(self) -> np.ndarray | None:
        """Each row's exposure, if nothing about it is left to integrate or to sample."""
        return self.reported if self.exact else None

    def has_mean_risk(self, response: Response) -> bool:
        """Say whether a relative risk has a mean over a normal own error.

        An exponential of a log-normal dose has none.
        """
        scale = self.normal_scale
        return scale == "natural" or (scale == "log" and response.polynomial)

    def in_study(self, study: Study) -> "Measured":
        """Return it as this study needs it: `averaged`, if cases were chosen for their errors."""
        if not (study.unmatched and self.has_berkson_error and self.has_mean_risk(study.response)):
            return self
        measured = copy(self)
        measured.averaged, measured.scatter_varies = True, self.berkson_sd_varies
        return measured

    @property
    def berkson_sd_varies(self) -> bool:
        """Whether `own_berkson_sd` depends on the parameters."""
        return False

    def own_berkson_sd(self, parameters: Parameters) -> Numeric:
        """Return each row's SD of unshared Berkson error. A range not given is at its midpoint."""
        return self.latent().as_measured()[0].sd

    def scatter(self, parameters: Parameters) -> Scatter | None:
        """Return the error over which the relative risk is averaged, if it is."""
        if not self.averaged:
            return None
        return NormalScatter(self.own_berkson_sd(parameters), self.normal_scale == "log")

    def refusal(self, method: str, outcome: Family) -> str | None:
        """Say why the estimator with this function name cannot fit it, and name one that can."""
        return None

    def contradictions(self, name: str) -> list[str]:
        """Return a warning, with its remedy, for each assumption that these data contradict."""
        return []

    def require_dose(self, response: str) -> None:  # noqa: B027
        """Raise a DataError or ModelError if the true exposure can be negative."""

    def own_errors(self, draw: Mapping[str, np.ndarray]) -> OwnErrors | Nodes | None:
        """Return the true exposure given its measurements, parameters and shared errors.

        None if it is neither normal on some scale nor finite.
        """
        return None

    def latent(self) -> "Latent":
        """Return true exposure as the likelihood estimators take it."""
        from berkson.models.exposures.latent import known_latent  # SciPy's optimisers load slowly

        if not self.exact:
            raise ModelError("This exposure has no normal form to integrate. Use bk.sample.")
        return known_latent(self.reported)

    def expected_exposure(self) -> np.ndarray:
        """Return a quick estimate of each row's mean true value, from the measurements alone."""
        return self.reported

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
    _may_be_covariate: ClassVar[bool] = False  # whether it can follow another in a model's list
    _bounded: ClassVar[bool] = False  # whether it has `Measured.highest`, so theta may be negative
    _citation: ClassVar[str] = ""  # of the model, for a methods section
    _likelihood_words: ClassVar[str] = "{}, with true exposures integrated out"
    # Its command-line options. The first chooses this kind, and is its first argument.
    _options: ClassVar[Mapping[str, Option]] = {}
    # What `sensitivity` may vary, in the order of applying it, and how each begins a row's name.
    _variations: ClassVar[Mapping[str, str]] = {}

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
        """The covariates that it will ask `ReadContext.terms` for."""
        return ()

    @abstractmethod
    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Say, for each of its columns, which rows need it and lack it."""

    @abstractmethod
    def _read(self, table: pd.DataFrame, context: ReadContext) -> Measured:
        """Check its columns and take their values."""

    def _vary(self, name: str, value: Any, measured: Any) -> Change:
        """Return the change that one of `_variations` asks for. By default it sets an argument."""
        option = self._options.get(name)
        return Change({(option and option.argument) or name: value})

    def _assumed(self, measured: Any, changes: Mapping[str, Any]) -> dict[str, float]:
        """Return its columns in a table of sensitivity, after these variations."""
        return {}

    def _in_scenario(self, name: str, bound: Callable[["Exposure"], Any]) -> Any:
        """Return the Problem that `bound` makes of it under one of the scenarios of Li et al."""
        raise ModelError(
            "Only a bk.ReconstructedDose has scenarios. Vary other errors with bk.sensitivity."
        )

    def _arguments(self) -> dict[str, Any]:
        """Return its arguments in JSON's types. Stored studies are recognised by them."""
        return {k: list(v) if isinstance(v, tuple) else v for k, v in vars(self).items()}

    @classmethod
    def _restore(cls, spec: Spec) -> Self:
        """Rebuild it from a model's specification, to read the columns that were saved."""
        return cls(**{k: v for k, v in spec["exposure"].items() if k != "kind"})

    @classmethod
    @abstractmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        """Describe it under one-word headings, that of its errors being "Errors"."""

    @classmethod
    def _count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        """Put `Measured.counts` into words."""
        return []

    @classmethod
    @abstractmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        """Say what was assumed about its errors, for a methods section."""

    @classmethod
    def _explanation(cls, spec: Spec) -> str:
        """Say what this kind of error does, for a reader who has not met it."""
        return ""

    @classmethod
    def _escapes_bootstrap(cls, spec: Spec) -> bool:
        """Say whether it has shared error, for which calibration and SIMEX do not allow."""
        return False

    def to_pymc(self, data: pd.DataFrame) -> Tensor:
        """Add the true exposure to the enclosing ``pm.Model``, with the default priors.

        Parameters
        ----------
        data : pandas.DataFrame
            The cohort.

        Returns
        -------
        TensorVariable
            Each row's true exposure, for an outcome model of your own. The parameterisation suits
            NUTS. Realizations and grids are the exception: they add a categorical variable, whose
            Metropolis step moves rarely if its values fit very differently. `Model.to_pymc` sums
            it out instead.
        """
        measured = self._measure(data)
        defaults = {name: slot.default for name, slot in measured.prior_slots().items()}
        return measured.add_to_graph(defaults, data.index)

    def _measure(self, data: pd.DataFrame) -> Measured:
        """Read it without a model."""
        table = data.set_axis(row_names(data))

        def terms(text: str) -> Terms:
            return evaluate_terms(parse_terms(text, table), table, self._value_columns, "error")

        return self._read(table, ReadContext("error", terms, row_labels=data.index))
