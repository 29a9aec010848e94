"""How large a table may be. The limits are far above real use, and stop runaway files early."""

from berkson.data.errors import DataError

LIMITS = {
    "rows": 20_000_000,
    "columns": 20_000,
    "cells": 250_000_000,
    "bytes": 2**31,  # after decompression
}


def refuse_oversize(**sizes: int) -> None:
    """Raise a DataError if any size, named as in `LIMITS`, is past its limit."""
    sizes.setdefault("cells", sizes.get("rows", 0) * sizes.get("columns", 0))
    for unit, size in sizes.items():
        if size > LIMITS[unit]:
            raise DataError(
                f"It holds more than the limit of {LIMITS[unit]:,} {unit}. Keep only the rows and "
                "columns that you need, or read it with pandas and pass the DataFrame."
            )
