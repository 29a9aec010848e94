"""What SIMEX does alike for every model: the levels of added error, and the curve through them."""

from collections.abc import Callable, Iterator, Mapping, Sized
from typing import Any

import numpy as np
import xarray as xr
from numpy.polynomial.polynomial import polyfit, polyval

from berkson.fit.likelihood.remarks import Remarks

# Added variance, as a multiple of the classical variance. At -1 there would be none at all.
ADDED = np.linspace(0, 2, 5)
GRID = np.linspace(-1, ADDED[-1], 61)
DEGREES = {"linear": 1, "quadratic": 2}
SIMULATIONS_IN_A_BOOTSTRAP_SAMPLE = 4


def mirrored_noise(size: int, count: int, rng: np.random.Generator) -> Iterator[np.ndarray]:
    """Yield standard normal noise, each followed by its mirror image.

    That, and using one noise at every level, cancels most Monte Carlo error.
    """
    noise = np.zeros(size)
    for number in range(count):
        yield (noise := -noise if number % 2 else rng.standard_normal(size))


def curve(points: np.ndarray, degree: int, added: float | np.ndarray) -> np.ndarray:
    """Return the fitted point at any added variance, from points by simulation and level."""
    # Fitting changes from the base leaves a constant curve exactly where it is.
    base = points[0, 0]
    return base + polyval(added, polyfit(ADDED, (points - base).mean(axis=0), degree)).T


def datasets(
    row: str, simulated: np.ndarray, average: np.ndarray, fitted: np.ndarray
) -> dict[str, xr.Dataset]:
    """Return the trace groups of one row of the summary. `fitted` is over `GRID`."""
    name = row.split("[")[0]
    simulations = {
        name: (("simulation", "added_variance"), simulated),
        "average": ("added_variance", average),
    }
    extrapolated, named = {name: ("added_variance", fitted)}, {"row": row}
    return {
        "simulations": xr.Dataset(simulations, {"added_variance": ADDED}, named),
        "extrapolation": xr.Dataset(extrapolated, {"added_variance": GRID}, named),
    }


def explain(settings: Mapping[str, Any], done: int, berkson: bool, remarks: Remarks) -> None:
    """Say what the estimate rests on, and if the simulations were cut short."""
    remarks.notes.append(
        f"The estimate rests on {settings['extrapolant']} extrapolation, which the data cannot "
        "check and which usually removes only part of a large bias: see "
        "bk.plots.simex_extrapolation."
        + " Berkson error is allowed for by using each dose's mean."
        * berkson
    )
    if done < settings["simulations"]:
        remarks.warnings.append(
            f"Interrupted after {done} of {settings['simulations']} simulations."
        )


def explain_failures(failed: int, fits: int, remarks: Remarks) -> None:
    """Report the fits with added error that failed."""
    if failed:
        remarks.warnings.append(
            f"{failed:,} of {fits:,} fits with added error found no unique maximum. "
            "The averages include the values at which they stopped."
        )


def run_until_interrupted(simulate: Callable[[], None], done: Sized) -> bool:
    """Run the simulations, which add to `done`, and say whether Ctrl-C cut them short.

    With none done there is nothing to keep, and the interrupt is raised.
    """
    try:
        simulate()
    except KeyboardInterrupt:
        if not done:
            raise
        return True
    return False
