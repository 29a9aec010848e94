"""A receptor model's assumptions as plain data, and in words."""

from typing import Any

from berkson.models.priors.distributions import prior_fields
from berkson.models.receptor.identifiability import covariance_parameters
from berkson.models.receptor.problem import ReceptorProblem

_REFERENCE = (
    "Park ES, et al. (2015). Development of enhanced statistical methods for assessing health "
    "effects associated with an unknown number of major sources of multiple air pollutants. Health "
    "Effects Institute Research Report 183, Part 2, Appendix C."
)
_REGRESSIONS = {"gaussian": "normal linear regression", "poisson": "Poisson log-linear regression"}


def describe(problem: ReceptorProblem) -> dict[str, Any]:
    """Return everything that the model assumes, in JSON's types and without the daily data."""
    data, family = problem.counts, problem.family
    zeros = {
        source: [name for name, free in zip(problem.species, row, strict=True) if not free]
        for source, row in zip(problem.sources, problem.free, strict=True)
    }
    sources = "; ".join(
        f"{source} (no {', '.join(absent)})" if absent else source
        for source, absent in zeros.items()
    )
    priors = "; ".join(f"{name} ~ {prior}" for name, prior in problem.priors.items())
    assumptions = {
        "Data": ("SYNTHETIC: " if data["synthetic"] else "")
        + f"{data['days']:,} days, {data['species']} species, missing concentrations: "
        f"{data['missing_concentrations']:,}, days dropped: {data['dropped_rows']:,}",
        "Sources": sources,
        "Outcome": f"{problem.formula}; {_REGRESSIONS[family]} on the sources"
        if family
        else "none",
        "Priors": f"{priors} (for standardised data)",
    }
    synthetic = " of synthetic data" if data["synthetic"] else ""
    methods = (
        f"We fitted the multivariate receptor model of Park et al. (2015) to {data['species']} "
        f"species on {data['days']:,} days{synthetic}. "
        "Concentrations were a mean, plus correlated normal source contributions times "
        "non-negative profiles, plus independent normal errors. Days were taken as independent. "
        "The sources were identified by preassigned zeros and by scaling each profile to sum to "
        f"one: {sources}. "
    )
    if data["missing_concentrations"]:
        methods += (
            f"The {data['missing_concentrations']:,} missing concentrations were taken as missing "
            "at random. "
        )
    if family:
        methods += (
            f"A {_REGRESSIONS[family]} on the contributions and covariates ({problem.formula}) was "
            "fitted jointly, so that the health effects carry the apportionment's uncertainty. "
        )
    methods += (
        f"The priors, for standardised data, were {priors}; and an inverse Wishart with identity "
        f"scale and {len(zeros) + 1} degrees of freedom for the contributions' covariance."
    )
    of_outcome = len(zeros) + len(problem.coefficients) + (family == "gaussian") if family else 0
    return {
        "kind": "ReceptorModel",
        "assumptions": assumptions,
        "methods": methods,
        "references": [_REFERENCE],
        "species": list(problem.species),
        "zeros": zeros,
        "formula": problem.formula,
        "outcome": problem.outcome,
        "family": family,
        "parameters": covariance_parameters(problem.free) + len(problem.species) + of_outcome,
        "priors": {name: prior_fields(prior) for name, prior in problem.priors.items()},
        "data": dict(data),
    }
