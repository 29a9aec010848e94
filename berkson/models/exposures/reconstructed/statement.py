"""A dose from a dosimetry system: log-normal, with classical and shared Berkson error."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from berkson.data.columns import column, numbers, refuse_rows
from berkson.data.errors import DataError, ModelError
from berkson.data.labels import labels, missing_labels
from berkson.data.spelled_numbers import read_numbers
from berkson.models.arrays import Doses
from berkson.models.exposures.base import Change, Exposure, ReadContext, Spec
from berkson.models.exposures.reconstructed.correlations import (
    StratumCorrelations,
    correlations,
    stratum_correlations,
)
from berkson.models.exposures.reconstructed.measured import MeasuredDoses
from berkson.models.exposures.reconstructed.words import DoseWords
from berkson.models.options import Option, Takes, number, one_of, require_column_name
from berkson.models.problem import Problem

type NumberOrColumn = float | str
type Range = tuple[NumberOrColumn, NumberOrColumn]

WHOLE_COHORT = "all"
SCENARIOS = ("shared-mixed", "unshared-mixed", "shared-berkson", "unshared-berkson")


@dataclass(frozen=True)
class ReconstructedDose(DoseWords):
    """How the doses were measured: the error model of Li et al. (2007).

    True log dose is ``X = L + Berkson error`` and reconstructed log dose is
    ``W = L + classical error``. The two error variances add up to ``log(gsd) ** 2``.

    Parameters
    ----------
    dose : str
        Column of reconstructed doses, in any unit. A dose of 0 is taken as exactly 0, and that
        row's GSD, stratum and correlation are not read.
    gsd : str or float
        Geometric standard deviation of the dose's uncertainty: a column, or one number.
        A GSD of 1 marks a dose known exactly.
    stratum : str, optional
        Column of dosimetry strata. Without it the whole cohort is one stratum.
    correlation : float, str, pair of these, DataFrame or dict, default 0
        Correlation of Berkson errors within a stratum: a number, a column, or the two ends of a
        uniform prior. 0 means unshared. A DataFrame has one row a stratum: the `stratum` column,
        and one column of correlations or two for the ends. A dict maps each stratum to a number
        or a pair. Either is copied.
    classical_share : float or pair of floats, default 0
        Fraction of the error variance that is classical, or the two ends of a uniform prior.
        0 means all Berkson.
    dose_is : {"geometric_mean", "arithmetic_mean"}, default "geometric_mean"
        Which summary of its uncertainty distribution each dose is.
    common_gsd : float, default 1
        The GSD of a further factor in everyone's true dose, such as an uncertain dose coefficient.
        `gsd` does not include it. An arithmetic mean is taken to be over this factor too.

    Examples
    --------
    >>> dose = ReconstructedDose("dose_gy", gsd="gsd", stratum="stratum",
    ...                          correlation=("rho_low", "rho_high"), classical_share=(0.3, 0.5))
    """

    dose: str
    _: KW_ONLY
    gsd: NumberOrColumn
    stratum: str | None = None
    correlation: NumberOrColumn | Range | pd.DataFrame | Mapping = 0.0
    classical_share: float | tuple[float, float] = 0.0
    dose_is: str = "geometric_mean"
    common_gsd: float = 1.0

    _options = {
        "dose": Option("reconstructed dose, with --gsd"),
        "gsd": Option(
            "its GSD",
            Takes.NUMBER_OR_COLUMN,
            required=True,
            remedy="For a dose without error, use --exact.",
        ),
        "stratum": Option("dosimetry stratum (default: one stratum)"),
        "correlation": Option(
            "of Berkson errors in a stratum, as numbers or columns (default: 0, unshared)",
            Takes.RANGE,
        ),
        "classical_share": Option("of the error variance (default: 0, all Berkson)", Takes.RANGE),
        "dose_is": Option("what each dose is", Takes.VALUE, ("geometric_mean", "arithmetic_mean")),
        "common_gsd": Option(
            "GSD of a further factor common to everyone (default: 1)", Takes.NUMBER
        ),
        "correlation_table": Option(""),
        "correlation_table_option": Option(""),
    }
    _variations = {
        "classical_share": "classical share ",
        "correlation": "correlation ",
        "correlation_shift": "correlations ",
        "gsd_scale": "log GSD x ",
        "common_gsd": "common GSD ",
    }

    def __post_init__(self) -> None:
        require_column_name("dose", self.dose)
        require_column_name("stratum", self.stratum, optional=True)
        one_of("dose_is", self.dose_is, ("geometric_mean", "arithmetic_mean"))
        if not isinstance(self.gsd, str):
            if not (isinstance(self.gsd, Real) and 1 <= self.gsd < math.inf):
                raise ModelError(
                    f"gsd must be a column or a number of at least 1, not {self.gsd!r}. "
                    "If you have the SD of log dose, give its exponential."
                )
            object.__setattr__(self, "gsd", float(self.gsd))
        object.__setattr__(self, "common_gsd", number("common_gsd", self.common_gsd, 1))
        if isinstance(self.correlation, pd.DataFrame | Mapping):
            correlation = stratum_correlations(self.correlation, self.stratum)
        else:
            correlation = fraction("correlation", self.correlation, columns=True)
        object.__setattr__(self, "correlation", correlation)
        share = fraction("classical_share", self.classical_share, columns=False)
        object.__setattr__(self, "classical_share", share)

    @property
    def _name(self) -> str:
        return self.dose

    def _arguments(self) -> dict[str, Any]:
        arguments = super()._arguments()
        if self.common_gsd == 1:
            del arguments["common_gsd"]
        if isinstance(self.correlation, StratumCorrelations):
            arguments["correlation"] = {label: list(ends) for label, ends in self.correlation.rows}
        return arguments

    @classmethod
    def _restore(cls, spec: Spec) -> Self:
        """Use the correlations that it came to in place of their columns."""
        stated = dict(spec["exposure"])
        correlation = spec["correlation"]
        spans = list(zip(correlation["low"], correlation["high"], strict=True))
        by_stratum = StratumCorrelations(tuple(zip(correlation["stratum"], spans, strict=True)))
        stated["correlation"] = spans[0] if stated["stratum"] is None else by_stratum
        return super()._restore({"exposure": stated})

    def _in_scenario(self, name: str, bound: Callable[[Exposure], Problem]) -> Problem:
        if name not in SCENARIOS:
            raise ModelError(f"Unknown scenario {name!r}. Choose from: {', '.join(SCENARIOS)}.")
        sharing, kind = name.split("-")
        dose = replace(
            self,
            correlation=self.correlation if sharing == "shared" else 0.0,
            common_gsd=self.common_gsd if sharing == "shared" else 1.0,
            classical_share=self.classical_share if kind == "mixed" else 0.0,
        )
        problem = bound(dose)
        if problem.scenario != name:
            needed = "classical_share" if problem.scenario.startswith(sharing) else "correlation"
            raise ModelError(
                f"The scenario {name!r} needs a {needed} above 0. Give one with the dose."
            )
        return problem

    def _vary(self, name: str, value: Any, measured: MeasuredDoses) -> Change:
        if name == "correlation_shift":
            return _shift_correlations(measured, value)
        if name == "gsd_scale":
            return _scale_gsd(measured, self.gsd, value)
        return super()._vary(name, value, measured)

    def _assumed(self, measured: MeasuredDoses, changes: Mapping[str, Any]) -> dict[str, float]:
        doses = measured.arrays
        common = "common_gsd" in changes or measured.common_log_gsd
        return {
            "classical_share_low": doses.share_low,
            "classical_share_high": doses.share_high,
            "correlation_low": float(doses.rho_low.min()),
            "correlation_high": float(doses.rho_high.max()),
            "correlation_shift": float(changes.get("correlation_shift", 0)),
            "gsd_scale": float(changes.get("gsd_scale", 1)),
            **({"common_gsd": self.common_gsd} if common else {}),
        }

    def _missing(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Say, for each column that describes the doses, which rows need it and lack it."""
        dose = read_numbers(column(table, self.dose, "dose"))
        missing = {self.dose: dose.missing}
        exposed = dose.values > 0
        needed = [(self.gsd, "GSD"), (self.stratum, "stratum")]
        for name, role in needed + [(end, "correlation") for end in ends(self.correlation)]:
            if isinstance(name, str):
                values = column(table, name, role)[exposed]
                rows = missing.setdefault(name, np.zeros(len(table), bool))
                if role == "stratum":
                    rows[exposed] |= missing_labels(values, places=True)
                else:
                    rows[exposed] |= read_numbers(values).missing
        return missing

    def _columns(
        self, exposed: pd.DataFrame, reported: np.ndarray, doses: Doses, strata: tuple[str, ...]
    ) -> dict[str, pd.Series]:
        """Return the doses, GSDs and strata as they were understood: null where not read."""
        columns = {self.dose: pd.Series(reported)}
        if isinstance(self.gsd, str):
            gsd = np.full(reported.size, np.nan)
            gsd[reported > 0] = numbers(column(exposed, self.gsd, "GSD"))
            columns[self.gsd] = pd.Series(gsd)
        if self.stratum is not None:
            codes = np.full(reported.size, -1)
            codes[doses.rows] = doses.stratum
            columns[self.stratum] = pd.Series(pd.Categorical.from_codes(codes, strata))
        return columns

    def _read(self, table: pd.DataFrame, context: ReadContext) -> MeasuredDoses:
        similar_labels = context.similar_labels
        dose_column = column(table, self.dose, "dose")
        reported = numbers(dose_column)
        refuse_rows(
            dose_column,
            reported < 0,
            "has negative doses",
            "Give doses, not their logs, with 0 for the unexposed and no missing-value codes.",
        )
        rows = np.flatnonzero(reported > 0)
        if not rows.size:
            raise DataError(
                f"Every dose in column {self.dose!r} is 0, so there is no effect to estimate. "
                "Check that it is the right column."
            )
        exposed = table if rows.size == len(table) else table.iloc[rows]
        log_gsd = self._log_gsd(exposed)
        log_dose, common = np.log(reported[rows]), math.log(self.common_gsd)
        if self.dose_is == "arithmetic_mean":
            log_dose -= (log_gsd**2 + common**2) / 2
        strata: tuple[str, ...]
        if self.stratum is None:
            stratum, strata = np.zeros(rows.size, np.int64), (WHOLE_COHORT,)
        else:
            stratum, strata = labels(
                column(exposed, self.stratum, "stratum"), places=True, similar=similar_labels
            )
        order = np.argsort(log_gsd == 0, kind="stable")
        arrays = Doses(
            rows[order],
            log_dose[order],
            log_gsd[order],
            stratum[order],
            int(np.count_nonzero(log_gsd)),
            *ends(self.classical_share),
            *self._correlation_range(exposed, stratum, strata, similar_labels),
        )
        return MeasuredDoses(
            arrays, strata, reported, self._columns(exposed, reported, arrays, strata), common
        )

    def _log_gsd(self, exposed: pd.DataFrame) -> np.ndarray:
        if not isinstance(self.gsd, str):
            return np.full(len(exposed), math.log(self.gsd))
        values = column(exposed, self.gsd, "GSD")
        gsd = numbers(values)
        refuse_rows(
            values,
            gsd < 1,
            "has GSDs below 1",
            "Use 1 for a dose known exactly. If the column is the SD of log dose, give its "
            "exponential.",
        )
        return np.log(gsd)

    def _correlation_range(
        self, exposed: pd.DataFrame, stratum: np.ndarray, strata: tuple[str, ...], similar: str
    ) -> tuple[np.ndarray, np.ndarray]:
        if isinstance(self.correlation, StratumCorrelations):
            if column(exposed, str(self.stratum), "stratum").dtype.kind == "f":
                self.correlation.refuse_lookalikes(str(self.stratum))
            return self.correlation.ranges(strata, similar)
        stated = ends(self.correlation)
        low, high = (_stratum_correlation(end, exposed, stratum, len(strata)) for end in stated)
        if np.any(low > high):
            name = next(end for end in stated if isinstance(end, str))
            refuse_rows(
                column(exposed, name, "correlation"),
                (low > high)[stratum],
                f"makes the range {stated[0]!r} to {stated[1]!r} run backwards",
                "Give the lower end first.",
            )
        return low, high


