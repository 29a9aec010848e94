"""The defaults of the settings that estimators share."""

import os
import secrets

from berkson.models.options import whole_number


def resolve_seed(seed: object) -> int:
    """Return the user's seed, or a fresh one that the fit can record."""
    return secrets.randbits(32) if seed is None else whole_number("seed", seed, 0)


def resolve_cores(cores: object) -> int:
    """Return the user's number of cores, or all that this process may use."""
    if cores is not None:
        return whole_number("cores", cores, 1)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
