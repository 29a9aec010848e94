"""Draw a study's synthetic data sets, from a stated design or on a real study's rows."""

import math
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from scipy.special import logit

from berkson.data.errors import DataError, ModelError
from berkson.data.fingerprint import fingerprint
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.families.base import Family
from berkson.models.model import Model, problem_of
from berkson.models.options import number, whole_number
from berkson.models.problem import Problem
from berkson.models.specification import assumptions, specification
from berkson.numerics.space import Values
from berkson.studies.analyses import listed
from berkson.studies.drawing.exposures import source_kind
from berkson.studies.drawing.risk import Risk, true_risk


@dataclass(frozen=True, kw_only=True)
class StudyDesign:
    """The truth about a cohort that `simulation_study` and `power` draw afresh each time.

    Parameters
    ----------
    people : int
    strata : int
        Dosimetry strata, of equal size and with the same distribution of dose.
    median_dose : float
        Median of the reconstructed doses, which are log-normal.
    dose_spread : float
        Geometric standard deviation of the reconstructed doses between people.
    gsd : float
        Geometric standard deviation of each dose's uncertainty.
    baseline_risk : float or tuple of floats
        Risk of disease at dose 0. Several values make equal groups within each stratum, such as
        men and women, for which the analysis adjusts.
    correlation : float, default 0
        Correlation of Berkson errors within a stratum.
    classical_share : float, default 0
        Fraction of the error variance that is classical.

    Examples
    --------
    >>> design = StudyDesign(people=3000, strata=50, median_dose=0.1, dose_spread=2.7, gsd=2.3,
    ...                      baseline_risk=(0.0049, 0.0098), correlation=0.5)
    """

    people: int
    strata: int
    median_dose: float
    dose_spread: float
    gsd: float
    baseline_risk: float | tuple[float, ...]
    correlation: float = 0.0
    classical_share: float = 0.0

    def __post_init__(self) -> None:
        risks = listed("baseline_risk", self.baseline_risk) or [None]
        strata = whole_number("strata", self.strata, 1)
        checked = {
            "people": whole_number("people", self.people, max(strata, len(risks) + 1)),
            "strata": strata,
            "median_dose": number("median_dose", self.median_dose, 0, open_=True),
            "dose_spread": number("dose_spread", self.dose_spread, 1, open_=True),
            "gsd": number("gsd", self.gsd, 1),
            "baseline_risk": tuple(number("baseline_risk", r, 0, 1, open_=True) for r in risks),
            "correlation": number("correlation", self.correlation, 0, 1),
            "classical_share": number("classical_share", self.classical_share, 0, 1),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)
        if self._latent_variance <= 0:
            raise ModelError(
                "Classical error alone would spread the doses more than dose_spread allows. Raise "
                "dose_spread, or lower gsd or classical_share."
            )

    @property
    def _latent_variance(self) -> float:
        """The variance of L: that of reconstructed log dose, less the classical error's."""
        return math.log(self.dose_spread) ** 2 - self.classical_share * math.log(self.gsd) ** 2


class Truth(NamedTuple):
    """What generates a data set. The classical share and correlations are at their midpoints."""

    design: Model | StudyDesign
    theta: float
    effects: dict[str, float]  # by their rows in a summary; `theta` unless stated otherwise
    errors: Values  # the parameters of the Latent
    risk: Risk | None  # None for a StudyDesign, whose cohort changes

    def draw(
        self, rng: np.random.Generator, *, shared: bool = True, stated_as: Model | None = None
    ) -> Model:
        """Draw true exposures, then outcomes, and return the model, or `stated_as`, of those.

        The errors, and a binary outcome's random numbers, are the same whatever theta and `shared`
        are, which pairs the data sets.
        """
        if isinstance(self.design, Model):
            model, risk = self.design, cast(Risk, self.risk)
        else:
            model = planned_model(self.design, rng)
            baseline = logit(self.design.baseline_risk)[problem_of(model).data["group"]]
            risk = Risk(problem_of(model), {"theta": np.array(self.theta)}, baseline, baseline)
        drawn = source_kind(risk.problem)(risk.problem, self.errors).draw(risk, rng, shared)
        try:
            return drawn.model(stated_as or model)
        except DataError as error:
            if (values := np.unique(drawn.outcome["outcome"])).size > 1:
                raise
            lacking = "only" if values.any() else "no"
            raise DataError(f"The simulated cohort has {lacking} cases.") from error


def planned_model(design: StudyDesign, rng: np.random.Generator) -> Model:
    """Draw a design's reconstructed doses. The outcome only holds a place."""
    person, groups = np.arange(design.people), np.size(design.baseline_risk)
    cohort = pd.DataFrame(
        {
            "case": person == 0,
            "group": person % groups,
            "stratum": person * design.strata // design.people,
            "dose": design.median_dose * design.dose_spread ** rng.standard_normal(design.people),
        }
    )
    cohort.attrs["synthetic"] = True
    dose = ReconstructedDose(
        "dose",
        gsd=design.gsd,
        stratum="stratum",
        correlation=design.correlation,
        classical_share=design.classical_share,
    )
    return Model("case ~ C(group)" if groups > 1 else "case ~ 1", cohort, dose, design="cohort")