def ends(value: Any) -> tuple[Any, Any]:
    """Return the ends of a range, taking a single value as a range of no width."""
    return value if isinstance(value, tuple) else (value, value)


def fraction(name: str, value: Any, columns: bool) -> Any:
    """Check a fraction or a range of them, and return it with plain floats in a tuple."""
    is_range = isinstance(value, tuple | list) and len(value) == 2
    checked: list[Any] = []
    for end in value if is_range else [value]:
        if isinstance(end, Real) and 0 <= float(end) <= 1:
            checked.append(float(end))
        elif columns and isinstance(end, str):
            checked.append(end)
        else:
            kinds = "a number from 0 to 1" + (", a column" if columns else "")
            raise ModelError(
                f"{name} must be {kinds} or a (low, high) pair, not {value!r}. Write 40% as 0.4."
            )
    if all(isinstance(end, float) for end in checked) and checked[0] > checked[-1]:
        raise ModelError(f"{name}={value!r} runs backwards. Give the lower end first.")
    return tuple(checked) if is_range else checked[0]


def _stratum_correlation(
    stated: NumberOrColumn, exposed: pd.DataFrame, stratum: np.ndarray, n_strata: int
) -> np.ndarray:
    if not isinstance(stated, str):
        return np.full(n_strata, stated)
    values = column(exposed, stated, "correlation")
    rho = correlations(values)
    # The median points the message at the odd rows out, even if they come first.
    usual = pd.Series(rho).groupby(stratum).quantile(0.5, interpolation="lower").to_numpy(copy=True)
    refuse_rows(
        values,
        np.abs(rho - usual[stratum]) > 1e-9,
        "varies within a stratum",
        "Give everyone in a stratum the same correlation, or split the stratum.",
    )
    return usual


