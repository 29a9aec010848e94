"""The Model: outcome, covariates, exposure and priors, stated once for every estimator."""

from collections.abc import Mapping, Sequence
from copy import copy
from inspect import signature
from typing import TYPE_CHECKING, Any

import pandas as pd

from berkson.data.cells import as_text
from berkson.data.columns import require_table
from berkson.data.errors import ModelError
from berkson.data.labels import SIMILAR_LABELS
from berkson.models.binding import bind, observe
from berkson.models.display import assumptions_html, outside_mathjax
from berkson.models.exposures.base import Exposure
from berkson.models.exposures.joint import checked_exposures
from berkson.models.families import refuse_unknown_arguments
from berkson.models.options import one_of
from berkson.models.priors.distributions import Prior
from berkson.models.problem import Problem
from berkson.models.specification import assumptions, describe, specification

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
    design : {"cohort", "case-control"}, optional
        How people were sampled. In a case-control study, relative risks are averaged over each
        person's own Berkson error, and there is no absolute risk. By default the data are analysed
        as a cohort, and a fit says if their share of cases suggests otherwise.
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
    **family_arguments
        Any other argument that the family declares.

    Raises
    ------
    DataError
        If the data cannot be used.
    ModelError
        If the specification is invalid.
    """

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
        design: str | None = None,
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
        **family_arguments: object,
    ) -> None:
        refuse_unknown_arguments(family_arguments, signature(Model).parameters)
        require_table(data)
        exposures = checked_exposures(exposure)
        if not isinstance(priors, Mapping | None):
            raise ModelError("priors must be a dict, such as {'theta': bk.priors.Jeffreys()}.")
        one_of("missing", missing, ("error", "drop"))
        one_of("similar_labels", similar_labels, SIMILAR_LABELS)
        given = {
            "design": design,
            "trials": trials,
            "person_time": person_time,
            "time": time,
            "entry": entry,
            "strata": strata,
            "ties": ties,
            "sets": sets,
            "reference": None if reference is None else as_text(reference),
            "case": case,
            **family_arguments,
        }
        arguments = {name: value for name, value in given.items() if value is not None}
        reading = {
            "missing": missing,
            "case": None if case is None else as_text(case),
            "similar_labels": similar_labels,
        }
        self._stated_exposures = exposures
        self._stated_priors = dict(priors or {})
        observed = observe(
            formula, data, exposures, family, response, modifiers, arguments, reading
        )
        self._bound = bind(observed, exposures, self._stated_priors, {})

    @property
    def formula(self) -> str:
        """The formula of the outcome and covariates."""
        return self._bound.formula

    @property
    def exposure(self) -> Any:
        """The exposure and its errors: the first, if there are several."""
        return self._bound.exposure

    @property
    def priors(self) -> dict[str, Prior]:
        """The prior of each parameter, defaults included."""
        return dict(self._bound.priors)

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
        stated, *others = self._stated_exposures

        def bound(exposure: Exposure) -> Problem:
            return bind(self._bound, (exposure, *others), self._stated_priors, self._bound.terms)

        model = copy(self)
        model._bound = stated._in_scenario(name, bound)
        return model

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
        from berkson.models.graph.assembler import choose_graph

        return choose_graph(self._bound, centered)

    def __repr__(self) -> str:
        return "\n".join(["berkson Model", *describe(specification(self._bound))])

    def _repr_html_(self) -> str:
        return outside_mathjax(
            assumptions_html("berkson Model", assumptions(specification(self._bound)))
        )


def problem_of(model: object) -> Problem:
    """Return a Model as estimators take it, or raise a ModelError if it is no Model."""
    if not isinstance(model, Model):
        raise ModelError(f"The first argument must be a bk.Model, not a {type(model).__name__}.")
    return model._bound
