"""What classical error costs a linear regression, in large samples (Gustafson, section 4.6)."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from berkson.data.errors import ModelError
from berkson.models.options import number


def asymptotic_variance(
    *, slope: ArrayLike, residual_sd: ArrayLike, exposure_sd: ArrayLike, error_sd: ArrayLike
) -> pd.DataFrame:
    """Compute how precisely a corrected slope can be estimated, to plan a study.

    The outcome is Gaussian, and the exposure is measured once with an additive classical error of
    known SD. Each argument is a number or a list, and lists must have the same length.

    Parameters
    ----------
    slope : float or list of float
        The change in the mean outcome for each unit of true exposure.
    residual_sd : float or list of float
        The SD of the outcome, given true exposure and the covariates.
    exposure_sd : float or list of float
        The SD of true exposure, given the covariates.
    error_sd : float or list of float
        The SD of the error. For the mean of m replicates, divide one's by the root of m.

    Returns
    -------
    pandas.DataFrame
        One row for each set of arguments, with those and:

        - ``variance``: the slope's variance times the number of people (equation 4.28).
        - ``inflation``: the factor by which the error raises the number of people needed.
        - ``exposure_model_share``: the part of the variance that comes from estimating the
          distribution of true exposure (equation 4.29).
        - ``attenuation``: the factor by which the naive slope falls short.

    References
    ----------
    Gustafson P (2004). Measurement Error and Misclassification in Statistics and Epidemiology,
    section 4.6.

    Examples
    --------
    >>> plan = asymptotic_variance(slope=0.5, residual_sd=1, exposure_sd=0.66, error_sd=[0, 0.5])
    >>> standard_errors = (plan["variance"] / 250) ** 0.5
    """
    table = _checked(
        slope=slope, residual_sd=residual_sd, exposure_sd=exposure_sd, error_sd=error_sd
    )
    without_error = (table["residual_sd"] / table["exposure_sd"]) ** 2
    noise = (table["error_sd"] / table["exposure_sd"]) ** 2
    signal = table["slope"] ** 2 / without_error  # rho² / (1 - rho²)
    from_exposure_model = 2 * signal * noise**2
    inflation = 1 + (1 + signal) * noise + from_exposure_model
    return table.assign(
        variance=without_error * inflation,
        inflation=inflation,
        exposure_model_share=from_exposure_model / inflation,
        attenuation=1 / (1 + noise),
    )


def _checked(**arguments: ArrayLike) -> pd.DataFrame:
    columns = {}
    for name, given in arguments.items():
        low, open_ = -np.inf if name == "slope" else 0, name != "error_sd"
        values = np.atleast_1d(np.asarray(given, dtype=object)).tolist() or [given]
        columns[name] = np.array([number(name, value, low, open_=open_) for value in values])
    if len({values.size for values in columns.values()} - {1}) > 1:
        raise ModelError("The lists differ in length. Give each one value a row, or one number.")
    return pd.DataFrame(dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True)))
