"""An exposure's errors in sentences."""

from collections.abc import Callable, Mapping
from typing import Any

from berkson.fit.result import Fit
from berkson.models.display import span
from berkson.models.families import FAMILIES
from berkson.models.specification import exposure_name, prior_from_fields, reported_words

type Spec = Mapping[str, Any]

_CLASSICAL = (
    "Classical error scatters the measured value around the true one, and usually makes the effect "
    "look smaller than it is."
)
_BERKSON = "Berkson error scatters the true value around the assigned one, and can be shared."
_EXPLANATIONS = {
    "ReconstructedDose": "Classical error scatters the reconstructed dose around the true one, and "
    "makes the effect look smaller than it is. Berkson error scatters the true dose around the "
    "reconstructed one, and can be shared by the people of a stratum. The data say little about "
    "how the error divides, or how much is shared: the result rests on the values above.",
    "DoseRealizations": "The realizations are taken to cover all of the uncertainty in dose, and "
    "none of it to be classical error, which would make the effect look smaller than it is.",
    "ClassicalError": _CLASSICAL,
    "BerksonError": f"{_BERKSON} The data say little about its size: the result rests on the "
    "values above.",
}


def explanation(fit: Fit) -> str:
    """Say what the model's kind of error does, for a reader who has not met it."""
    exposure = fit._specification["exposure"]
    if fit.method == "naive":
        return ""
    both = f"{_CLASSICAL} " if exposure.get("classical_sd") is not None else ""
    return both + _EXPLANATIONS.get(exposure["kind"], "")


def error_sentences(fit: Fit) -> str:
    """Say what was assumed about the errors, for a methods section."""
    spec = fit._specification
    further = spec.get("further", ())
    if fit.method == "naive" or spec["scenario"] == "exact":
        others = "".join(f" So was the covariate {exposure_name(each)}." for each in further)
        return _exact(spec, fit) + others
    text = _BY_KIND[spec["exposure"]["kind"]](spec, fit)
    for each in further:
        text += f" The covariate {exposure_name(each)} entered linearly, with errors of its own. "
        text += _BY_KIND[each["exposure"]["kind"]](each, fit)
    if further:
        text += " The true values could be correlated with each other, but the errors could not."
    if FAMILIES[spec["family"]].grouped:
        text += " Each error belonged to a whole row of the table, not to each person in it."
    return text


def _exact(spec: Spec, fit: Fit) -> str:
    return f"The {reported_words(spec)} was taken as exact."


def _reconstructed(spec: Spec, fit: Fit) -> str:
    exposure, correlation = spec["exposure"], spec["correlation"]
    gsd = "of each dose" if isinstance(exposure["gsd"], str) else f"of {exposure['gsd']:g}"
    sentences = [
        f"Reconstructed doses were taken as {exposure['dose_is'].replace('_', ' ')}s with "
        f"log-normal uncertainty, given by the geometric standard deviation {gsd}."
    ]
    if spec["scenario"].endswith("mixed"):
        sentences.append(
            f"A fraction {span(*spec['classical_share'])} of the error variance was classical and "
            "the rest Berkson."
        )
        if _uses_exposure_model(fit):
            sentences.append("The underlying log doses were normal within each stratum.")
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
        sentences.append(f"Each stated range was {_range_treatment(fit)}.")
    return " ".join(sentences)


def _realizations(spec: Spec, fit: Fit) -> str:
    return (
        f"Each of {spec['data']['realizations']:,} dose realizations was taken as an "
        "equally likely set of everyone's true dose."
    )


def _classical(spec: Spec, fit: Fit) -> str:
    stated, data = spec["exposure"], spec["data"]
    sentences = [
        f"Each measurement was taken as the true exposure {_error(stated)} that was independent of "
        f"it and of the outcome (classical error), with {_sd(spec, fit, stated['sd'])}.",
    ]
    if _uses_exposure_model(fit):
        sentences.append(f"The true exposure was {_distribution(stated)}.")
    for key, words in (
        ("replicated", "Replicates were available for"),
        ("validated", "The true exposure was known for"),
        ("unmeasured", "There was no measurement for"),
    ):
        if data.get(key):
            sentences.append(f"{words} {data[key]:,} of the rows.")
    return " ".join(sentences)


def _berkson(spec: Spec, fit: Fit) -> str:
    stated = spec["exposure"]
    mixed = stated["classical_sd"] is not None
    sentences = [
        f"The true exposure was taken as {'a latent' if mixed else 'the assigned'} value "
        f"{_error(stated)} (Berkson error), with {_sd(spec, fit, stated['sd'])}."
    ]
    if "error_groups" in spec["data"]:
        rho = 1.0 if stated["correlation"] is None else stated["correlation"]
        low, high = rho if isinstance(rho, list) else (rho, rho)
        where = f"within groups of {stated['group']}" if stated["group"] else "across the cohort"
        sentences.append(f"These errors were correlated {where} (correlation {span(low, high)}).")
        if low < high:
            sentences.append(f"That range was {_range_treatment(fit)}.")
    else:
        sentences.append("These errors were independent.")
    if mixed:
        sentences.append(
            f"The assigned value was the latent value {_error(stated)} (classical error), with "
            f"{_sd(spec, fit, stated['classical_sd'])}."
        )
        if _uses_exposure_model(fit):
            sentences.append(f"The latent value was {_distribution(stated)}.")
    return " ".join(sentences)


def _error(stated: Spec) -> str:
    return "times a log-normal error" if stated["multiplicative"] else "plus a normal error"


def _sd(spec: Spec, fit: Fit, stated: Any) -> str:
    sd = "a log-scale" if spec["exposure"]["multiplicative"] else "a"
    sd += " standard deviation"
    if stated is None or (isinstance(stated, Mapping) and fit.method != "sample"):
        return f"{sd} estimated from the data"
    if isinstance(stated, Mapping):
        return f"{sd} stated as the prior {prior_from_fields(stated)}"
    return f"{sd} given for each row" if isinstance(stated, str) else f"{sd} of {stated:g}"


def _distribution(stated: Spec) -> str:
    if isinstance(grid := stated["exposure"], Mapping):
        reverse = (grid["reverse"] or "").lstrip("~ ")
        return "distributed on a grid with Dirichlet weights" + (
            f", and {reverse} was modelled given it" if reverse else ""
        )
    given = (stated["exposure"] or "the outcome's covariates").lstrip("~ ")
    shape = "log-normal" if stated["multiplicative"] else "normal"
    return shape if given == "1" else f"{shape} given {given}"


def _uses_exposure_model(fit: Fit) -> bool:
    return fit.method != "simex" and fit.settings.get("calibration") != "regression"


def _range_treatment(fit: Fit) -> str:
    return "given a uniform prior" if fit.method == "sample" else "fixed at its midpoint"


_BY_KIND: dict[str, Callable[[Spec, Fit], str]] = {
    "ExactExposure": _exact,
    "ReconstructedDose": _reconstructed,
    "DoseRealizations": _realizations,
    "ClassicalError": _classical,
    "BerksonError": _berkson,
}
