"""Synthetic studies whose doses come as realizations."""

import numpy as np
import pandas as pd

import berkson as bk
from tests.designs import family_model, outcomes


def realized_study(people=200, count=6, seed=0, shared=0.25, own=0.2):
    """Return a study in which the first realization is the truth, and the realizations' columns."""
    rng = np.random.default_rng(seed)
    errors = shared * rng.normal(size=count) + own * rng.normal(size=(people, count))
    doses = rng.gamma(2, 0.5, (people, 1)) * np.exp(errors)
    table = outcomes(np.log1p(doses[:, 0]), rng.normal(size=people), rng)
    names = [f"d{k}" for k in range(count)]
    table = table.assign(female=rng.integers(2, size=people)).join(
        pd.DataFrame(doses, columns=names)
    )
    table.attrs["synthetic"] = True
    return table, names


def realized_model(family="bernoulli", study=None, **options):
    table, names = study or realized_study()
    return family_model(family, table, bk.DoseRealizations(names, pool=False), **options)
