"""Draw true exposures, and any measurements of them: one way for each kind of exposure."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, cast, override

import numpy as np
from scipy.special import logsumexp

from berkson.data.columns import matching_columns
from berkson.data.errors import ModelError
from berkson.models.exposures.base import Nodes
from berkson.models.exposures.latent import TrueExposure
from berkson.models.exposures.normal.classical import ClassicalError
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.realizations.measured import MeasuredRealizations
from berkson.models.exposures.realizations.statement import DoseRealizations
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.model import Model, problem_of
from berkson.models.problem import Problem
from berkson.models.variants import with_data, with_exposure
from berkson.numerics.space import Values
from berkson.studies.drawing import selection
from berkson.studies.drawing.risk import Risk

_NODES = 16
# A case's own error is drawn from this grid, and then from within its step.
_STEP = 0.2
_GRID = np.arange(-8, 8 + _STEP / 2, _STEP)[:, None]


class DataSet(NamedTuple):
    """What a simulated data set has in place of a model's own data."""

    outcome: Mapping[str, Any]  # the family's columns, by role
    measurements: Mapping[str, np.ndarray] | None = None  # the table's columns, by name
    rows: np.ndarray | None = None  # those of the table, if they were sampled
    hidden: int | None = None  # the realization that is true

    def model(self, model: Model) -> Model:
        """Return a model of the design's table as one of this data set."""
        changes = source_kind(problem_of(model)).restated(problem_of(model), self)
        return with_data(model, self.outcome, self.measurements, self.rows, **changes)


