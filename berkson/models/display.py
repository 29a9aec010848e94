"""Remarks, and HTML for notebooks. Names and labels come from the data, so all is escaped."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from typing import Any

_CELL = 'style="text-align: left; vertical-align: top"'


def assumptions_html(title: str, lines: Mapping[str, str]) -> str:
    """Return a heading and a table of the assumptions."""
    rows = "".join(
        f"<tr><th {_CELL}>{escape(heading)}</th><td {_CELL}>{escape(text)}</td></tr>"
        for heading, text in lines.items()
    )
    return f"<p><strong>{escape(title)}</strong></p><table>{rows}</table>"


def remark_html(label: str, text: str, colour: str) -> str:
    """Return a note or a warning, set off by a coloured bar."""
    style = f"border-left: 4px solid {colour}; padding-left: 0.7em"
    return f'<p style="{style}"><strong>{escape(label)}:</strong> {escape(text)}</p>'


def outside_mathjax(content: str) -> str:
    """Wrap HTML so that Jupyter does not typeset what lies between two dollar signs."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{content}</div>'


def span(low: float, high: float) -> str:
    """Write a range, or one number if its ends are equal."""
    return f"{low:g}" if low == high else f"{low:g} to {high:g}"


def dropped_words(counts: Mapping[str, Any]) -> str:
    """Say how many rows were dropped, and what they lacked."""
    rows = counts["dropped_rows"]
    text = f"{rows:,} {'row' if rows == 1 else 'rows'} dropped"
    lacking = ", ".join(f"{n:,} without {name}" for name, n in counts["missing_by_column"].items())
    return f"{text} ({lacking})" if lacking else text


@dataclass
class Remarks:
    """A warning is a reason for doubt. A note says how to read the result."""

    warnings: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
