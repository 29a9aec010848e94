"""A paragraph for a paper's methods section, and the works that it cites."""

from collections.abc import Mapping
from typing import Any

from berkson.fit.result import Fit
from berkson.models.families import FAMILIES
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_words, prior_from_fields
from berkson.report.errors import error_sentences
from berkson.report.prose import outcome_name, symbol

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
_WORKS = {
    "Li et al.": _LI,
    "Vehtari et al.": _VEHTARI,
    "Cook and Stefanski": _COOK,
    "Louis (1982)": _LOUIS,
}
# For files from before a posterior named its own algorithm.
_SAMPLERS = {
    "auto": "an adaptive Metropolis-within-Gibbs sampler",
    "paper": "the block sampler of Li et al.",
    "nuts": "the No-U-Turn sampler",
}
_SHAPES = {
    "err": "θD",
    "linear-quadratic": "θD + θ₂D²",
    "linear-exponential": "θD exp(θ₂D)",
    "linear": "bX",
}


def methods(fit: Fit) -> str:
    """Return the paragraph."""
    spec, software = fit._specification, f"Computations used berkson {fit.versions['berkson']}."
    if "kind" in spec:
        return f"{spec['methods']} {software}"
    estimation = _posterior(fit) if fit.method == "sample" else _likelihood(fit)
    return " ".join([_outcome(fit), error_sentences(fit), estimation, software])


def references(fit: Fit) -> list[str]:
    """Return the works that the paragraph cites."""
    if "kind" in fit._specification:
        return list(fit._specification["references"])
    text = methods(fit)
    return sorted(work for citation, work in _WORKS.items() if citation in text)


def _outcome(fit: Fit) -> str:
    spec = fit._specification
    family, linear = FAMILIES[spec["family"]], spec["response"] == "linear"
    excess, modifiers = _SHAPES[spec["response"]], (spec.get("modifiers") or "").lstrip("~ ")
    if modifiers:
        excess = "(b + m'M)X" if linear else f"({excess}) exp(m'M)"
    if family.additive:
        relation = f"plus {excess}"
    else:
        relation = f"times exp({excess})" if linear else f"times (1 + {excess})"
    meanings = (
        f"X is true exposure and the slope b the {effect_words(spec)} per unit of exposure"
        if linear
        else f"D is true dose and θ the {effect_words(spec)} per unit of dose"
    )
    cited = " (Li et al. 2007)" if spec["exposure"]["kind"] == "ReconstructedDose" else ""
    sentences = [
        f"The outcome {outcome_name(fit)} was analysed by {family.regression}{_design(spec)}.",
        f"The {family.measure} {'were' if 'odds' in family.measure else 'was'} modelled as the "
        f"baseline {relation}, where {meanings}{cited}.",
    ]
    if modifiers:
        sentences.append(f"The effect modifiers M, with coefficients m, were {modifiers}.")
    if (covariates := spec["formula"].partition("~")[2].strip()) != "1":
        baseline = "baseline" if family.additive else "log of the baseline"
        sentences.append(f"The {baseline} was linear in {covariates}.")
    if "odds" in family.measure and not linear:
        sentences.append(
            "Strictly θ is an excess odds ratio, which is close to the excess relative risk when "
            "the disease is rare."
        )
    return " ".join(sentences)


def _design(spec: Mapping[str, Any]) -> str:
    given = dict(spec.get("outcome", {}))
    if "time" in given:
        given["ties"] = given.get("ties", "efron").capitalize()
    if "reference" in spec["data"]:
        given["reference"] = spec["data"]["reference"]
    phrases = {
        "trials": "{} as each row's number of people",
        "person_time": "{} as person-time",
        "time": "follow-up to {}",
        "entry": "delayed entry at {}",
        "strata": "a baseline for each value of {}",
        "ties": "{}'s method for ties",
        "sets": "matched sets given by {}",
        "reference": "{} as the reference and separate parameters for each other category",
    }
    parts = [phrase.format(given[key]) for key, phrase in phrases.items() if key in given]
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
    return f", with {listed}" if listed else ""


def _posterior(fit: Fit) -> str:
    posterior, settings, spec = fit.trace["posterior"], fit.settings, fit._specification
    shaping = (RESPONSES[spec["response"]].effect, "theta2", "modifier")
    priors = [
        f"The prior of {symbol(name)} was {prior_from_fields(fields)}."
        for name, fields in spec["priors"].items()
        if name.split("[")[0] in shaping
    ]
    if "approximation" in posterior.attrs:
        priors.insert(0, posterior.attrs["approximation"])
    algorithm = posterior.attrs.get("algorithm") or _SAMPLERS[settings["sampler"]]
    return (
        f"{' '.join(priors)} The posterior was sampled by {algorithm}, with "
        f"{posterior.sizes['chain']} chains of {posterior.sizes['draw']:,} draws after "
        f"{settings['tune']:,} of warm-up. Convergence was judged by rank-normalised R-hat and "
        "effective sample size (Vehtari et al. 2021). Intervals are equal-tailed."
    )


def _likelihood(fit: Fit) -> str:
    groups, effect = fit.trace.children, symbol(RESPONSES[fit._specification["response"]].effect)
    if "bootstrap" in groups and (samples := groups["bootstrap"]["status"].size):
        interval = f"The interval for {effect} is from {samples:,} bootstrap samples."
    elif "profile" in groups:
        interval = f"The interval for {effect} is from the profile likelihood."
    elif fit.method == "model_average":
        interval = f"The interval for {effect} is that of a mixture of normal approximations."
    elif "wald" in groups:
        scale = " on the log scale" if "log_theta" in groups["wald"]["row"] else ""
        interval = f"The interval for {effect} is a Wald interval{scale}."
    else:
        interval = f"No interval for {effect} was computed."
    return f"Parameters were estimated by {_estimator(fit)}. {interval}"


def _estimator(fit: Fit) -> str:
    spec = fit._specification
    likelihood = "maximum partial likelihood" if spec["family"] == "cox" else "maximum likelihood"
    if fit.method == "naive" or spec["scenario"] == "exact":
        return likelihood
    realizations = spec["scenario"] == "realizations"
    # The bootstrap of a BerksonError may draw its groups whole, and then says so in the notes.
    shared = realizations or ("correlation" in spec and spec["scenario"].startswith("shared"))
    blind = ", which does not allow for shared error" if shared else ""
    if fit.settings.get("order") == 2:
        return "regression calibration extended to second order in the errors"
    return {
        "maximum_likelihood": f"Monte Carlo {likelihood}, with the likelihood averaged over the "
        "realizations"
        if realizations
        else f"{likelihood}, with true exposures integrated out",
        "mcem": "Monte Carlo EM, with standard errors by the method of Louis (1982)",
        "regression_calibration": f"regression calibration{blind}",
        "simex": f"simulation-extrapolation (Cook and Stefanski 1994){blind}",
        "model_average": "frequentist model averaging of a fit to each realization, with "
        f"{'equal' if fit.settings.get('weights') == 'equal' else 'AIC'} weights",
    }[fit.method]
