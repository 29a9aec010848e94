"""A fit's warnings and notes, as they accumulate."""

from collections.abc import Sequence
from dataclasses import dataclass, field


@dataclass
class Remarks:
    """A warning is a reason for doubt. A note says how to read the result."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)


def some_of(names: Sequence[str], most: int = 6) -> str:
    """Quote the first few names, and count the rest."""
    listed = ", ".join(repr(name) for name in names[:most])
    return listed if len(names) <= most else f"{listed} and {len(names) - most} more"