class Source:
    """True exposures scatter as the Latent says, given measurements that are kept.

    `errors` are the Latent's parameters, by default at their estimates.
    """

    def __init__(self, problem: Problem, errors: Values | None = None) -> None:
        self.problem, self.latent = problem, problem.measured.latent()
        self.errors = self.latent.fit() if errors is None else errors
        self.highest = problem.measured.highest

    @property
    def sharing(self) -> bool | None:
        """Whether errors are correlated, or None if that cannot be stated apart from their size."""
        return self.latent.shared

    def truth(self) -> TrueExposure:
        """Return true exposure, given what every data set keeps."""
        return self.latent.given(self.errors)

    def nodes(self) -> Nodes:
        """Return each row's distribution of true exposure, over all errors."""
        truth = self.truth().unshared()
        return _nodes(
            truth._replace(sd=np.hypot(truth.sd, self.problem.measured.common_log_gsd)), 0.0
        )

    def require_rare(self, risk: Risk) -> None:
        """Raise a ModelError if cases are selected by an expected risk that is not finite."""
        if not self.problem.selects_people:
            return
        coarse, fine = (risk.expected(_nodes(self.truth(), 0.0, n)) for n in (_NODES, 2 * _NODES))
        if not np.allclose(coarse, fine, rtol=0, atol=0.01):
            raise ModelError(
                "Cases are selected as if the disease were rare, but this response makes risk "
                "explode at the highest true exposures. Use response='err', or a smaller effect."
            )

    def draw(self, risk: Risk, rng: np.random.Generator, shared: bool) -> DataSet:
        """Draw the shared errors, and then the rest of a data set."""
        truth = self.truth() if shared else self.truth().unshared()
        shared_error, own_error = self._standard_errors(rng)
        if common := self.problem.measured.common_log_gsd:
            truth = truth._replace(mean=truth.mean + common * rng.standard_normal())
        if self.problem.selects_people:
            # Selection favours a case's own error, so only its expected risk is known beforehand.
            family = self.problem.outcome
            values = selection.cases(family, risk.expected(_nodes(truth, shared_error)), rng)
            outcome, is_case = family.as_columns(values), family.case_counts(values) > 0
            own_error = _selected(risk, truth, shared_error, own_error, is_case, rng)
        else:
            outcome = risk.outcome(truth.at(shared_error, own_error), rng)
        return DataSet(outcome, self._measure(truth.mean + truth.sd * own_error, rng))

    def _standard_errors(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        group = self.latent.group
        return rng.standard_normal(group.max() + 1)[group], rng.standard_normal(group.size)

    def _measure(self, true: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Return new measurements of true values on the working scale, if they are not kept."""
        return {}

    @staticmethod
    def restated(problem: Problem, drawn: DataSet) -> dict[str, Any]:
        """Return the arguments of the exposure that change with the data set."""
        return {}

    @staticmethod
    def require_serves(design: Problem, other: Problem, name: str) -> None:
        """Raise a ModelError if another model could not be given the design's data sets."""

    @staticmethod
    def unshared(model: Model) -> Model:
        """Return the model with its errors taken as independent."""
        return with_exposure(model, correlation=0)


class _Doses(Source):
    """Takes its random numbers in the order that stored studies rely on."""

    @override
    def _standard_errors(self, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        doses = doses_of(self.problem)
        shared = rng.standard_normal(len(doses.strata))[self.latent.group]
        return shared, doses.for_everyone(rng.standard_normal(doses.arrays.rows.size), 0.0)

    @staticmethod
    @override
    def unshared(model: Model) -> Model:
        return model.scenario("unshared-" + problem_of(model).scenario.partition("-")[2])


class _Remeasured(Source):
    """True values come from the exposure model, and every filled cell is measured again."""

    @property
    def _measured(self) -> NormalErrors:
        return cast(NormalErrors, self.problem.measured)

    @override
    def truth(self) -> TrueExposure:
        if self.latent.known or (part := self._measured.classical) is None:
            return super().truth()
        mean = part.expected(self.errors)
        sd = np.full(mean.size, self.errors["exposure_sd"])
        return TrueExposure(mean, np.zeros(mean.size), sd, self._measured.multiplicative)

    @override
    def _measure(self, true: np.ndarray, rng: np.random.Generator) -> dict[str, np.ndarray]:
        if self.latent.known or (part := self._measured.classical) is None:
            return {}
        stated, observed = cast(ClassicalError, self.problem.exposure), self._measured.columns()
        sd, columns = (part.counts > 0) * np.sqrt(part.error_variance(self.errors)), {}
        for name in stated._value_columns:
            error = 0.0 if name == stated.true else sd * rng.standard_normal(true.size)
            values = self._measured.natural(true + error)
            columns[name] = np.where(observed[name].isna(), np.nan, values)
        return columns

    @staticmethod
    @override
    def require_serves(design: Problem, other: Problem, name: str) -> None:
        def places(names: Iterable[str]) -> set[int]:
            return {j for each in names for j in matching_columns(other.data, each)}

        redrawn, read = map(places, (each.exposure._value_columns for each in (design, other)))
        formulas = (other.design, *other.terms.values())
        covariates = places(each for terms in formulas for each in terms.variables)
        if not (read and read <= redrawn) or covariates & redrawn:
            raise ModelError(
                f"Each data set has new values of {', '.join(design.exposure._value_columns)}. The "
                f"model {name!r} must take its exposure from those columns, and no covariate."
            )


class _Realizations(Source):
    """One realization is true, and the analysis has the others."""

    def __init__(self, problem: Problem, errors: Values | None = None) -> None:
        self.problem, self.errors, self._doses = problem, {}, _as_given(problem)
        self.highest = self._doses.max(axis=0)
        if len(self._doses) < 3:
            raise ModelError(
                "Simulating takes one realization as the truth and analyses the others, so it "
                "needs at least 3."
            )
        selection.require_resampling(problem)

    @property
    @override
    def sharing(self) -> None:
        return None

    @override
    def nodes(self) -> Nodes:
        return _equally_likely(self._doses)

    @override
    def require_rare(self, risk: Risk) -> None:
        """Pass, as realizations are bounded."""

    @override
    def draw(self, risk: Risk, rng: np.random.Generator, shared: bool) -> DataSet:
        hidden = int(rng.integers(len(self._doses)))
        if not self.problem.selects_people:
            return DataSet(risk.outcome(self._doses[hidden], rng), hidden=hidden)
        # Nothing tells a realization's own errors from its shared ones, to average over them.
        expected = risk.expected(_equally_likely(np.delete(self._doses, hidden, axis=0)))
        true = risk.eta(self._doses[hidden])
        rows, outcome = selection.resampled(self.problem, true, expected, rng)
        return DataSet(outcome, rows=rows, hidden=hidden)

    @staticmethod
    @override
    def restated(problem: Problem, drawn: DataSet) -> dict[str, Any]:
        if drawn.hidden is None:
            return {}
        doses = np.delete(_as_given(problem), drawn.hidden, axis=0)
        return {"columns": (doses if drawn.rows is None else doses[:, drawn.rows]).T}

    @staticmethod
    @override
    def require_serves(design: Problem, other: Problem, name: str) -> None:
        if not other.measured.has_realizations:
            return
        if not np.array_equal(_as_given(design), _as_given(other)):
            raise ModelError(
                f"The model {name!r} must have the design's realizations, in the same order, so "
                "that the true one can be kept from it."
            )


_SOURCES: dict[type, type[Source]] = {
    ReconstructedDose: _Doses,
    ClassicalError: _Remeasured,
    DoseRealizations: _Realizations,
}


def source_kind(problem: Problem) -> type[Source]:
    """Return what draws this model's exposure."""
    return _SOURCES.get(type(problem.exposure), Source)


def _as_given(problem: Problem) -> np.ndarray:
    return cast(MeasuredRealizations, problem.measured).given


def _equally_likely(doses: np.ndarray) -> Nodes:
    return Nodes(doses, np.full((len(doses), 1), -np.log(len(doses))))


def _nodes(truth: TrueExposure, shared: np.ndarray | float, count: int = _NODES) -> Nodes:
    own, weights = np.polynomial.hermite_e.hermegauss(count)
    return Nodes(truth.at(shared, own[:, None]), np.log(weights / weights.sum())[:, None])


def _selected(
    risk: Risk,
    truth: TrueExposure,
    shared: np.ndarray,
    own: np.ndarray,
    is_case: np.ndarray,
    rng: np.random.Generator,
) -> np.ndarray:
    """Return own errors, with each case's drawn in proportion to the risk that it gives."""
    eta = risk.eta(truth.at(shared, _GRID)).reshape(len(_GRID), *is_case.shape)
    category, rows = np.nonzero(is_case)
    weights = eta[:, category, rows] - _GRID**2 / 2
    below = np.cumsum(np.exp(weights - logsumexp(weights, axis=0)), axis=0)[:-1]
    own = own.copy()
    own[rows] = _GRID[np.sum(below < rng.random(rows.size), axis=0), 0]
    own[rows] += _STEP * rng.uniform(-0.5, 0.5, rows.size)
    return own
