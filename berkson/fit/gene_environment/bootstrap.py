"""Check the formula's standard errors by resampling people."""

import numpy as np
import pandas as pd
import xarray as xr

from berkson.data.errors import DataError
from berkson.fit.gene_environment.correction import correct
from berkson.fit.gene_environment.tables import effect_names, effect_weights
from berkson.fit.inference.bootstrap import Replicate, Units, bootstrap
from berkson.models.gene_environment.study import People, Study

FEWEST_RESAMPLES = 20
_LARGEST_RATIO, _MOST_FAILED = 1.2, 0.01


def check_by_bootstrap(
    study: Study, summary: pd.DataFrame, resamples: int, seed: int, progressbar: bool
) -> tuple[xr.Dataset, list[str], list[str]]:
    """Repeat every step on resampled people. Return the trace's group, notes and warnings."""
    names, weights = effect_names(study), effect_weights(study)
    # In the order of their values, so that a seed's samples do not depend on the order of rows.
    keys = np.column_stack([array.reshape(len(array), -1) for array in study.people])
    order = np.lexsort(keys.T)

    def refit(rows: np.ndarray) -> Replicate:
        sample = study._replace(people=People(*(array[order[rows]] for array in study.people)))
        try:
            return Replicate("ok", weights @ correct(sample).corrected.value.ravel())
        except DataError:
            return Replicate("correction failed")

    people, rng = Units.single_rows("people", np.zeros(order.size)), np.random.default_rng(seed)
    replicates = bootstrap(names, refit, people, resamples, rng, progressbar)
    draws, failed = replicates.values, int(replicates.failed.sum())
    done, sd = len(draws) - failed, pd.DataFrame(draws, columns=names).std()
    ratio = sd / summary["sd"][names]
    notes, warnings = [], replicates.interruption()
    if failed > _MOST_FAILED * len(draws):
        warnings.append(
            f"The correction failed in {failed:,} of {len(draws):,} bootstrap resamples, "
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
