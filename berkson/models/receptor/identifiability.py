"""Read a pattern of preassigned zeros, and check that it identifies the profiles."""

from collections.abc import Collection, Mapping, Sequence
from difflib import get_close_matches

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import structural_rank

from berkson.data.columns import listed
from berkson.data.errors import ModelError

_EXAMPLE = "{'soil': ['SO4'], 'sulfate': ['Si']}"


def free_entries(zeros: Mapping[str, Collection[str]], species: Sequence[str]) -> np.ndarray:
    """Return a (source, species) table that is True where a profile is to be estimated."""
    if not isinstance(zeros, Mapping) or not zeros:
        raise ModelError(
            f"zeros must be a dict from each source to the species that it lacks: {_EXAMPLE}."
        )
    for source, absent in zeros.items():
        if not isinstance(source, str) or not source.strip():
            raise ModelError(f"A source's name must be text, not {source!r}.")
        if isinstance(absent, str | Mapping) or not isinstance(absent, Collection):
            raise ModelError(
                f"The zeros of source {source!r} must be a list of species, as in {_EXAMPLE}."
            )
        for name in absent:
            if not isinstance(name, str) or name not in species:
                close = get_close_matches(str(name), species, n=1)
                raise ModelError(
                    f"Source {source!r} has a zero for {name!r}, which is not among the species. "
                    + (f"Did you mean {close[0]!r}?" if close else "Check the spelling.")
                )
    return np.array([[name not in set(absent) for name in species] for absent in zeros.values()])


def require_identified(free: np.ndarray, sources: Sequence[str], species: Sequence[str]) -> None:
    """Raise a ModelError, naming the source at fault, unless the zeros rule out every rotation."""
    count, needed = len(sources), len(sources) - 1
    for source, row in zip(sources, free, strict=True):
        if (~row).sum() < needed:
            raise ModelError(
                f"Source {source!r} is not identified: with {count} sources each needs at least "
                f"{needed} preassigned zero{'s' * (needed > 1)}, and it has {(~row).sum()}. Name "
                "more species that it lacks, or use fewer sources."
            )
        if row.sum() < 2:
            raise ModelError(
                f"Source {source!r} is not identified: it needs at least two species that are not "
                "zero, or it cannot be told from measurement error. Remove some of its zeros."
            )
    for k, source in enumerate(sources):
        # Free entries can take any value, so the rank that counts is the largest possible.
        others = np.delete(free, k, axis=0)[:, ~free[k]]
        if (rank := _rank(others)) < needed:
            names = [name for name in sources if name != source]
            mixed = [n for m, n in enumerate(names) if _rank(np.delete(others, m, axis=0)) == rank]
            absent = [name for name, present in zip(species, free[k], strict=True) if not present]
            raise ModelError(
                f"Source {source!r} is not identified: on the species that it lacks "
                f"({listed(absent)}) the other profiles have rank {rank}, not {needed}, so its "
                f"profile could be mixed with {listed(mixed)}. Give it a zero for another species "
                f"that {listed(mixed[:1])} emits."
            )
    unknowns = covariance_parameters(free)
    if unknowns > (known := len(species) * (len(species) + 1) // 2):
        raise ModelError(
            f"{len(species)} species cannot identify {count} source{'s' * (count > 1)} with these "
            f"zeros: their {known} variances and covariances must determine {unknowns} parameters. "
            "Add species or zeros, or use fewer sources."
        )


def covariance_parameters(free: np.ndarray) -> int:
    """Count the parameters of the species' covariance, once profiles sum to one."""
    sources, species = free.shape
    return int(free.sum()) + sources * (sources - 1) // 2 + species


def _rank(pattern: np.ndarray) -> int:
    return int(structural_rank(csr_array(pattern))) if pattern.any() else 0
