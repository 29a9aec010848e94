"""Check the formula's standard errors by resampling people."""

from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import DataError
from berkson.fit.gene_environment.correction import correct
from berkson.fit.gene_environment.tables import effect_names, effect_weights
from berkson.fit.progress import progress_bar
from berkson.models.gene_environment.study import People, Study

FEWEST_RESAMPLES = 20
_LARGEST_RATIO, _MOST_FAILED = 1.2, 0.01


def check_by_bootstrap(
    study: Study, summary: pd.DataFrame, resamples: int, seed: int, progressbar: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """Repeat every step on resampled people. Return the trace's group, notes and warnings."""
    rng, n, names = np.random.default_rng(seed), study.people.outcome.size, effect_names(study)
    weights, draws = effect_weights(study), np.full((resamples, len(names)), np.nan)
    with progress_bar("Bootstrap", resamples, progressbar) as report:
        for k in range(resamples):
            rows = rng.integers(n, size=n)
            people = People(*(array[rows] for array in study.people))
            with suppress(DataError):
                draws[k] = weights @ correct(study._replace(people=people)).corrected.value.ravel()
            report(k + 1)

    done = int(np.isfinite(draws[:, 0]).sum())
    sd = pd.DataFrame(draws, columns=names).std()
    ratio = sd / summary["sd"][names]
    notes, warnings = [], []
    if resamples - done > _MOST_FAILED * resamples:
        warnings.append(
            f"The correction failed in {resamples - done:,} of {resamples:,} bootstrap resamples, "
            "so these data barely support it, and the intervals may be far too narrow."
        )
    if done > 1:
        notes.append(
            f"Bootstrap standard errors, from {done:,} resamples, are {ratio.min():.2f} to "
            f"{ratio.max():.2f} times those shown."
        )
        gap = np.abs(np.log(ratio))
        # The log of an SD from B normal draws has a standard error of 1 / sqrt(2 B).
        if gap.max() > np.log(_LARGEST_RATIO) + 3 / np.sqrt(2 * done):
            warnings.append(
                f"The bootstrap standard error of {gap.idxmax()} is {ratio[gap.idxmax()]:.2f} "
                "times the formula's, so the intervals are unreliable. Use method='sample'."
            )
    group = xr.Dataset(
        {
            "estimates": (("resample", "parameter"), draws),
            "sd": ("parameter", sd.to_numpy()),
            "sd_ratio": ("parameter", ratio.to_numpy()),
        },
        {"parameter": names},
    )
    return group, notes, warnings
