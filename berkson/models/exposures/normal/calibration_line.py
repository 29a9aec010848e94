"""Calibration by least squares on the first measurement, which assumes no normal distribution."""

import numpy as np

from berkson.data.errors import DataError
from berkson.models.exposures.normal.parts import ClassicalPart

ALL_ERROR = (
    "Given the covariates, the measurements vary no more than their error alone would make them, "
    "so they say nothing of the true exposure. Check that sd is an SD, in the measurements' unit "
    "(or of their logs, if multiplicative), and that any replicates measure the same thing."
)


def obstacle(part: ClassicalPart, first: np.ndarray) -> str | None:
    """Say why this design has no calibration line, unless it has. `first` is the first column."""
    if np.isnan(first).any():
        return "some rows lack the first measurement"
    if part.sd is not None:
        if part.known.any() or np.any(part.counts > 1) or np.ptp(part.sd) > 0:
            return "a known SD must be one number, without replicates or true values"
        return None
    columns = np.column_stack([first, part.design])[part.error_freedom > 0]
    if len(columns) <= columns.shape[1] or _least_squares(columns, columns[:, 0]) is None:
        return "the rows with replicates or true values are too few to fit every covariate"
    return None


def fit(part: ClassicalPart, first: np.ndarray) -> tuple[np.ndarray, float]:
    """Return each row's predicted true value, and the coefficient of the first measurement."""
    if part.sd is not None:
        # By moments, from the sample covariance matrix of the measurement and the covariates.
        alpha, variance = part.least_squares
        slope = 1 - part.sd[0] ** 2 * (1 - 1 / first.size) / variance
        if slope <= 0:
            raise DataError(ALL_ERROR)
        return slope * first + (1 - slope) * (part.design @ alpha), slope
    # The mean of the later replicates is the true value, plus an error independent of the first.
    later = (part.counts * part.means - first) / np.maximum(part.counts - 1, 1)
    reference, rows = np.where(part.known, part.true, later), part.error_freedom > 0
    # A bootstrap sample may lack a category altogether.
    columns = np.column_stack([first, part.design[:, part.design.any(axis=0)]])
    if (coefficients := _least_squares(columns[rows], reference[rows])) is None:
        raise DataError("The rows with replicates or true values cannot fit every covariate.")
    return columns @ coefficients, coefficients[0]


def _least_squares(columns: np.ndarray, target: np.ndarray) -> np.ndarray | None:
    """Return the coefficients, if they are unique."""
    size = np.abs(columns).max(axis=0, initial=1e-300)
    coefficients, _, rank, _ = np.linalg.lstsq(columns / size, target, rcond=1e-10)
    return coefficients / size if rank == size.size else None


def words(part: ClassicalPart, attenuation: float, name: str) -> str:
    """Describe the line for a fit's notes."""
    slope = f"The coefficient of {name}, or attenuation factor, is {attenuation:.3g}."
    if part.sd is not None:
        return f"The calibration line is from the known SD and the sample variances. {slope}"
    sources = {"true value": part.known, "mean of the later replicates": ~part.known}
    used = part.error_freedom > 0
    reference = " or ".join(text for text, rows in sources.items() if np.any(rows & used))
    return (
        f"The calibration line regresses the {reference} on {name} and the covariates in "
        f"{used.sum():,} rows, and its prediction is used for every row. {slope} If the error is "
        "truly classical, calibration='model' is more precise, as it uses every measurement."
    )
