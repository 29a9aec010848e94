"""Pool realizations: keep what each says of a pool's total dose, and average the rest out."""

import numpy as np

from berkson.numerics.array_math import chunks

# Dose groups in each cell: fewer as the cells multiply, so that the realizations can tell the
# pools' errors apart.
_MOST_LEVELS, _FEWEST_LEVELS, _POOLS_WANTED = 8, 2, 16
_MOST_CATEGORIES = 4  # a modifier with more values is cut at its median


def assign_pools(
    mean: np.ndarray, sizes: np.ndarray, modifiers: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Return each row's pool: rows of similar mean dose, within groups and levels of modifiers.

    The pools of a cell hold equal shares of `sizes`. Equal doses are never parted, so the order of
    the rows does not matter.
    """
    keys = [x if np.unique(x).size <= _MOST_CATEGORIES else x > np.median(x) for x in modifiers.T]
    cell = np.unique(np.column_stack([groups, *keys]), axis=0, return_inverse=True)[1]
    cells = np.unique(cell[sizes > 0])
    levels = int(np.clip(round(_POOLS_WANTED / max(cells.size, 1)), _FEWEST_LEVELS, _MOST_LEVELS))
    level = np.zeros(mean.size, int)
    for rows in (cell == each for each in cells):
        shares = np.arange(1, levels) / levels
        cuts = np.quantile(mean[rows], shares, weights=sizes[rows], method="inverted_cdf")
        level[rows] = np.searchsorted(cuts, mean[rows])
    return np.unique(cell * levels + level, return_inverse=True)[1]


def pooled_doses(
    doses: np.ndarray, pool: np.ndarray, sizes: np.ndarray, multiplicative: bool
) -> np.ndarray:
    """Move each row's mean dose as its pool's total moves. The axes are (realization, row)."""
    mean, pooled = doses.mean(axis=0), np.empty(doses.shape)
    totals = np.array([np.bincount(pool, sizes * dose) for dose in doses])
    usual = totals.mean(axis=0)
    scale = usual if multiplicative else np.bincount(pool, sizes)
    change = (totals - usual) / np.where(scale > 0, scale, np.inf)
    for some in chunks(*doses.shape):
        pooled[some] = mean + change[some][:, pool] * (mean if multiplicative else 1.0)
    pooled.flags.writeable = False
    return pooled
