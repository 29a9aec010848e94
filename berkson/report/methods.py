"""A paragraph for a paper's methods section, and the works that it cites."""

from berkson.fit.result import Fit
from berkson.models.exposures.base import Spec, Treatment
from berkson.models.families import FAMILIES
from berkson.models.priors.distributions import prior_from_fields
from berkson.models.responses import RESPONSES
from berkson.models.specification import effect_words, exposure_name, kind_of, reported_words
from berkson.report.prose import outcome_name, symbol

_WORKS = {
    "Li et al.": (
        "Li Y, Guolo A, Hoffman FO, Carroll RJ (2007). Shared uncertainty in measurement error "
        "problems, with application to Nevada Test Site fallout data. Biometrics 63:1226-1236."
    ),
    "Vehtari et al.": (
        "Vehtari A, Gelman A, Simpson D, Carpenter B, Bürkner PC (2021). Rank-normalization, "
        "folding, and localization: an improved R-hat for assessing convergence of MCMC. "
        "Bayesian Analysis 16:667-718."
    ),
    "Cook and Stefanski": (
        "Cook JR, Stefanski LA (1994). Simulation-extrapolation estimation in parametric "
        "measurement error models. Journal of the American Statistical Association "
        "89:1314-1328."
    ),
    "Stram et al.": (
        "Stram DO, Preston DL, Sokolnikov M, Napier B, Kopecky KJ, Boice J, Beck H, Till J, "
        "Bouville A (2015). Shared dosimetry error in epidemiological dose-response analyses. "
        "PubMed 25799311."
    ),
    "Louis (1982)": (
        "Louis TA (1982). Finding the observed information matrix when using the EM algorithm. "
        "Journal of the Royal Statistical Society, Series B 44:226-233."
    ),
}
# For files from before a posterior named its own algorithm.
_SAMPLERS = {
    "auto": "an adaptive Metropolis-within-Gibbs sampler",
    "paper": "the block sampler of Li et al.",
    "nuts": "the No-U-Turn sampler",
}


def methods(fit: Fit) -> str:
    """Return the paragraph."""
    spec = fit._specification
    software = f"Computations used berkson {fit.versions['berkson']}."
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
    family, response = FAMILIES[spec["family"]], RESPONSES[spec["response"]]
    modifiers = (spec.get("modifiers") or "").lstrip("~ ")
    excess = response.modified_formula() if modifiers else response.formula
    if family.additive:
        relation = f"plus {excess}"
    else:
        relation = f"times exp({excess})" if response.log_linear else f"times (1 + {excess})"
    sentences = [
        f"The outcome {outcome_name(fit)} was analysed by {family.regression}{_design(spec)}.",
        f"The {family.measure} {'were' if 'odds' in family.measure else 'was'} modelled as the "
        f"baseline {relation}, where {response.symbols} the {effect_words(spec)} per unit of "
        f"{response.per.format(response.noun)}{kind_of(spec)._citation}.",
    ]
    if spec.get("outcome", {}).get("design") == "case-control":
        sentences.append(
            "People were sampled as cases and controls, and the disease was taken to be rare."
        )
    if modifiers:
        sentences.append(f"The effect modifiers M, with coefficients m, were {modifiers}.")
    if (covariates := spec["formula"].partition("~")[2].strip()) != "1":
        baseline = "baseline" if family.additive else "log of the baseline"
        sentences.append(f"The {baseline} was linear in {covariates}.")
    if "odds" in family.measure and not response.log_linear:
        sentences.append(
            "Strictly θ is an excess odds ratio, which is close to the excess relative risk when "
            "the disease is rare."
        )
    return " ".join(sentences)


def _design(spec: Spec) -> str:
    parts = FAMILIES[spec["family"]].phrases(spec.get("outcome", {}), spec["data"])
    listed = " and ".join(filter(None, (", ".join(parts[:-1]), *parts[-1:])))
    return f", with {listed}" if listed else ""


def _ignores_error(fit: Fit) -> bool:
    return fit.method == "naive" or fit._specification["scenario"] == "exact"


def error_sentences(fit: Fit) -> str:
    """Say what was assumed about the errors."""
    spec = fit._specification
    covariates = spec.get("further", ())
    if _ignores_error(fit):
        others = "".join(f" So was the covariate {exposure_name(each)}." for each in covariates)
        return f"The {reported_words(spec)} was taken as exact.{others}"
    by_regression = fit.settings.get("calibration") == "regression"
    treatment = Treatment(
        uses_priors=fit.method == "sample",
        uses_exposure_model=fit.method != "simex" and not by_regression,
        weighs_realizations=fit.method != "regression_calibration",
    )
    text = kind_of(spec)._methods(spec, treatment)
    for each in covariates:
        text += f" The covariate {exposure_name(each)} entered linearly, with errors of its own. "
        text += kind_of(each)._methods(each, treatment)
    if covariates:
        text += " The true values could be correlated with each other, but the errors could not."
    if FAMILIES[spec["family"]].grouped:
        text += " Each error belonged to a whole row of the table, not to each person in it."
    return text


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
    groups = fit.trace.children
    effect = symbol(RESPONSES[fit._specification["response"]].effect)
    if "bootstrap" in groups and (samples := groups["bootstrap"]["status"].size):
        interval = f"The interval for {effect} is from {samples:,} bootstrap samples."
    elif fit.settings.get("interval") == "corrected":
        interval = (
            f"The interval for {effect} is from the profile likelihood, corrected for shared error "
            "by a test that takes the variance of Stram et al. (2015) at each value."
        )
    elif "profile" in groups:
        interval = f"The interval for {effect} is from the profile likelihood."
    elif fit.method == "model_average":
        interval = f"The interval for {effect} is that of a mixture of normal approximations."
    elif "wald" in groups:
        wald = groups["wald"]
        logged = "log_theta" in wald["row"] or wald.attrs.get("interval_scale") == "log"
        scale = " on the log scale" if logged else ""
        interval = f"The interval for {effect} is a Wald interval{scale}."
    else:
        interval = f"No interval for {effect} was computed."
    return f"Parameters were estimated by {_estimator(fit)}. {interval}"


def _estimator(fit: Fit) -> str:
    spec = fit._specification
    likelihood = f"maximum {FAMILIES[spec['family']].likelihood}"
    if _ignores_error(fit):
        return likelihood
    exposure = kind_of(spec)
    blind = ", which does not allow for shared error" if exposure._escapes_bootstrap(spec) else ""
    if fit.settings.get("interval") == "corrected":
        return "regression calibration"
    if fit.settings.get("order") == 2:
        return "regression calibration extended to second order in the errors"
    return {
        "maximum_likelihood": exposure._likelihood_words.format(likelihood),
        "mcem": "Monte Carlo EM, with standard errors by the method of Louis (1982)",
        "regression_calibration": f"regression calibration{blind}",
        "simex": f"simulation-extrapolation (Cook and Stefanski 1994){blind}",
        "model_average": "frequentist model averaging of a fit to each realization, with "
        f"{'equal' if fit.settings.get('weights') == 'equal' else 'AIC'} weights",
    }[fit.method]
