"""Random numbers in vectorised loops.

A Generator yields one number a call. Here it yields one key for a whole array, and element i is
the SplitMix64 hash of key + i (Steele, Lea and Flood 2014), which needs no sequential state.
"""

import math

import numpy as np

from berkson.numerics.compile import inline, kernel
from berkson.numerics.vector_math import float_from_bits, log

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX = np.uint64(0xBF58476D1CE4E5B9), np.uint64(0x94D049BB133111EB)
_ONE = np.float64(1).view(np.uint64)
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(8))
_COSINE = tuple((-1) ** k / math.factorial(2 * k) for k in range(8))


@kernel
def draw_key(rng: np.random.Generator) -> np.uint64:
    """Return 64 random bits."""
    high, low = np.uint64(rng.random() * 2.0**32), np.uint64(rng.random() * 2.0**32)
    return high << np.uint64(32) | low


@inline
def uniform(key: np.uint64, i: int) -> float:
    """Return element i of the key's stream, uniform on the open interval (0, 1)."""
    z = key + np.uint64(i) * _GOLDEN
    z = (z ^ (z >> np.uint64(30))) * _MIX[0]
    z = (z ^ (z >> np.uint64(27))) * _MIX[1]
    z = z ^ (z >> np.uint64(31))
    return float_from_bits(z >> np.uint64(12) | _ONE) - (1 - 2.0**-53)


@inline
def _series(c: tuple[float, ...], x: float) -> float:
    return c[0] + x * (
        c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * (c[5] + x * (c[6] + x * c[7])))))
    )


@kernel
def fill_normal(out: np.ndarray, rng: np.random.Generator) -> None:
    """Fill a vector of even length with standard normals, by the Box-Muller method."""
    key, half = draw_key(rng), out.size // 2
    first, second = out[:half], out[half:]
    for i in range(half):
        first[i] = math.sqrt(-2 * log(uniform(key, i)))
    for i in range(half):
        # A quarter of the angle keeps the series short; doubling it twice gives the circle.
        angle = (uniform(key, half + i) - 0.5) * (math.pi / 2)
        sine, cosine = angle * _series(_SINE, angle * angle), _series(_COSINE, angle * angle)
        sine, cosine = 2 * sine * cosine, 1 - 2 * sine * sine
        radius = first[i]
        first[i], second[i] = radius * 2 * sine * cosine, radius * (1 - 2 * sine * sine)