def _shift_correlations(measured: MeasuredDoses, shift: float) -> Change:
    """Add to both ends of every stratum's range, within 0 to 1."""
    if not (shift := number("correlation_shift", shift, -1, 1)):
        return Change({})
    doses = measured.arrays
    shifted = np.round(np.column_stack([doses.rho_low, doses.rho_high]) + shift, 12)
    held = np.clip(shifted, 0, 1)
    spans = [tuple(span) for span in held.tolist()]
    by_stratum = dict(zip(measured.strata, spans, strict=True))
    correlation = spans[0] if len(set(spans)) == 1 else by_stratum
    clipped = (held != shifted).any(axis=1).sum()
    note = f"the shifted correlations of {clipped} strata were held within 0 to 1"
    return Change({"correlation": correlation}, note=note if clipped else "")


def _scale_gsd(measured: MeasuredDoses, stated: float | str, scale: float) -> Change:
    """Keep the reported doses, so that an arithmetic mean's geometric mean moves with its GSD."""
    if (scale := number("gsd_scale", scale, 0)) == 1:
        return Change({})
    with np.errstate(over="ignore"):
        gsd = np.exp(scale * measured.arrays.log_gsd)
    if gsd.max() == np.inf:
        raise ModelError(f"gsd_scale={scale:g} makes a GSD infinite. Write 120% as 1.2.")
    if not isinstance(stated, str):
        return Change({"gsd": float(gsd[0])})
    return Change({}, {"gsd": (f"{stated} ** {scale:g}", measured.for_everyone(gsd, 1.0))})
