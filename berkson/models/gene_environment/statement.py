"""What the user says about the columns and their errors, checked without the data."""

from collections.abc import Mapping
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from berkson.data.errors import ModelError
from berkson.models.gene_environment.alleles import LARGEST_RATE

# An exposure of one of these names would share its rows of the summary with something else.
_RESERVED = ("Intercept", "allele_error", "error_covariance", "sigma")


class Genotyping(NamedTuple):
    """What is known of the alleles, and what is to be estimated."""

    frequency: float | None
    rates: tuple[float, float] | None  # gain and loss, if known
    separate: bool  # whether gain and loss may differ

    @property
    def exact(self) -> bool:
        """Whether no allele is ever misread."""
        return self.rates == (0, 0)


class Exposures(NamedTuple):
    """The exposures' columns and errors."""

    columns: dict[str, list[str]]  # each exposure's replicates
    true: dict[str, str]
    noisy: np.ndarray  # False for those named as exact
    covariance: np.ndarray | None  # of one reading's errors, over all exposures, if known

    @property
    def names(self) -> list[str]:
        """The exposures' names."""
        return list(self.columns)

    @property
    def noisy_names(self) -> list[str]:
        """The names of the exposures that have error."""
        return [name for name, noisy in zip(self.columns, self.noisy, strict=True) if noisy]


def column_names(argument: str, value: Any) -> list[str]:
    """Return one name or several as a list."""
    names = list(value) if isinstance(value, list | tuple | pd.Index) else [value]
    if not names or not all(isinstance(name, str) for name in names):
        raise ModelError(f"{argument} must be a column's name or a list of names, not {value!r}.")
    return names


def _is_number(value: Any) -> bool:
    return isinstance(value, Real) and not isinstance(value, bool)


def state_genotyping(allele_error: Any, allele_frequency: Any) -> Genotyping:
    """Check the arguments about alleles."""
    if allele_frequency is not None:
        if not (_is_number(allele_frequency) and 0 < allele_frequency < 1):
            raise ModelError(
                f"allele_frequency must be a number between 0 and 1, not {allele_frequency!r}."
            )
        allele_frequency = float(allele_frequency)
    if isinstance(allele_error, str) and allele_error in ("equal", "separate"):
        if allele_error == "separate" and allele_frequency is None:
            raise ModelError(
                "Two calls cannot tell two error rates from the allele's frequency. Give "
                "allele_frequency=, or use allele_error='equal'."
            )
        return Genotyping(allele_frequency, None, allele_error == "separate")
    separate = isinstance(allele_error, list | tuple)
    rates = allele_error if separate else [allele_error] * 2
    if len(rates) != 2 or not all(_is_number(rate) and 0 <= rate <= 1 for rate in rates):
        raise ModelError(
            "allele_error must be 'equal', 'separate', a probability or a pair of probabilities, "
            f"not {allele_error!r}."
        )
    if max(rates) >= LARGEST_RATE:
        raise ModelError(
            f"allele_error={allele_error!r} is too large to invert: each rate must be below "
            f"{LARGEST_RATE}. Give the chance that one allele is misread, such as 0.02."
        )
    return Genotyping(allele_frequency, (float(rates[0]), float(rates[1])), rates[0] != rates[1])


def state_exposures(exposures: Any, true: Any, exact: Any, error_covariance: Any) -> Exposures:
    """Check the arguments about exposures."""
    if isinstance(exposures, Mapping):
        column_names("exposures", list(exposures))
        columns = {
            name: column_names(f"exposures[{name!r}]", each) for name, each in exposures.items()
        }
    else:
        names = column_names("exposures", exposures)
        columns = {name: [name] for name in names}
        if len(columns) < len(names):
            raise ModelError(f"exposures names a column twice: {names}.")
    if taken := [name for name in columns if name in _RESERVED]:
        raise ModelError(
            f"An exposure cannot be called {taken[0]!r}, which names other rows of the summary. "
            f"Give it another name, as in exposures={{'x': {taken[0]!r}}}."
        )

    no_exact = exact is None or (isinstance(exact, list | tuple) and not exact)
    exact = [] if no_exact else column_names("exact", exact)
    for name in exact:
        if len(columns.get(name, [])) != 1:
            raise ModelError(
                f"exact names {name!r}, which is not an exposure with one column. "
                f"The exposures are {columns}."
            )
    names = [name for name in columns if name not in exact]
    if len({len(columns[name]) for name in names}) > 1:
        raise ModelError(
            "Exposures with error need the same number of replicate columns, because their errors "
            "are correlated within an occasion. Name those without error in exact=."
        )

    if isinstance(true, str) and len(names) == 1:
        true = {names[0]: true}
    if true is not None and not (
        isinstance(true, Mapping)
        and set(true) == set(names)
        and all(isinstance(name, str) for name in true.values())
    ):
        raise ModelError(
            f"true must be a dict with a column for each exposure that has error, {names}, "
            f"not {true!r}. Name those without error in exact=."
        )
    if true and error_covariance is not None:
        raise ModelError("Give true= to estimate the errors, or error_covariance=, but not both.")

    noisy = np.array([name in names for name in columns])
    covariance = None
    if error_covariance is not None or not names:
        covariance = np.zeros((noisy.size, noisy.size))
        stated = 0 if error_covariance is None else error_covariance
        covariance[np.ix_(noisy, noisy)] = _covariance(stated, names)
    return Exposures(columns, dict(true or {}), noisy, covariance)


def _covariance(stated: Any, names: list[str]) -> np.ndarray:
    size = len(names)
    wanted = (
        f"error_covariance must be a {size} x {size} matrix of finite numbers with a row and a "
        f"column for each of {names}, or 0 for no error."
    )
    if isinstance(stated, pd.DataFrame):
        if not set(stated.index) == set(stated.columns) == set(names):
            raise ModelError(f"{wanted} A DataFrame needs those names as its index and columns.")
        stated = stated.loc[names, names]
    if _is_number(stated) and (stated == 0 or size == 1):
        stated = stated * np.eye(size)
    try:
        matrix = np.array(stated, dtype=float)
    except (TypeError, ValueError):
        raise ModelError(wanted) from None
    if matrix.shape != (size, size) or not np.isfinite(matrix).all():
        raise ModelError(wanted)
    sd = np.sqrt(np.abs(matrix.diagonal()))
    sd[sd == 0] = 1
    scaled = matrix / np.outer(sd, sd)
    if not np.allclose(scaled, scaled.T) or np.any(np.linalg.eigvalsh(scaled) < -1e-10):
        raise ModelError(
            "error_covariance is not a covariance matrix: it must be symmetric, with no negative "
            "variance and with correlations that are possible together."
        )
    return (matrix + matrix.T) / 2
