"""Read a cohort file."""

import os

import pandas as pd

from berkson.data.errors import DataError


def read_table(path: str | os.PathLike[str]) -> pd.DataFrame:
    """Read a cohort from a CSV file.

    Parameters
    ----------
    path : str or path-like
        The file.

    Returns
    -------
    pandas.DataFrame
    """
    try:
        return pd.read_csv(path)
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {os.fspath(path)}: {error}") from error
