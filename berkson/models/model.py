"""The Model: outcome, covariates, exposure and priors, stated once for every estimator."""

from collections.abc import Mapping
from copy import copy
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from berkson.data.errors import DataError, ModelError
from berkson.models.arrays import Cohort
from berkson.models.default_priors import complete_priors, prior_arrays
from berkson.models.design import build_design
from berkson.models.priors import Prior
from berkson.models.reconstructed_dose import ReconstructedDose
from berkson.models.specification import describe, specification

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

    Raises
    ------
    DataError
        If the data cannot be used.
    ModelError
        If the specification is invalid.
    """

    # Underscored attributes are shared within the package but not promised to users.

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        exposure: ReconstructedDose,
        *,
        priors: Mapping[str, Prior] | None = None,
        family: str = "bernoulli",
        response: str = "err",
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
        self._formula, self._family, self._response = formula, family, response
        self._data = data.copy(deep=False)  # pandas copies on write
        self._design = build_design(formula, self._data, exposure.dose)
        self._stated_exposure = exposure
        self._stated_priors = dict(priors or {})
        self._apply(exposure)

    def _apply(self, exposure: ReconstructedDose) -> None:
        """Set everything that follows from the exposure and the stated priors."""
        design = self._design
        doses, self._strata, self._reported_dose = exposure._measure(self._data)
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
            raise ModelError(
                f"The scenario {name!r} needs a "
                f"{'correlation' if unshared else 'classical_share'} above 0. Give one with the dose."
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