def example_model(design: Any) -> Model:
    """Return a model with the design's errors, against which analyses can be checked."""
    if isinstance(design, StudyDesign):
        return planned_model(design, np.random.default_rng(0))
    if not isinstance(design, Model):
        raise ModelError(
            "The first argument must be a bk.StudyDesign or a bk.Model, "
            f"not a {type(design).__name__}."
        )
    _require_known_truth(problem_of(design))
    return design


def _require_known_truth(problem: Problem) -> None:
    """Raise a ModelError unless the model says enough to draw a data set."""
    family = type(problem.outcome)
    if family.simulate is Family.simulate and family.redrawn is Family.redrawn:
        raise ModelError(f"family={problem.family!r} cannot draw outcomes. Use bk.sensitivity.")
    if problem.further:
        raise ModelError(
            "Simulating draws one error-prone variable, not several. Put the others in the "
            "formula, as if they were exact, or use bk.sensitivity."
        )
    if problem.measured.refusal("maximum_likelihood", problem.outcome):
        raise ModelError(
            "Simulating needs the true distribution of the errors, which a GridDistribution or a "
            "prior for an SD leaves open. State the design with a normal exposure model and the SD "
            "as a number. To analyse its data sets by this model, give scenarios={'name': model}."
        )


def truths(design: Model | StudyDesign, theta: Any, coefficients: Any) -> list[Truth]:
    """Check a study's statement of the truth, and return one Truth for each theta."""
    least = 0 if isinstance(design, StudyDesign) else -math.inf
    thetas = dict.fromkeys(
        number("theta", each, least) for each in listed("theta", theta) or [None]
    )
    if isinstance(design, StudyDesign):
        if coefficients is not None:
            raise ModelError("A StudyDesign states its own baseline_risk. Leave out coefficients.")
        errors = {"mu": np.log(design.median_dose), "sigma2": np.array(design._latent_variance)}
        return [Truth(design, value, {"theta": value}, errors, None) for value in thetas]
    problem = problem_of(design)
    source, predictor, found = source_kind(problem)(problem), problem.predictor, []
    for value in thetas:
        risk = true_risk(problem, value, coefficients, source.nodes(), source.highest)
        source.require_rare(risk)
        true = risk.values[predictor.response.effect].ravel().tolist()
        effects = dict(zip(predictor.effect_rows, true, strict=True))
        found.append(Truth(design, value, effects, source.errors, risk))
    return found


def require_same_table(design: Model | StudyDesign, name: Any, other: Any) -> None:
    """Raise a ModelError unless another model can analyse the design's data sets."""
    if not (isinstance(design, Model) and isinstance(name, str) and isinstance(other, Model)):
        raise ModelError(
            "As a dict, scenarios needs a bk.Model as the design, and a bk.Model for each name."
        )
    ours, theirs = problem_of(design), problem_of(other)
    outcomes = (
        fingerprint([pd.Series(each.outcome.values), *each.outcome.columns.values()])
        for each in (ours, theirs)
    )
    same_rows = ours.data.index.equals(theirs.data.index)
    if not (same_rows and ours.family == theirs.family and len(set(outcomes)) == 1):
        raise ModelError(
            f"The model {name!r} must have the design's family, rows and outcomes. State it with "
            "the same table, and change only its exposure, covariates, response, design or priors."
        )
    if ours.predictor.effect_rows != theirs.predictor.effect_rows:
        raise ModelError(
            f"The model {name!r} estimates {', '.join(theirs.predictor.effect_rows)}, but the "
            f"truth is {', '.join(ours.predictor.effect_rows)}. Give it the design's response."
        )
    source_kind(ours).require_serves(ours, theirs, name)


def truth_description(stated: list[Truth], coefficients: Any) -> dict[str, Any]:
    """Return what identifies these truths in a checkpoint."""
    design = stated[0].design
    if coefficients is not None:
        coefficients = sorted((name, float(value)) for name, value in coefficients.items())
    fields = specification(problem_of(design)) if isinstance(design, Model) else asdict(design)
    return {
        "design": fields,
        "theta": [each.theta for each in stated],
        "coefficients": coefficients,
    }


def truth_in_words(design: Model | StudyDesign) -> dict[str, str]:
    """Describe the simulated cohorts under short headings."""
    if isinstance(design, Model):
        lines = assumptions(specification(problem_of(design)), with_priors=False)
        cohort = lines["Data"].removeprefix("SYNTHETIC: ")
        return {**lines, "Data": f"SYNTHETIC outcomes for a cohort of {cohort}"}
    risks = ", ".join(f"{risk:g}" for risk in np.atleast_1d(design.baseline_risk))
    return {
        "Data": f"SYNTHETIC: {design.people:,} people, {design.strata:,} strata, "
        f"baseline risk {risks}",
        "Dose": f"median {design.median_dose:g}, spread {design.dose_spread:g}, GSD {design.gsd:g}",
        "Errors": f"classical share {design.classical_share:g}, "
        f"Berkson correlation {design.correlation:g}",
    }
