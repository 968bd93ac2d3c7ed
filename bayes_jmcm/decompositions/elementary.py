"""Sine, cosine and exponential as polynomials, which the compiler can vectorise."""

import math

import numba
import numpy as np

from bayes_jmcm.arrays import Floats

_inline = numba.njit(inline="always")
_PI_REST = 1.2246467991473532e-16  # π - math.pi
_LOG2_HIGH, _LOG2_REST = 0.693147180369123816490, 1.90821492927058770002e-10
_SINE = tuple((-1) ** k / math.factorial(2 * k + 1) for k in range(10, -1, -1))
_EXP = tuple(1 / math.factorial(k) for k in range(13, -1, -1))


@_inline
def _series(x: float) -> float:
    """sin x for |x| ≤ π/2, to the last bit or two."""
    total = 0.0
    for coefficient in _SINE:
        total = total * (x * x) + coefficient
    return total * x


@_inline
def sine(angle: float) -> float:
    """The sine of an angle in (0, π), accurate near both ends; NaN outside."""
    folded = angle if angle < math.pi / 2 else (math.pi - angle) + _PI_REST
    return _series(folded) if (angle > 0) & (angle < math.pi) else math.nan


@_inline
def cosine(angle: float) -> float:
    """The cosine of an angle in (0, π)."""
    return _series((math.pi / 2 - angle) + _PI_REST / 2)


@numba.njit(error_model="numpy", fastmath={"contract"})
def scaled_exp(x: Floats, scale: float) -> Floats:
    """exp(scale * x), and NaN where that would overflow or vanish."""
    result, bits = np.empty(len(x)), np.empty(len(x), np.int64)
    for i in range(len(x)):
        inside = abs(scale * x[i]) < 700
        exponent = scale * x[i] if inside else 0.0
        twos = np.rint(exponent * (1 / math.log(2)))
        rest = (exponent - twos * _LOG2_HIGH) - twos * _LOG2_REST
        total = 0.0
        for coefficient in _EXP:
            total = total * rest + coefficient
        result[i] = total if inside else math.nan
        bits[i] = (np.int64(np.int32(twos)) + 1023) << 52
    powers = bits.view(np.float64)
    for i in range(len(x)):
        result[i] *= powers[i]
    return result
