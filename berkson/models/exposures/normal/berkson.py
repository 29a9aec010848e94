"""An assigned exposure, about which the true values scatter."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
import pandas as pd

from berkson.data import columns
from berkson.data.errors import DataError, ModelError
from berkson.data.labels import labels, missing_labels
from berkson.models.display import span
from berkson.models.exposures.base import ReadContext, Spec, Treatment
from berkson.models.exposures.normal import measurements, statement
from berkson.models.exposures.normal.measured import NormalErrors
from berkson.models.exposures.normal.measurements import StatedSD
from berkson.models.exposures.normal.parts import BerksonPart
from berkson.models.exposures.reconstructed.statement import WHOLE_COHORT, ends, fraction
from berkson.models.options import Option, Takes, require_column_name
from berkson.models.priors.distributions import SD_PRIORS


@dataclass(frozen=True)
class BerksonError(statement.NormalStatement):
    """An exposure whose true values scatter about the assigned one.

    The true value is the assigned value plus a normal error. The default response is "linear".

    Parameters
    ----------
    column : str
        Column of assigned exposures.
    sd : float, str, InverseGamma or HalfCauchy
        The SD of the Berkson error: a number, a column, or a prior that expresses outside
        knowledge. The data alone cannot estimate it.
    group : str, optional
        Column of the groups that share errors. Without it the whole cohort is one group.
    correlation : float or pair of floats, optional
        Correlation of errors within a group, or the two ends of a uniform prior. The default is 1
        with `group`, so that a group has one error, and otherwise 0.
    classical_sd : float, str, InverseGamma or HalfCauchy, optional
        The SD of a classical error as well. The assigned and the true value then both scatter
        about a latent value, which is normal given the covariates, and `column` may have gaps.
    exposure : str, optional
        With `classical_sd`, the covariates on which the latent value depends. The default is those
        of the outcome's formula.
    multiplicative : bool, default False
        Whether all this holds for logarithms. `column` still holds the values themselves, but the
        SDs are on the log scale.

    Examples
    --------
    >>> pollution = BerksonError("no2", sd=9.0, group="town", correlation=0.5)
    """

    column: str
    _: KW_ONLY
    sd: StatedSD | None = None
    group: str | None = None
    correlation: float | tuple[float, float] | None = None
    classical_sd: StatedSD | None = None
    exposure: str | None = None
    multiplicative: bool = False

    _reported = "assigned exposure"
    _options = {
        "berkson": Option("an assigned exposure, with --error-sd"),
        "group": Option("the groups that share errors"),
        "correlation": Option("of errors in a --group (default: 1)", Takes.RANGE),
        "classical_sd": Option("the SD of a classical part", Takes.NUMBER_OR_COLUMN),
        **statement.OPTIONS,
    }
    _variations = {
        "error_sd": "error SD ",
        "classical_sd": "classical SD ",
        "correlation": "correlation ",
    }

    def __post_init__(self) -> None:
        require_column_name("column", self.column)
        require_column_name("group", self.group, optional=True)
        if self.sd is None:
            raise ModelError(
                "The data cannot show how large a Berkson error is. Supply its SD as sd=: a "
                "number, a column, or a prior such as bk.priors.InverseGamma(10, 9)."
            )
        for name in ("sd", "classical_sd"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, measurements.checked_sd(name, value))
        if self.correlation is not None:
            correlation = fraction("correlation", self.correlation, columns=False)
            object.__setattr__(self, "correlation", correlation)
        self._check_exposure_model()
        if self.exposure is not None and self.classical_sd is None:
            raise ModelError(
                "A pure Berkson error needs no exposure model. Remove exposure=, or give "
                "classical_sd=."
            )

    @property
    def _name(self) -> str:
        return self.column

    @property
    def _correlation_range(self) -> tuple[float, float]:
        return ends(float(self.group is not None) if self.correlation is None else self.correlation)

    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        filled = measurements.filled_rows(table, (self.column,))
        missing = measurements.missing_sds(self.classical_sd, table, filled)
        missing |= measurements.missing_sds(self.sd, table, np.ones(len(table), bool))
        if self.classical_sd is None:
            missing[self.column] = ~filled
        if self.group is not None:
            groups = columns.column(table, self.group, "group")
            missing[self.group] = missing_labels(groups, places=True)
        return missing

    def _read(self, table: pd.DataFrame, context: ReadContext) -> NormalErrors:
        if self.classical_sd is None:
            assigned = columns.column(table, self.column, "exposure")
            values = measurements.read_values(assigned, self.multiplicative, gaps=False)
            if np.ptp(values) == 0 and context.covariates is not None:
                raise DataError(
                    f"Every row has the same value in column {self.column!r}, so its effect "
                    "cannot be estimated. Check that it is the right column."
                )
            classical = None
            used = {self.column: pd.Series(values)}
            values = np.log(values) if self.multiplicative else values
        else:
            values, classical, used = measurements.read_classical(
                table,
                context,
                replicates=(self.column,),
                sd=self.classical_sd,
                true=None,
                exposure=self.exposure,
                multiplicative=self.multiplicative,
            )
        sds = measurements.known_sds(self.sd, table, np.ones(len(table), bool))
        if isinstance(self.sd, str):
            used[self.sd] = pd.Series(sds)
        groups: tuple[str, ...]
        group, groups = np.zeros(len(table), np.int64), (WHOLE_COHORT,)
        if self.group is not None:
            named = columns.column(table, self.group, "group")
            group, groups = labels(named, places=True, similar=context.similar_labels)
            # The assigned value may itself name the group.
            used.setdefault(self.group, pd.Series(pd.Categorical.from_codes(group, groups)))
        prior = self.sd if isinstance(self.sd, SD_PRIORS) else None
        berkson = BerksonPart(sds, group, groups, self._correlation_range, prior)
        return NormalErrors(values, classical, berkson, self.multiplicative, used)

    @classmethod
    def _words(cls, spec: Spec) -> dict[str, str]:
        stated = spec["exposure"]
        exposure = stated["column"]
        errors = f"Berkson, {statement.scale_words(stated)} {statement.sd_words(stated, 'sd')}"
        low, high = cls._restore(spec)._correlation_range
        if high > 0:
            errors += f", correlation {span(low, high)} within {stated['group'] or 'the cohort'}"
        if stated["classical_sd"] is not None:
            exposure += f"; latent value {statement.distribution_words(stated, '~ ')}"
            errors += f"; classical, {statement.sd_words(stated, 'classical_sd')}"
        return {"Exposure": exposure, "Errors": errors}

    @classmethod
    def _methods(cls, spec: Spec, treatment: Treatment) -> str:
        stated = spec["exposure"]
        mixed = stated["classical_sd"] is not None
        error = statement.error_prose(stated)
        sentences = [
            f"The true exposure was taken as {'a latent' if mixed else 'the assigned'} value "
            f"{error} (Berkson error), with {statement.sd_prose(stated, 'sd', treatment)}."
        ]
        low, high = cls._restore(spec)._correlation_range
        where = f"within groups of {stated['group']}" if stated["group"] else "across the cohort"
        related = f"correlated {where} (correlation {span(low, high)})" if high else "independent"
        sentences.append(f"These errors were {related}.")
        if low < high:
            sentences.append(f"That range was {treatment.of_ranges}.")
        if mixed:
            sentences.append(
                f"The assigned value was the latent value {error} (classical error), with "
                f"{statement.sd_prose(stated, 'classical_sd', treatment)}."
            )
            if treatment.uses_exposure_model:
                sentences.append(f"The latent value was {statement.distribution_words(stated)}.")
        return " ".join(sentences)

    @classmethod
    def _explanation(cls, spec: Spec) -> str:
        text = (
            "Berkson error scatters the true value around the assigned one, and can be shared. "
            "The data say little about its size: the result rests on the values above."
        )
        mixed = spec["exposure"]["classical_sd"] is not None
        return f"{statement.CLASSICAL_EXPLANATION} {text}" if mixed else text
