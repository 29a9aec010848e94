"""A model's assumptions as plain data, and in words."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import numpy as np

from berkson.models import priors
from berkson.models.reconstructed_dose import ReconstructedDose
from berkson.models.stratum_correlations import StratumCorrelations

if TYPE_CHECKING:
    from berkson.models.model import Model


def specification(model: "Model") -> dict[str, Any]:
    """Return everything that the model assumes, in JSON's types and without person-level data."""
    cohort = model._cohort
    doses = cohort.doses
    exposure = {name: _plain(value) for name, value in vars(model.exposure).items()}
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
        "reading": dict(model._reading),
        "data": {
            "people": cohort.outcome.size,
            "cases": int(cohort.outcome.sum()),
            "unexposed": cohort.outcome.size - doses.rows.size,
            "exact_doses": doses.rows.size - doses.n_uncertain,
            "strata": len(model._strata),
            "strata_of_one": int(np.sum(np.bincount(doses.stratum) == 1)),
            "dropped_rows": model._dropped.rows,
            "missing_by_column": dict(model._dropped.by_column),
            "sha256": model._data_hash(),
            "synthetic": bool(model._data.attrs.get("synthetic", False)),
        },
    }


def _plain(value: Any) -> Any:
    if isinstance(value, StratumCorrelations):
        return {label: list(ends) for label, ends in value.rows}
    return list(value) if isinstance(value, tuple) else value


def assumptions(spec: Mapping[str, Any], *, with_priors: bool = True) -> dict[str, str]:
    """Put a specification into words, under short headings."""
    data, exposure, correlation = spec["data"], spec["exposure"], spec["correlation"]
    counts = [f"{data['people']:,} people", f"{data['cases']:,} cases"]
    if data["unexposed"]:
        counts.append(f"{data['unexposed']:,} unexposed")
    if data["exact_doses"]:
        counts.append(f"{data['exact_doses']:,} with exact doses")
    counts.append(f"{data['strata']:,} {'stratum' if data['strata'] == 1 else 'strata'}")
    if data["strata_of_one"]:  # often a misspelt label
        counts[-1] += f" ({data['strata_of_one']:,} with only one person)"
    counts.append(f"{data['dropped_rows']:,} row{'' if data['dropped_rows'] == 1 else 's'} dropped")
    if lacking := data["missing_by_column"]:
        counts[-1] += f" ({', '.join(f'{n:,} without {name}' for name, n in lacking.items())})"
    case = spec["reading"]["case"]
    gsd = exposure["gsd"]
    lines = {
        "Data": ("SYNTHETIC: " if data["synthetic"] else "") + ", ".join(counts),
        "Outcome": spec["formula"]
        + ("" if case is None else f" (cases are coded {case})")
        + "; odds multiplied by 1 + theta * true dose",
        "Dose": f"{exposure['dose']} ({exposure['dose_is'].replace('_', ' ')}), GSD "
        + (f"from column {gsd}" if isinstance(gsd, str) else f"{gsd:g}"),
        "Errors": f"{spec['scenario']}: classical share {span(*spec['classical_share'])}, "
        f"Berkson correlation {span(min(correlation['low']), max(correlation['high']))}",
    }
    if "NA" in correlation["stratum"]:
        lines["Strata"] = (
            "NA is taken as a stratum's name. If it means missing, give missing_values=['NA'] in "
            "bk.read_table (--missing-value NA)"
        )
    if with_priors:
        names_by_prior: dict[str, list[str]] = {}
        for name, stated in spec["priors"].items():
            names_by_prior.setdefault(str(prior_from_fields(stated)), []).append(name)
        lines["Priors"] = "; ".join(
            f"{', '.join(names)} ~ {prior}" for prior, names in names_by_prior.items()
        )
    return lines


def describe(spec: Mapping[str, Any], *, with_priors: bool = True) -> list[str]:
    """Return the assumptions as aligned lines of text."""
    return aligned(assumptions(spec, with_priors=with_priors))


def aligned(lines: Mapping[str, str]) -> list[str]:
    """Put each heading and its text on a line."""
    return [f"  {heading + ':':<9}{text}" for heading, text in lines.items()]


def exposure_from_specification(spec: Mapping[str, Any]) -> ReconstructedDose:
    """Rebuild the exposure, with the correlations that it came to in place of their columns."""
    stated = {name: value for name, value in spec["exposure"].items() if name != "kind"}
    correlation = spec["correlation"]
    spans = list(zip(correlation["low"], correlation["high"], strict=True))
    by_stratum = StratumCorrelations(tuple(zip(correlation["stratum"], spans, strict=True)))
    stated["correlation"] = spans[0] if stated["stratum"] is None else by_stratum
    return ReconstructedDose(**stated)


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


def span(low: float, high: float) -> str:
    """Write a range, or one number if its ends are equal."""
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"
