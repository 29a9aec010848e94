"""Draw a study's synthetic data sets, from a stated design or on a real cohort's doses."""

import math
from collections.abc import Mapping
from dataclasses import asdict
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import expit, logit

from berkson.data.errors import DataError, ModelError
from berkson.fit.settings import require_papers_model
from berkson.models.exposures.reconstructed.cohort import cohort_of, doses_of
from berkson.models.exposures.reconstructed.given_data import log_dose_given_reconstruction
from berkson.models.exposures.reconstructed.statement import ReconstructedDose
from berkson.models.model import Model, problem_of
from berkson.models.specification import assumptions, specification
from berkson.models.variants import for_everyone, with_outcome
from berkson.studies.analyses import listed, number
from berkson.studies.study_design import StudyDesign


class Truth(NamedTuple):
    """What generates a data set. The classical share and correlations are at their midpoints."""

    design: Model | StudyDesign
    theta: float
    baseline: np.ndarray  # log odds at dose 0, by person for a Model and otherwise by group
    mu: np.ndarray  # by stratum
    sigma2: np.ndarray

    def draw(self, rng: np.random.Generator, *, shared: bool = True) -> Model:
        """Draw true doses given the reconstructed ones, then cases.

        The random numbers are the same whatever theta and `shared` are, which pairs the data sets.
        """
        if isinstance(self.design, Model):
            model, baseline = self.design, self.baseline
        else:
            model = planned_model(self.design, rng)
            baseline = self.baseline[problem_of(model).data["group"]]
        doses = cohort_of(problem_of(model)).doses
        mean, loading, sd = _log_dose(model, self.mu, self.sigma2, shared)
        shared_error = rng.standard_normal(doses.rho_low.size)[doses.stratum]
        log_dose = mean + loading * shared_error + sd * rng.standard_normal(mean.size)
        dose = for_everyone(model, np.exp(log_dose), 0.0)
        cases = rng.random(dose.size) < expit(baseline + np.log1p(self.theta * dose))
        if cases.all() or not cases.any():
            raise DataError(f"The simulated cohort has {'only' if cases[0] else 'no'} cases.")
        return with_outcome(model, cases.astype(float))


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
    require_papers_model(
        problem_of(design), "Simulating cohorts", "Use bk.sensitivity or bk.compare."
    )
    return design


def truths(design: Model | StudyDesign, theta: Any, coefficients: Any) -> list[Truth]:
    """Check a study's statement of the truth, and return one Truth for each theta."""
    thetas = dict.fromkeys(number("theta", value, 0) for value in listed("theta", theta) or [None])
    if isinstance(design, StudyDesign):
        if coefficients is not None:
            raise ModelError("A StudyDesign states its own baseline_risk. Leave out coefficients.")
        mu = np.full(design.strata, math.log(design.median_dose))
        sigma2 = np.full(design.strata, design._latent_variance)
        return [Truth(design, value, logit(design.baseline_risk), mu, sigma2) for value in thetas]
    mu, sigma2 = _fitted_strata(design)
    if coefficients is not None:
        baseline = _stated_baseline(design, coefficients)
        return [Truth(design, value, baseline, mu, sigma2) for value in thetas]
    return [Truth(design, t, _fitted_baseline(design, t, mu, sigma2), mu, sigma2) for t in thetas]


def truth_description(stated: list[Truth], coefficients: Any) -> dict[str, Any]:
    """Return what identifies these truths in a checkpoint."""
    design = stated[0].design
    return {
        "design": specification(problem_of(design))
        if isinstance(design, Model)
        else asdict(design),
        "theta": [truth.theta for truth in stated],
        "coefficients": None
        if coefficients is None
        else sorted((name, float(value)) for name, value in coefficients.items()),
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


def _log_dose(
    model: Model, mu: np.ndarray, sigma2: np.ndarray, shared: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    doses = cohort_of(problem_of(model)).doses
    share, rho = (doses.share_low + doses.share_high) / 2, (doses.rho_low + doses.rho_high) / 2
    s = doses.stratum
    return log_dose_given_reconstruction(
        doses.log_dose, doses.log_gsd, share, rho[s] * shared, mu[s], sigma2[s]
    )


def _fitted_strata(model: Model) -> tuple[np.ndarray, np.ndarray]:
    """Return the maximum-likelihood mean and variance of L in each stratum."""
    latent = doses_of(problem_of(model)).latent()
    mu, sigma2 = np.zeros(latent.rho.size), np.ones(latent.rho.size)
    if latent.blocks:
        mu[latent.modelled], sigma2[latent.modelled] = latent.fit().values()
    # The floor keeps an exact dose exact where the fitted variance is 0.
    return mu, np.maximum(sigma2, 1e-12)


def _stated_baseline(model: Model, coefficients: Any) -> np.ndarray:
    names = problem_of(model).design.coefficients
    if not isinstance(coefficients, Mapping) or set(coefficients) != set(names):
        raise ModelError(f"coefficients must be a dict with a value for each of: {list(names)}.")
    values = [number(f"The coefficient {name!r}", coefficients[name], -math.inf) for name in names]
    return cohort_of(problem_of(model)).covariates @ values


def _fitted_baseline(model: Model, theta: float, mu: np.ndarray, sigma2: np.ndarray) -> np.ndarray:
    """Return the log odds at dose 0 that, at this theta, make the observed cases expected."""
    mean, _, sd = _log_dose(model, mu, sigma2, shared=False)
    nodes, weights = np.polynomial.hermite_e.hermegauss(16)
    weights /= weights.sum()
    doses = [for_everyone(model, np.exp(mean + sd * node), 0.0) for node in nodes]
    offsets, outcome = np.log1p(theta * np.array(doses)), cohort_of(problem_of(model)).outcome
    basis = np.linalg.qr(cohort_of(problem_of(model)).covariates)[0] * math.sqrt(outcome.size)

    def loss(beta: np.ndarray) -> tuple[float, np.ndarray]:
        # Convex, and least where expected and observed cases agree along every covariate.
        baseline = basis @ beta
        value = weights @ np.logaddexp(0, baseline + offsets) - outcome * baseline
        return value.sum(), (weights @ expit(baseline + offsets) - outcome) @ basis

    return basis @ minimize(loss, np.zeros(basis.shape[1]), jac=True).x
