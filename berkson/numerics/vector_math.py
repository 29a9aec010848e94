"""exp and log as branch-free arithmetic, which LLVM vectorises.

Numba otherwise calls the C library once for each element. Both functions are accurate to a few
units in the last place, and both saturate rather than return 0 or infinity.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from berkson.numerics.compile import inline, no_allocation, reduction

# log 2 in two parts, the first short enough that its product with an exponent is exact.
_LOG2_HIGH = math.ldexp(math.floor(math.ldexp(math.log(2), 32)), -32)
_LOG2_LOW = 1.9082149292705877e-10
_EXP_SERIES = tuple(1 / math.factorial(k) for k in range(13))
_ATANH_SERIES = tuple(2 / (2 * k + 1) for k in range(10))
_MANTISSA_BITS = np.uint64(52)
_ONE = np.float64(1).view(np.uint64)
_SQRT_HALF = np.float64(math.sqrt(0.5)).view(np.uint64)
_TWO_TO_52 = np.float64(2.0**52).view(np.uint64)


def _bitcast(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.bitcast(args[0], context.get_value_type(signature.return_type))


@intrinsic
def float_from_bits(typing_context: Any, bits: Any) -> Any:
    """Reinterpret 64 bits as a float."""
    return types.float64(types.uint64), _bitcast


@intrinsic
def bits_of(typing_context: Any, value: Any) -> Any:
    """Reinterpret a float as 64 bits."""
    return types.uint64(types.float64), _bitcast


@inline
def clip(x: float, low: float, high: float) -> float:
    """Limit x to [low, high]. NaN stays NaN."""
    x = low if x < low else x
    return high if x > high else x


@inline
def exp(x: float) -> float:
    """Return e ** x, with x limited to [-700, 700]."""
    x = clip(x, -700.0, 700.0)
    k = np.rint(x * (1 / math.log(2)))
    r = x - k * _LOG2_HIGH - k * _LOG2_LOW
    c, r2 = _EXP_SERIES, r * r
    # Even and odd terms form two short dependency chains in place of one long one.
    even = c[2] + r2 * (c[4] + r2 * (c[6] + r2 * (c[8] + r2 * (c[10] + r2 * c[12]))))
    odd = c[3] + r2 * (c[5] + r2 * (c[7] + r2 * (c[9] + r2 * c[11])))
    series = 1.0 + (r + r2 * (even + r * odd))
    return series * float_from_bits(bits_of(k + (2.0**52 + 1023)) << _MANTISSA_BITS)


@inline
def log(x: float) -> float:
    """Return the natural logarithm, with x limited to [1e-307, 1e307]. NaN stays NaN."""
    x = clip(x, 1e-307, 1e307)
    # Split x into 2 ** k times a factor between sqrt(1/2) and sqrt(2).
    biased = (bits_of(x) + (_ONE - _SQRT_HALF)) >> _MANTISSA_BITS
    k = float_from_bits(biased | _TWO_TO_52) - (2.0**52 + 1023)
    factor = x * float_from_bits((np.uint64(2046) - biased) << _MANTISSA_BITS)
    s = (factor - 1.0) / (factor + 1.0)
    c, s2 = _ATANH_SERIES, s * s
    s4 = s2 * s2
    even = c[0] + s4 * (c[2] + s4 * (c[4] + s4 * (c[6] + s4 * c[8])))
    odd = c[1] + s4 * (c[3] + s4 * (c[5] + s4 * (c[7] + s4 * c[9])))
    return k * math.log(2) + s * (even + s2 * odd)


@no_allocation
def copy_to(source: np.ndarray, target: np.ndarray) -> None:
    """Copy contiguous `source` to the start of `target`. This compiles faster than a slice."""
    for i in range(source.size):
        target.flat[i] = source.flat[i]


@reduction
def sum_of(values: np.ndarray) -> float:
    """Add up contiguous values. This compiles faster than NumPy's sum."""
    result = 0.0
    for i in range(values.size):
        result += values.flat[i]
    return result
