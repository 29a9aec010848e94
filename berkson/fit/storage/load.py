"""Open a saved fit. This is apart from the format, because `Fit.save` depends on that."""

import os

from berkson.fit.result import Fit
from berkson.fit.storage.files import read


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote.

    Nothing in the file is run: it holds no pickle, and its formula stays text.

    Parameters
    ----------
    path : str or path-like
        The file. It is read whole and closed.

    Returns
    -------
    Fit

    Raises
    ------
    DataError
        If the file is missing, truncated or damaged, is not a saved fit, or is in a newer format.
    """
    return read(path, Fit)
