"""What ClassicalError and BerksonError have in common, their words included."""

from collections.abc import Mapping
from dataclasses import is_dataclass
from math import nan
from typing import Any, Self

from berkson.data.errors import ModelError
from berkson.models.exposures.base import Exposure, Measured, Spec, Treatment
from berkson.models.exposures.grid.statement import GridDistribution
from berkson.models.exposures.normal.measurements import StatedSD
from berkson.models.options import Option, Takes
from berkson.models.priors.distributions import prior_fields, prior_from_fields

OPTIONS = {
    "error_sd": Option("the SD of the error", Takes.NUMBER_OR_COLUMN, argument="sd"),
    "exposure_model": Option(
        "covariates of the true value (default: those of --formula)",
        Takes.TERMS,
        argument="exposure",
    ),
    "multiplicative": Option("errors on the log scale", Takes.NOTHING),
}
CLASSICAL_EXPLANATION = (
    "Classical error scatters the measured value around the true one, and usually makes the effect "
    "look smaller than it is."
)


class NormalStatement(Exposure):
    """Its arguments may be priors or a grid, which a specification holds as their fields."""

    sd: StatedSD | None
    exposure: str | GridDistribution | None
    multiplicative: bool

    _default_response = "linear"
    _may_be_covariate = True

    def _check_exposure_model(self, *other_kinds: type) -> None:
        if not isinstance(self.exposure, (str, type(None), *other_kinds)):
            raise ModelError(
                f"exposure must be a formula such as '~ age + female', not {self.exposure!r}."
            )
        if not isinstance(self.multiplicative, bool):
            raise ModelError(f"multiplicative must be True or False, not {self.multiplicative!r}.")

    @property
    def _formulas(self) -> tuple[str, ...]:
        stated = self.exposure
        formula = stated.reverse if isinstance(stated, GridDistribution) else stated
        return () if formula is None else (formula,)

    def _assumed(self, measured: Measured, changes: Mapping[str, Any]) -> dict[str, float]:
        return {"error_sd": self.sd if isinstance(self.sd, float) else nan}

    def _arguments(self) -> dict[str, Any]:
        stated = super()._arguments().items()
        return {name: prior_fields(each) if is_dataclass(each) else each for name, each in stated}

    @classmethod
    def _restore(cls, spec: Spec) -> Self:
        restored = {
            name: prior_from_fields(each, GridDistribution) if isinstance(each, Mapping) else each
            for name, each in spec["exposure"].items()
        }
        return super()._restore({"exposure": restored})

    @classmethod
    def _count_words(cls, counts: Mapping[str, Any]) -> list[str]:
        groups = "group" if counts.get("error_groups") == 1 else "groups"
        phrases = {
            "replicated": "with replicates",
            "validated": "with true values",
            "unmeasured": "with no measurement",
            "error_groups": f"{groups} sharing errors",
        }
        return [f"{counts[key]:,} {phrase}" for key, phrase in phrases.items() if counts.get(key)]


# The rest take an exposure's entry in a specification, and some the key of one of its SDs.


def scale_words(stated: Spec) -> str:
    """Begin the description of an SD."""
    return "multiplicative, log-scale" if stated["multiplicative"] else "additive,"


def sd_words(stated: Spec, key: str) -> str:
    """Describe an SD, as a model prints it."""
    if (sd := stated[key]) is None:
        return "SD estimated"
    if isinstance(sd, Mapping):
        return "SD uncertain, with a stated prior"
    return f"SD from column {sd}" if isinstance(sd, str) else f"SD {sd:g}"


def sd_prose(stated: Spec, key: str, treatment: Treatment) -> str:
    """Describe an SD, for a methods section."""
    sd = stated[key]
    name = "a log-scale standard deviation" if stated["multiplicative"] else "a standard deviation"
    if sd is None or (isinstance(sd, Mapping) and not treatment.uses_priors):
        return f"{name} estimated from the data"
    if isinstance(sd, Mapping):
        return f"{name} stated as the prior {prior_from_fields(sd)}"
    return f"{name} given for each row" if isinstance(sd, str) else f"{name} of {sd:g}"


def error_prose(stated: Spec) -> str:
    """Say how an error acts on a value."""
    return "times a log-normal error" if stated["multiplicative"] else "plus a normal error"


def distribution_words(stated: Spec, tilde: str = "") -> str:
    """Describe a normal exposure model. A printed model puts a `tilde` before its formula."""
    shape = "log-normal" if stated["multiplicative"] else "normal"
    if stated["exposure"] is None:
        return f"{shape} given the outcome's covariates"
    given = tilde + stated["exposure"].lstrip("~ ")
    return shape if given == "1" else f"{shape} given {given}"
