"""The Model: outcome, covariates, exposure and priors, stated once for every estimator."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.data.cells import as_text
from berkson.data.errors import DataError, ModelError
from berkson.data.file_rows import row_names
from berkson.data.fingerprint import fingerprint
from berkson.data.labels import SIMILAR_LABELS
from berkson.models.arrays import Cohort
from berkson.models.default_priors import complete_priors, prior_arrays
from berkson.models.design import Design, build_design
from berkson.models.display import assumptions_html, outside_mathjax
from berkson.models.formula import parse_formula
from berkson.models.missing_rows import Dropped, complete_rows
from berkson.models.priors import Prior
from berkson.models.reconstructed_dose import MeasuredDoses, ReconstructedDose
from berkson.models.specification import (
    assumptions,
    describe,
    exposure_from_specification,
    prior_from_fields,
    specification,
)

if TYPE_CHECKING:
    import pymc as pm

SCENARIOS = ("shared-mixed", "unshared-mixed", "shared-berkson", "unshared-berkson")


class Model:
    """A dose-response model: odds of disease are ``exp(Z @ beta) * (1 + theta * true dose)``.

    The data are checked here, before any fitting, and later changes to them have no effect.

    Parameters
    ----------
    formula : str
        ``"outcome ~ covariates"``, in the syntax of formulaic. The dose is not part of it.
        A formula is code that Python runs: use only formulas that you trust.
    data : pandas.DataFrame
        One row a person, in any order.
    exposure : ReconstructedDose
        The dose and its errors.
    priors : dict, optional
        Priors from ``berkson.priors`` by parameter: ``"theta"``, ``"Intercept"`` or another
        coefficient's name, ``"beta"`` (every coefficient not named), ``"mu"`` and ``"sigma2"``.
    family : {"bernoulli"}
        The outcome's distribution.
    response : {"err"}
        The shape of the dose response: linear excess relative risk.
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

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        exposure: ReconstructedDose,
        *,
        priors: Mapping[str, Prior] | None = None,
        family: str = "bernoulli",
        response: str = "err",
        missing: str = "error",
        case: str | float | None = None,
        similar_labels: str = "error",
    ) -> None:
        if not isinstance(data, pd.DataFrame):
            raise DataError(
                f"data must be a pandas DataFrame, not a {type(data).__name__}. "
                "Read a file with bk.read_table(path)."
            )
        if data.empty:
            raise DataError("The data have no rows. Check the file and any filter applied to it.")
        if not isinstance(exposure, ReconstructedDose):
            raise ModelError(f"exposure must be a bk.ReconstructedDose, not {exposure!r}.")
        if not isinstance(priors, Mapping | None):
            raise ModelError("priors must be a dict, such as {'theta': bk.priors.Jeffreys()}.")
        if (family, response) != ("bernoulli", "err"):
            raise ModelError(
                f"family={family!r} with response={response!r} is not available. "
                "Use family='bernoulli' and response='err'."
            )
        if missing not in ("error", "drop"):
            raise ModelError(f"missing must be 'error' or 'drop', not {missing!r}.")
        if similar_labels not in SIMILAR_LABELS:
            raise ModelError(
                f"similar_labels must be 'error', 'merge' or 'distinct', not {similar_labels!r}."
            )
        self._formula, self._family, self._response = formula, family, response
        self._reading: dict[str, Any] = {
            "missing": missing,
            "case": None if case is None else as_text(case),
            "similar_labels": similar_labels,
        }
        self._data = data.copy(deep=False)  # pandas copies on write
        self._row_names = row_names(data)
        parsed = parse_formula(formula, data)
        self._dropped = Dropped(0, {})
        if missing == "drop":
            keep, self._dropped = complete_rows(data, parsed, exposure)
            self._data, self._row_names = data.iloc[keep], self._row_names[keep]
        self._design = build_design(parsed, self._table(), exposure.dose, case, similar_labels)
        self._stated_exposure = exposure
        self._stated_priors = dict(priors or {})
        self._apply(exposure)

    @classmethod
    def _restore(cls, spec: Mapping[str, Any], data: pd.DataFrame, design: Design) -> "Model":
        """Rebuild a saved model from its columns and its design, evaluating no formula."""
        model = cls.__new__(cls)
        model._formula, model._family = spec["formula"], spec["family"]
        model._response = spec["response"]
        # The saved labels have been merged already, if they were to be.
        model._reading = {**spec["reading"], "similar_labels": "distinct"}
        model._data, model._row_names, model._design = data, data.index, design
        model._dropped = Dropped(spec["data"]["dropped_rows"], spec["data"]["missing_by_column"])
        model._stated_exposure = exposure_from_specification(spec)
        model._stated_priors = {
            name: prior_from_fields(fields) for name, fields in spec["priors"].items()
        }
        model._apply(model._stated_exposure)
        return model

    def _table(self) -> pd.DataFrame:
        """Return the data with their rows named as messages should name them."""
        return self._data.set_axis(self._row_names)

    def _exposure_columns(self) -> dict[str, pd.Series]:
        """Return the columns that describe the exposure, as they were understood."""
        measured = MeasuredDoses(self._cohort.doses, self._strata, self._reported_dose)
        return self._exposure._columns(self._data, measured)

    def _data_hash(self) -> str:
        """Return a hash of the values that the model uses, whatever file they came in."""
        if self._hash is None:
            design, exposure = self._design, self._exposure_columns()
            self._hash = fingerprint(
                [pd.Series(design.outcome), *design.variables.values(), *exposure.values()]
            )
        return self._hash

    def _apply(self, exposure: ReconstructedDose) -> None:
        """Set everything that follows from the exposure and the stated priors."""
        design = self._design
        doses, self._strata, self._reported_dose = exposure._measure(
            self._table(), self._reading["similar_labels"]
        )
        self._hash = None
        if not doses.n_uncertain and np.ptp(self._reported_dose) == 0:
            raise DataError(
                f"Everyone has the same dose in column {exposure.dose!r}, so its effect cannot be "
                "told from the baseline risk. Check that it is the right column."
            )
        self._exposure = exposure
        self._cohort = Cohort(design.outcome, design.covariates, doses)
        self._priors = complete_priors(
            self._stated_priors, self._cohort, design.coefficients, self._reported_dose.mean()
        )
        self._prior_arrays = prior_arrays(self._priors, doses, design.coefficients)

    def _replace(
        self,
        *,
        exposure: ReconstructedDose | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> "Model":
        """Return this model with another exposure, or with some priors overridden."""
        model = copy(self)
        model._stated_priors = {**self._stated_priors, **(priors or {})}
        model._apply(exposure or self._exposure)
        return model

    @property
    def formula(self) -> str:
        """The formula of the outcome and covariates."""
        return self._formula

    @property
    def exposure(self) -> ReconstructedDose:
        """The dose and its errors."""
        return self._exposure

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter, defaults included."""
        return dict(self._priors)

    @property
    def _scenario(self) -> str:
        doses = self._cohort.doses
        return f"{'shared' if doses.shared else 'unshared'}-{'mixed' if doses.mixed else 'berkson'}"

    def scenario(self, name: str) -> "Model":
        """Return this model under one of the four error scenarios of Li et al.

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
        if name not in SCENARIOS:
            raise ModelError(f"Unknown scenario {name!r}. Choose from: {', '.join(SCENARIOS)}.")
        changes: dict[str, Any] = {}
        if name.startswith("unshared"):
            changes["correlation"] = 0.0
        if name.endswith("berkson"):
            changes["classical_share"] = 0.0
        model = self._replace(exposure=replace(self._stated_exposure, **changes))
        if model._scenario != name:
            unshared = name.startswith("shared") and not model._cohort.doses.shared
            needed = "correlation" if unshared else "classical_share"
            raise ModelError(
                f"The scenario {name!r} needs a {needed} above 0. Give one with the dose."
            )
        return model

    def to_pymc(self, *, centered: bool = True) -> "pm.Model":
        """Build the model in PyMC.

        Parameters
        ----------
        centered : bool, default True
            True gives equation (4) of Li et al., which the paper's step methods sample.
            False gives the same posterior with L integrated out and standardised errors, which
            suits NUTS.

        Returns
        -------
        pymc.Model
        """
        from berkson.models.graph import build_graph

        return build_graph(self, centered)

    def __repr__(self) -> str:
        return "\n".join(["berkson Model", *describe(specification(self))])

    def _repr_html_(self) -> str:
        return outside_mathjax(assumptions_html("berkson Model", assumptions(specification(self))))
