"""Work on a large matrix a few rows at a time."""

from collections.abc import Iterator

# Work on this many numbers at a time stays in the processor's cache.
_CHUNK_NUMBERS = 2**15


def chunks(count: int, width: int, most: int = _CHUNK_NUMBERS) -> Iterator[slice]:
    """Split `count` rows of `width` numbers into runs that are small enough to work on at once."""
    step = max(1, most // width)
    return (slice(start, start + step) for start in range(0, count, step))
