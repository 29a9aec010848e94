"""A fit in sentences, for a reader who does not use Python."""

import math

from berkson.fit.result import Fit
from berkson.models.display import span
from berkson.models.specification import prior_from_fields

_LI = (
    "Li Y, Guolo A, Hoffman FO, Carroll RJ (2007). Shared uncertainty in measurement error "
    "problems, with application to Nevada Test Site fallout data. Biometrics 63:1226-1236."
)
_VEHTARI = (
    "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, folding, "
    "and localization: an improved R-hat for assessing convergence of MCMC. Bayesian Analysis "
    "16:667-718."
)
_COOK = (
    "Cook JR, Stefanski LA (1994). Simulation-extrapolation estimation in parametric measurement "
    "error models. Journal of the American Statistical Association 89:1314-1328."
)
_LOUIS = (
    "Louis TA (1982). Finding the observed information matrix when using the EM algorithm. "
    "Journal of the Royal Statistical Society, Series B 44:226-233."
)
_FURTHER_READING = {"sample": [_VEHTARI], "simex": [_COOK], "mcem": [_LOUIS]}
_SAMPLERS = {
    "auto": "an adaptive Metropolis-within-Gibbs sampler",
    "paper": "the block sampler of Li et al.",
    "nuts": "the No-U-Turn sampler",
}
# method: how the estimate was found
_LIKELIHOOD_METHODS = {
    "maximum_likelihood": "maximum likelihood, with true doses integrated out by quadrature",
    "mcem": "Monte Carlo EM, with standard errors by the method of Louis (1982)",
    "regression_calibration": "regression calibration, which does not allow for shared error",
    "simex": "simulation-extrapolation (Cook and Stefanski 1994), which does not allow for shared "
    "error",
    "naive": "maximum likelihood",
}


def number(value: float) -> str:
    """Write a number to three significant digits."""
    if math.isnan(value):
        return "none"
    if math.isinf(value):
        return "infinity" if value > 0 else "minus infinity"
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{value:#.3g}" if value else "0"


def outcome_name(fit: Fit) -> str:
    """Return the outcome as the formula names it."""
    return fit.specification["formula"].split("~")[0].strip().strip("`")


def finding(fit: Fit) -> str:
    """State the estimate and its interval."""
    estimate, median, lower, upper = (
        number(x) for x in fit.summary().loc["theta", ["estimate", "median", "lower", "upper"]]
    )
    detail = "95% confidence interval"
    if fit.method == "sample":
        detail = f"posterior mean; median {median}, 95% credible interval"
    return (
        f"The excess relative risk of {outcome_name(fit)} is estimated at {estimate} per unit of "
        f"{fit.specification['exposure']['dose']} ({detail} {lower} to {upper})."
    )


def evidence(fit: Fit) -> str:
    """Say what the fit can tell about there being no effect."""
    if test := fit.trace.children.get("test_of_no_effect"):
        return (
            "A one-sided likelihood-ratio test of no effect gives "
            f"p = {test['p_value'].item():.2g}."
        )
    return (
        "The model does not allow a negative effect, so a lower limit above 0 is not by itself a "
        "test of whether there is one."
    )


def methods(fit: Fit) -> str:
    """Return a paragraph for a paper's methods section."""
    spec = fit.specification
    covariates = spec["formula"].partition("~")[2].strip()
    adjusted = "" if covariates == "1" else f", with baseline log odds linear in {covariates}"
    return " ".join(
        [
            f"The odds of {outcome_name(fit)} were modelled as baseline odds times (1 + θD), where "
            f"D is true dose and θ the excess relative risk per unit of dose{adjusted} (Li et al. "
            "2007). Strictly θ is an excess odds ratio, which is close to the excess relative risk "
            "when the disease is rare.",
            "Reconstructed doses were taken as exact." if fit.method == "naive" else _errors(fit),
            _posterior(fit) if fit.method == "sample" else _likelihood(fit),
            f"Computations used berkson {fit.versions['berkson']}.",
        ]
    )


def references(fit: Fit) -> list[str]:
    """Return the works that the methods paragraph cites."""
    return sorted([_LI, *_FURTHER_READING.get(fit.method, [])])


def _errors(fit: Fit) -> str:
    spec = fit.specification
    exposure, correlation = spec["exposure"], spec["correlation"]
    gsd = "of each dose" if isinstance(exposure["gsd"], str) else f"of {exposure['gsd']:g}"
    sentences = [
        f"Reconstructed doses were taken as {exposure['dose_is'].replace('_', ' ')}s with "
        f"log-normal uncertainty, given by the geometric standard deviation {gsd}."
    ]
    if spec["scenario"].endswith("mixed"):
        sentences.append(
            f"A fraction {span(*spec['classical_share'])} of the error variance was classical and "
            "the rest Berkson, and the underlying log doses were normal within each stratum."
        )
    else:
        sentences.append("All of the error was taken as Berkson error.")
    if spec["scenario"].startswith("shared"):
        strata = spec["data"]["strata"]
        where = "across the cohort" if strata == 1 else f"within each of {strata:,} strata"
        rho = span(min(correlation["low"]), max(correlation["high"]))
        sentences.append(f"Berkson errors were correlated {where} (correlation {rho}).")
    else:
        sentences.append("Berkson errors were independent between people.")
    if len(set(spec["classical_share"])) > 1 or correlation["low"] != correlation["high"]:
        treatment = "given a uniform prior" if fit.method == "sample" else "fixed at its midpoint"
        sentences.append(f"Each stated range was {treatment}.")
    return " ".join(sentences)


def _posterior(fit: Fit) -> str:
    sizes, settings = fit.trace["posterior"].sizes, fit.settings
    return (
        f"The prior of θ was {prior_from_fields(fit.specification['priors']['theta'])}. The "
        f"posterior was sampled by {_SAMPLERS[settings['sampler']]}, with {sizes['chain']} chains "
        f"of {sizes['draw']:,} draws after {settings['tune']:,} of warm-up. Convergence was judged "
        "by rank-normalised R-hat and effective sample size (Vehtari et al. 2021). Intervals are "
        "equal-tailed."
    )


def _likelihood(fit: Fit) -> str:
    bootstrap = fit.trace.children.get("bootstrap")
    if bootstrap is not None and bootstrap["status"].size:
        interval = f"The interval for θ is from {bootstrap['status'].size:,} bootstrap samples."
    elif "profile" in fit.trace.children:
        interval = "The interval for θ is from the profile likelihood."
    elif "wald" in fit.trace.children:
        interval = "The interval for θ is a Wald interval on the log scale."
    else:
        interval = "No interval for θ was computed."
    return f"Parameters were estimated by {_LIKELIHOOD_METHODS[fit.method]}. {interval}"
