"""A fit's warnings and notes, as they accumulate."""

from dataclasses import dataclass, field


@dataclass
class Remarks:
    """A warning is a reason for doubt. A note says how to read the result."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
