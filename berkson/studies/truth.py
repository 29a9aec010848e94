"""Draw a study's synthetic data sets, from a stated design or on a real cohort's doses."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logit

from berkson.data.errors import DataError, ModelError
from berkson.engine.regression import outcome_space
from berkson.models.exposures.latent import TrueExposure
from berkson.models.exposures.reconstructed.cohort import doses_of
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.families.base import Family
from berkson.models.model import Model, problem_of
from berkson.models.options import number, whole_number
from berkson.models.problem import Problem
from berkson.models.specification import assumptions, specification
from berkson.models.variants import with_outcome
from berkson.numerics.maximiser import maximise
from berkson.numerics.space import Space, Values
from berkson.numerics.target import Target
from berkson.studies.analyses import listed, require_theta_and_dose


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
    baseline: np.ndarray  # eta at dose 0, by row for a Model and otherwise by group
    errors: Values  # the parameters of the Latent

    def draw(self, rng: np.random.Generator, *, shared: bool = True) -> Model:
        """Draw true doses given the reconstructed ones, then cases.

        The errors, and a binary outcome's random numbers, are the same whatever theta and `shared`
        are, which pairs the data sets.
        """
        if isinstance(self.design, Model):
            model, baseline = self.design, self.baseline
        else:
            model = planned_model(self.design, rng)
            baseline = self.baseline[problem_of(model).data["group"]]
        problem = problem_of(model)
        measured = doses_of(problem)
        latent = measured.latent()
        truth = latent.given(self.errors)
        shared_error = rng.standard_normal(latent.rho.size)[latent.group]
        own_error = measured.for_everyone(rng.standard_normal(measured.arrays.rows.size), 0.0)
        dose = (truth if shared else truth.unshared()).at(shared_error, own_error)
        eta = baseline + problem.predictor.effect({"theta": self.theta}, dose)
        cases = problem.outcome.simulate(eta, None, rng).astype(float)
        try:
            return with_outcome(model, cases)
        except DataError as error:
            lacking = "only" if cases.any() else "no"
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
    return Model("case ~ C(group)" if groups > 1 else "case ~ 1", cohort, dose)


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
    """Raise a ModelError unless theta and the coefficients are enough to draw a data set."""
    require_theta_and_dose(problem, "Simulating cohorts")
    instead = "or use bk.sensitivity or bk.compare."
    if type(problem.outcome).simulate is Family.simulate or problem.outcome.additive:
        raise ModelError(
            f"Simulating cohorts draws each row's cases from its risk, which "
            f"family={problem.family!r} does not give. State the outcome as family='bernoulli', "
            f"'binomial' or 'poisson', {instead}"
        )
    unstated = [name for name in problem.predictor.dimensions if name not in ("theta", "beta")]
    unstated += [variable.name for variable in problem.further]
    if unstated:
        raise ModelError(
            f"Simulating cohorts takes only theta and the coefficients as the truth, which leaves "
            f"out {', '.join(unstated)}. State the model with one exposure, response='err' and no "
            f"modifiers, {instead}"
        )


def truths(design: Model | StudyDesign, theta: Any, coefficients: Any) -> list[Truth]:
    """Check a study's statement of the truth, and return one Truth for each theta."""
    thetas = dict.fromkeys(number("theta", value, 0) for value in listed("theta", theta) or [None])
    if isinstance(design, StudyDesign):
        if coefficients is not None:
            raise ModelError("A StudyDesign states its own baseline_risk. Leave out coefficients.")
        errors = {"mu": np.log(design.median_dose), "sigma2": np.array(design._latent_variance)}
        return [Truth(design, value, logit(design.baseline_risk), errors) for value in thetas]
    problem = problem_of(design)
    latent = problem.measured.latent()
    errors = latent.fit()
    if coefficients is not None:
        baseline = _stated_baseline(problem, coefficients)
        return [Truth(design, value, baseline, errors) for value in thetas]
    truth = latent.given(errors).unshared()
    return [Truth(design, t, _Baseline(problem, t, truth).fit(), errors) for t in thetas]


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


def _stated_baseline(problem: Problem, coefficients: Any) -> np.ndarray:
    names = problem.design.coefficients
    if not isinstance(coefficients, Mapping) or set(coefficients) != set(names):
        raise ModelError(f"coefficients must be a dict with a value for each of: {list(names)}.")
    values = [number(f"The coefficient {name!r}", coefficients[name], -math.inf) for name in names]
    return problem.design.covariates @ values


class _Baseline(Target):
    """The coefficients' mean log-likelihood over true doses, at a stated theta.

    It is greatest where expected and observed cases agree along every covariate.
    """

    def __init__(self, problem: Problem, theta: float, truth: TrueExposure) -> None:
        self.space = Space([b for b in outcome_space(problem).blocks if b.name == "beta"])
        self._outcome, self._covariates = problem.outcome, problem.design.covariates
        nodes, weights = np.polynomial.hermite_e.hermegauss(16)
        self._weights = weights / weights.sum()
        self._effect = problem.predictor.effect({"theta": theta}, truth.at(0.0, nodes[:, None]))

    def log_density(self, values: Values) -> tuple[float, Values]:
        eta = self._effect + self._covariates @ values["beta"]
        value = self._weights @ self._outcome.log_likelihood(eta).sum(axis=1)
        return value, {"beta": self._weights @ self._outcome.score(eta) @ self._covariates}

    def fit(self) -> np.ndarray:
        """Return each row's eta at dose 0."""
        return self._covariates @ self.space.natural(maximise(self).point)
