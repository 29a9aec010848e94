"""The Model: outcome, covariates, exposure and priors, stated once for every estimator."""

from collections.abc import Mapping, Sequence
from copy import copy
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import column, require_table
from berkson.data.errors import ModelError
from berkson.data.file_rows import row_names
from berkson.data.fingerprint import fingerprint
from berkson.data.labels import SIMILAR_LABELS
from berkson.models import further
from berkson.models.arrays import Cohort, PriorArrays
from berkson.models.assembly import build_predictor, choose_response
from berkson.models.default_priors import complete_priors, prior_arrays
from berkson.models.design import Terms, conditional_terms, evaluate_terms
from berkson.models.display import assumptions_html, outside_mathjax
from berkson.models.exposures import exposure_kind
from berkson.models.exposures.base import Exposure, Reading
from berkson.models.exposures.reconstructed_arrays import MeasuredDoses
from berkson.models.families import FAMILIES, column_arguments
from berkson.models.formula import parse_formula, parse_terms
from berkson.models.missing_rows import Dropped, complete_rows
from berkson.models.priors import Prior
from berkson.models.scenarios import SCENARIOS as SCENARIOS
from berkson.models.scenarios import under_scenario
from berkson.models.specification import assumptions, describe, prior_from_fields, specification

if TYPE_CHECKING:
    import pymc as pm


