"""A gene-environment fit's account of itself, as plain data."""

from typing import Any

from berkson.models.display import dropped_words
from berkson.models.gene_environment.study import Study

_ASSUMED = (
    "Hardy-Weinberg proportions, genotype independent of exposure, and errors independent of the "
    "outcome"
)


def describe(study: Study, headline: list[str], priors: str | None) -> dict[str, Any]:
    """Return the specification. `priors` is None for the closed form."""
    record, known, exposures = study.record, study.genotyping, study.exposures
    alleles, errors = _alleles(study), _errors(study)
    model = f"{study.outcome_name}, linear in {', '.join(exposures.names)} within each genotype"
    assumptions = {
        "Outcome": model,
        "Data": _counts(record),
        "Alleles": alleles,
        "Errors": errors,
        "Assumes": _ASSUMED,
    }
    if priors is None:
        estimation = (
            "Least-squares estimates within each called genotype were corrected for both errors "
            "by the method of moments. Standard errors are by the delta method with a sandwich "
            "covariance, allowing for the crude estimates and for every estimated error parameter. "
            "Intervals are 95% Wald intervals, and interaction was assessed by a Wald test."
        )
    else:
        assumptions["Priors"] = priors
        estimation = (
            "True exposures, their errors and the residuals were taken to be normal. The posterior "
            "was sampled by the No-U-Turn sampler, with the true genotype summed out and the true "
            f"exposures integrated out. Priors were, {priors}. Estimates are posterior means with "
            "equal-tailed 95% intervals."
        )
    synthetic = "The data are synthetic. " if record["synthetic"] else ""
    return {
        "kind": "gene_environment",
        "assumptions": assumptions,
        "headline": headline,
        "methods": (
            f"{synthetic}In {record['people']:,} people we modelled {model}, with an intercept and "
            f"slopes for each of the three. Genotyping: {alleles}. Exposure errors: {errors}. We "
            f"assumed {_ASSUMED}. {estimation}"
        ),
        "references": [],
        "data": record,
        "outcome": study.outcome_name,
        "genotype": {
            "columns": study.genotype_columns,
            "labels": list(study.labels),
            "allele": study.alleles[1],
            "frequency": known.frequency,
            "error_rates": None if known.rates is None else list(known.rates),
            "separate_rates": bool(known.separate),
        },
        "exposures": {
            "columns": exposures.columns,
            "true": exposures.true,
            "exact": [name for name in exposures.names if name not in exposures.noisy_names],
            "error_covariance": (
                None if exposures.covariance is None else exposures.covariance.tolist()
            ),
        },
    }


def _counts(record: dict[str, Any]) -> str:
    classes = ", ".join(f"{n:,} called {label}" for label, n in record["by_genotype"].items())
    text = f"{record['people']:,} people ({classes}), {dropped_words(record)}"
    return text + ("; synthetic" if record["synthetic"] else "")


def _alleles(study: Study) -> str:
    known, twice = study.genotyping, study.record["genotyped_twice"]
    if known.rates is None:
        which = "two error rates" if known.separate else "one error rate"
        rates = f"{which} estimated from {twice:,} people genotyped twice"
    elif known.separate:
        pairs = zip(known.rates, study.rate_labels, strict=True)
        rates = "error rates given as " + " and ".join(f"{r:g} ({label})" for r, label in pairs)
    else:
        rates = f"error rate given as {known.rates[0]:g}"
    allele = "the counted allele" if study.alleles[1] == "counted" else study.alleles[1]
    frequency = "estimated" if known.frequency is None else f"given as {known.frequency:g}"
    return f"{rates}; frequency of {allele} {frequency}"


def _errors(study: Study) -> str:
    exposures, record = study.exposures, study.record
    if exposures.covariance is None:
        sources = {"replicates": record["with_replicates"], "true values": record["validated"]}
        source = " and ".join(f"{n:,} people with {what}" for what, n in sources.items() if n)
        source = f"estimated from {source}"
    elif exposures.covariance.any():
        source = "given"
    else:
        return "none; the exposures are taken as exact"
    return f"classical in {', '.join(exposures.noisy_names)}; covariance {source}"
