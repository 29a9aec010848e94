"""A model's assumptions as plain data, and in words."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from berkson.models import priors

if TYPE_CHECKING:
    from berkson.models.model import Model


def specification(model: "Model") -> dict[str, Any]:
    """Return everything that the model assumes, in JSON's types and without person-level data."""
    cohort = model._cohort
    doses = cohort.doses
    exposure = {
        name: list(value) if isinstance(value, tuple) else value
        for name, value in asdict(model.exposure).items()
    }
    return {
        "formula": model.formula,
        "family": model._family,
        "response": model._response,
        "scenario": model._scenario,
        "exposure": {"kind": type(model.exposure).__name__, **exposure},
        "classical_share": [doses.share_low, doses.share_high],
        "correlation": {
            "stratum": list(model._strata),
            "low": doses.rho_low.tolist(),
            "high": doses.rho_high.tolist(),
        },
        "priors": {
            name: {"kind": type(prior).__name__, **asdict(prior)}
            for name, prior in model.priors.items()
        },
        "data": {
            "people": cohort.outcome.size,
            "cases": int(cohort.outcome.sum()),
            "unexposed": cohort.outcome.size - doses.rows.size,
            "exact_doses": doses.rows.size - doses.n_uncertain,
            "strata": len(model._strata),
            "dropped_rows": 0,
            "synthetic": bool(model._data.attrs.get("synthetic", False)),
        },
    }


def assumptions(spec: Mapping[str, Any], *, with_priors: bool = True) -> dict[str, str]:
    """Put a specification into words, under short headings."""
    data, exposure, correlation = spec["data"], spec["exposure"], spec["correlation"]
    counts = [f"{data['people']:,} people", f"{data['cases']:,} cases"]
    if data["unexposed"]:
        counts.append(f"{data['unexposed']:,} unexposed")
    if data["exact_doses"]:
        counts.append(f"{data['exact_doses']:,} with exact doses")
    counts.append(f"{data['strata']:,} {'stratum' if data['strata'] == 1 else 'strata'}")
    counts.append(f"{data['dropped_rows']:,} row{'' if data['dropped_rows'] == 1 else 's'} dropped")
    gsd = exposure["gsd"]
    lines = {
        "Data": ("SYNTHETIC: " if data["synthetic"] else "") + ", ".join(counts),
        "Outcome": f"{spec['formula']}; odds multiplied by 1 + theta * true dose",
        "Dose": f"{exposure['dose']} ({exposure['dose_is'].replace('_', ' ')}), GSD "
        + (f"from column {gsd}" if isinstance(gsd, str) else f"{gsd:g}"),
        "Errors": f"{spec['scenario']}: classical share {_span(*spec['classical_share'])}, "
        f"Berkson correlation {_span(min(correlation['low']), max(correlation['high']))}",
    }
    if with_priors:
        names_by_prior: dict[str, list[str]] = {}
        for name, fields in spec["priors"].items():
            names_by_prior.setdefault(str(prior_from_fields(fields)), []).append(name)
        lines["Priors"] = "; ".join(
            f"{', '.join(names)} ~ {prior}" for prior, names in names_by_prior.items()
        )
    return lines


def describe(spec: Mapping[str, Any], *, with_priors: bool = True) -> list[str]:
    """Return the assumptions as aligned lines of text."""
    lines = assumptions(spec, with_priors=with_priors)
    return [f"  {heading + ':':<9}{text}" for heading, text in lines.items()]


def prior_from_fields(fields: Mapping[str, Any]) -> priors.Prior:
    """Rebuild a prior from its entry in a specification."""
    kinds = (
        priors.Normal,
        priors.InverseGamma,
        priors.TruncatedNormal,
        priors.LogNormal,
        priors.Jeffreys,
    )
    kind = {kind.__name__: kind for kind in kinds}[fields["kind"]]
    return kind(**{name: value for name, value in fields.items() if name != "kind"})


def _span(low: float, high: float) -> str:
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