class Model:
    """An outcome, its covariates, and an exposure that may be known only with error.

    By default the odds of disease are ``exp(Z @ beta) * (1 + theta * true dose)``.
    The data are checked here, before any fitting, and later changes to them have no effect.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``, in the syntax of formulaic. The exposure is not part of it.
        A formula is code that Python runs: use only formulas that you trust.
    data : pandas.DataFrame
        One row a person, or a cell of a grouped table, in any order.
    exposure : ReconstructedDose, DoseRealizations, ClassicalError, BerksonError or ExactExposure
        The exposure and its errors. In a list, the first has the response and the modifiers, and
        each other, a ClassicalError or BerksonError, enters linearly like any covariate.
    priors : dict, optional
        Priors from ``berkson.priors`` by parameter: ``"theta"`` or ``"slope"``, ``"Intercept"`` or
        another coefficient's name, ``"beta"`` (every coefficient not named), and so on. The
        attribute `priors` lists them all.
    family : str, default "bernoulli"
        The outcome's distribution: "bernoulli", "binomial", "poisson", "gaussian", "cox",
        "matched" or "multinomial".
    response : {"err", "linear-quadratic", "linear-exponential", "linear"}, optional
        The relative risk at true dose D is ``1 + theta * D``, ``1 + theta * D + theta2 * D ** 2``,
        ``1 + theta * D * exp(theta2 * D)`` or ``exp(slope * D)``. For a Gaussian outcome the
        terms in D are added to the mean. The default is "err" for doses, and "linear" for
        additive errors and Gaussian outcomes.
    modifiers : str, optional
        Covariates M that modify the effect, such as ``"female + I((age - 30) / 10)"``. The excess
        is multiplied by ``exp(M @ modifier)``; a slope has ``M @ modifier`` added to it.
    trials : str, optional
        Binomial: the column that counts each row's people.
    person_time : str, optional
        Poisson: the column of time at risk.
    time, entry, strata : str, optional
        Cox: the columns of exit times, entry times and baseline strata. The outcome marks events.
    ties : {"efron", "breslow"}, optional
        Cox: the treatment of tied event times. The default is "efron".
    sets : str, optional
        Matched: the column that names each person's set.
    reference : str or number, optional
        Multinomial: the category that the others are compared with. The default is the first.
    missing : {"error", "drop"}, default "error"
        What to do with rows that lack a value that the model needs. Dropped rows are counted in
        every result.
    case : str or number, optional
        The outcome's value that marks a case, for a coding such as 1/2. It is not needed for 0/1,
        yes/no, true/false or case/control.
    similar_labels : {"error", "merge", "distinct"}, default "error"
        What to do with strata or categories that differ only by letter case, inner spaces, accents,
        markup or a final point. "merge" gives them their commonest spelling.

    Raises
    ------
    DataError
        If the data cannot be used.
    ModelError
        If the specification is invalid.
    """

    # Underscored attributes are shared within the package but not promised to users.
    _hash: str | None
    _loaded = False  # from a file, so that its formulas are not to be trusted
    _rows: np.ndarray | None
    _stated_exposure: Any

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        exposure: Exposure | Sequence[Exposure],
        *,
        priors: Mapping[str, Prior] | None = None,
        family: str = "bernoulli",
        response: str | None = None,
        modifiers: str | None = None,
        trials: str | None = None,
        person_time: str | None = None,
        time: str | None = None,
        entry: str | None = None,
        strata: str | None = None,
        ties: str | None = None,
        sets: str | None = None,
        reference: str | float | None = None,
        missing: str = "error",
        case: str | float | None = None,
        similar_labels: str = "error",
    ) -> None:
        require_table(data)
        exposure, self._stated_further = further.split_exposures(exposure)
        if not isinstance(priors, Mapping | None):
            raise ModelError("priors must be a dict, such as {'theta': bk.priors.Jeffreys()}.")
        if missing not in ("error", "drop"):
            raise ModelError(f"missing must be 'error' or 'drop', not {missing!r}.")
        if similar_labels not in SIMILAR_LABELS:
            raise ModelError(
                f"similar_labels must be 'error', 'merge' or 'distinct', not {similar_labels!r}."
            )
        given = {
            "trials": trials,
            "person_time": person_time,
            "time": time,
            "entry": entry,
            "strata": strata,
            "ties": ties,
            "sets": sets,
            "reference": None if reference is None else as_text(reference),
            "case": case,
        }
        self._arguments = {name: value for name, value in given.items() if value is not None}
        columns = column_arguments(family, self._arguments)
        self._arguments.pop("case", None)
        self._formula, self._family, self._modifiers = formula, family, modifiers
        self._response = choose_response(response, FAMILIES[family], exposure)
        self._reading: dict[str, Any] = {
            "missing": missing,
            "case": None if case is None else as_text(case),
            "similar_labels": similar_labels,
        }
        self._data = data.copy(deep=False)  # pandas copies on write
        self._row_names = row_names(data)
        self._stated_exposure, self._stated_priors = exposure, dict(priors or {})
        self._read(columns)
        self._apply(exposure)

    def _read(self, columns: dict[str, str]) -> None:
        """Drop incomplete rows if asked to, and read the outcome and the covariates."""
        kind, exposures = FAMILIES[self._family], (self._stated_exposure, *self._stated_further)
        self._outcome_name, parsed = parse_formula(self._formula, self._data)
        columns = {"outcome": self._outcome_name, **columns}
        texts = [*(text for each in exposures for text in each._formulas), self._modifiers]
        formulas = [parsed, *(parse_terms(text, self._data) for text in texts if text is not None)]
        self._dropped, self._rows = Dropped(0, {}), None
        if self._reading["missing"] == "drop":
            covariates = [name for formula in formulas for name in formula.covariates]
            keep, self._dropped = complete_rows(
                self._data, columns, kind.labelled, covariates, exposures
            )
            if self._dropped.rows:
                self._data, self._row_names = self._data.iloc[keep], self._row_names[keep]
                self._rows = keep
        table, similar_labels = self._table(), self._reading["similar_labels"]
        self._outcome = kind(
            {role: column(table, name, role) for role, name in columns.items()},
            {**self._arguments, **self._reading},
        )
        self._terms: dict[str, Terms] = {}
        self._design = evaluate_terms(
            parsed, table, further.value_columns(exposures), similar_labels, self._outcome_name
        )
        if self._outcome.groups is not None:
            self._design = conditional_terms(self._design, self._outcome.groups)
        elif not self._design.coefficients:
            raise ModelError("The formula has no terms. Keep the intercept: 'outcome ~ 1'.")

    @classmethod
    def _restore(
        cls,
        spec: Mapping[str, Any],
        data: pd.DataFrame,
        outcome: pd.Series,
        family_columns: Mapping[str, pd.Series],
        design: Terms,
        terms: Mapping[str, Terms],
    ) -> "Model":
        """Rebuild a saved model from its columns and its terms, evaluating no formula."""
        model = cls.__new__(cls)
        model._loaded = True
        model._formula, model._family = spec["formula"], spec["family"]
        model._response, model._modifiers = spec["response"], spec.get("modifiers")
        model._arguments = dict(spec.get("outcome", {}))
        # The saved labels have been merged already, if they were to be.
        model._reading = {**spec["reading"], "similar_labels": "distinct"}
        model._data, model._row_names, model._rows = data, data.index, None
        model._outcome_name, model._design, model._terms = str(outcome.name), design, dict(terms)
        model._outcome = FAMILIES[model._family](
            {"outcome": outcome, **family_columns},
            {**model._arguments, **model._reading, "case": None},
        )
        model._dropped = Dropped(spec["data"]["dropped_rows"], spec["data"]["missing_by_column"])
        model._stated_exposure = exposure_kind(spec["exposure"]["kind"])._restore(spec)
        model._stated_further = tuple(
            exposure_kind(each["exposure"]["kind"])._restore(each)
            for each in spec.get("further", ())
        )
        model._stated_priors = {
            name: prior_from_fields(fields) for name, fields in spec["priors"].items()
        }
        model._apply(model._stated_exposure, saved=True)
        return model

    def _table(self) -> pd.DataFrame:
        """Return the data with their rows named as messages should name them."""
        return self._data.set_axis(self._row_names)

    def _data_hash(self) -> str:
        """Return a hash of the values that the model uses, whatever file they came in."""
        if self._hash is None:
            formulas = (self._design, *self._terms.values())
            self._hash = fingerprint(
                [
                    pd.Series(self._outcome.values),
                    *self._outcome.columns.values(),
                    *(values for terms in formulas for values in terms.variables.values()),
                    *further.all_columns(self._measured, self._further).values(),
                ]
            )
        return self._hash

    def _apply(self, exposure: Exposure, *, saved: bool = False) -> None:
        """Set everything that follows from the exposure and the stated priors."""
        table, similar_labels = self._table(), self._reading["similar_labels"]
        known, self._terms = self._terms, {}
        exposures = (exposure, *self._stated_further)

        def terms(text: str) -> Terms:
            if saved or text in known:
                self._terms[text] = known[text]
            else:
                parsed, barred = parse_terms(text, table), further.value_columns(exposures)
                self._terms[text] = evaluate_terms(
                    parsed, table, barred, similar_labels, self._outcome_name
                )
            return self._terms[text]

        self._exposure, self._hash = exposure, None
        modifiers = None if self._modifiers is None else terms(self._modifiers)
        reading = Reading(similar_labels, terms, self._design, self._rows, self._data.index)
        self._measured, self._further = further.join(
            exposures, [each._read(table, reading) for each in exposures], table
        )
        design = further.with_reported_values(self._design, self._further, self._outcome.groups)
        self._predictor = build_predictor(
            self._response, self._outcome, design, modifiers, self._measured, exposure._name
        )
        slots = further.further_prior_slots(self._further)
        self._priors = complete_priors(
            self._stated_priors, self._predictor, self._outcome, self._measured, slots
        )

    def _replace(
        self, *, exposure: Exposure | None = None, priors: Mapping[str, Prior] | None = None
    ) -> "Model":
        """Return this model with another exposure, or with some priors overridden."""
        model = copy(self)
        model._stated_priors = {**self._stated_priors, **(priors or {})}
        model._apply(exposure or self._exposure)
        return model

    @property
    def _is_papers(self) -> bool:
        """Whether this is the model of Li et al., for which the dedicated kernels are written."""
        plain = (self._family, self._response, self._modifiers) == ("bernoulli", "err", None)
        return plain and isinstance(self._measured, MeasuredDoses) and not self._further

    @property
    def _doses(self) -> MeasuredDoses:
        """The arrays of a ReconstructedDose."""
        if not isinstance(self._measured, MeasuredDoses):
            raise ModelError(
                f"This needs a model of a bk.ReconstructedDose, not of a "
                f"bk.{type(self._exposure).__name__}."
            )
        return self._measured

    @property
    def _cohort(self) -> Cohort:
        return Cohort(self._outcome.values, self._design.covariates, self._doses.arrays)

    @property
    def _prior_arrays(self) -> PriorArrays:
        return prior_arrays(self._priors, self._doses, self._design.coefficients)

    @property
    def _strata(self) -> tuple[str, ...]:
        return self._doses.strata

    @property
    def _reported_dose(self) -> np.ndarray:
        return self._measured.reported

    @property
    def formula(self) -> str:
        """The formula of the outcome and covariates."""
        return self._formula

    @property
    def exposure(self) -> Any:
        """The exposure and its errors: the first, if there are several."""
        return self._exposure

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter, defaults included."""
        return dict(self._priors)

    @property
    def _scenario(self) -> str:
        uncertain = self._further and self._measured.exact
        return (self._further[0].measured if uncertain else self._measured).scenario

    def scenario(self, name: str) -> "Model":
        """Return this model under one of the four error scenarios of Li et al.

        They are those of a `ReconstructedDose`.

        Parameters
        ----------
        name : {"shared-mixed", "unshared-mixed", "shared-berkson", "unshared-berkson"}
            "unshared" sets the correlation to 0 and "berkson" the classical share. "shared" and
            "mixed" use the values first given to `ReconstructedDose`.

        Returns
        -------
        Model
            A new model.
        """
        return under_scenario(self, name)

    def to_pymc(self, *, centered: bool = True) -> "pm.Model":
        """Build the model in PyMC.

        Parameters
        ----------
        centered : bool, default True
            True gives equation (4) of Li et al., which the paper's step methods sample.
            False gives the same posterior with L integrated out and standardised errors, which
            suits NUTS. For a Gaussian outcome with additive classical error, True keeps the true
            exposures, for Gibbs steps, and False integrates them out. Other models have only the
            second form.

        Returns
        -------
        pymc.Model
        """
        from berkson.models.graph import choose_graph

        return choose_graph(self, centered)

    def __repr__(self) -> str:
        return "\n".join(["berkson Model", *describe(specification(self))])

    def _repr_html_(self) -> str:
        return outside_mathjax(assumptions_html("berkson Model", assumptions(specification(self))))
