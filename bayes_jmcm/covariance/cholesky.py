"""The one compiled Cholesky factorisation, for every covariance that is defined by Σ itself.

In each loop `p` is the first pair of visit v's row, and `above` that of the earlier visit k's.
"""

import math

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import Kernel, U, factor_kernel, pullback_kernel, tangent_kernel

_ROUNDING = 1e-14  # a conditional variance that is a smaller share of the whole has no digits left


@factor_kernel
def _factor(
    variances: Floats, covariances: Floats, position: Ints
) -> tuple[Floats, Floats, Floats]:
    diag, lower, p = np.empty(len(variances)), np.empty(len(covariances)), U(0)
    for v in range(len(position)):
        j, left = U(position[v]), variances[v]
        above = p - j * (j - U(1)) // U(2)
        for k in range(j):
            value = covariances[p + k]
            for c in range(k):
                value -= lower[p + c] * lower[above + c]
            lower[p + k] = value / diag[U(v) - j + k]
            left -= lower[p + k] ** 2
            above += k
        diag[v] = math.sqrt(left) if left > _ROUNDING * variances[v] else math.nan
        p += j
    return diag, lower, np.empty((0, 0))


@pullback_kernel
def _pullback(
    diag: Floats, lower: Floats, saved: Floats, d_log: Floats, d_lower: Floats, position: Ints
) -> tuple[Floats, Floats]:
    """The factorisation run backwards. Each gradient in the factor becomes that in Σ, in place."""
    by_visit, by_pair, p = d_log.copy(), d_lower.copy(), U(len(lower))
    for v in range(len(position) - 1, -1, -1):
        j = U(position[v])
        p -= j
        by_visit[v] /= 2 * diag[v] ** 2
        for k in range(j):
            by_pair[p + k] -= 2 * lower[p + k] * by_visit[v]
        above = p
        for back in range(j):
            k = j - U(1) - back
            above -= k
            by_visit[U(v) - j + k] -= by_pair[p + k] * lower[p + k]
            value = by_pair[p + k] = by_pair[p + k] / diag[U(v) - j + k]
            for c in range(k):
                by_pair[p + c] -= value * lower[above + c]
                by_pair[above + c] -= value * lower[p + c]
    return by_visit, by_pair


@tangent_kernel
def _tangent(
    diag: Floats,
    lower: Floats,
    saved: Floats,
    d_variances: Floats,
    d_covariances: Floats,
    position: Ints,
) -> tuple[Floats, Floats]:
    d_log, d_lower, p = 0.5 * d_variances, d_covariances.copy(), U(0)
    count = U(d_log.shape[1])
    for v in range(len(position)):
        j = U(position[v])
        above = p - j * (j - U(1)) // U(2)
        for k in range(j):
            row, earlier = d_lower[p + k], U(v) - j + k
            for c in range(k):
                own, other = lower[p + c], lower[above + c]
                for d in range(count):
                    row[d] -= d_lower[p + c, d] * other + own * d_lower[above + c, d]
            entry, scale = lower[p + k], 1 / diag[earlier]
            for d in range(count):
                row[d] = row[d] * scale - entry * d_log[earlier, d]
                d_log[v, d] -= entry * row[d]
            above += k
        for d in range(count):
            d_log[v, d] /= diag[v] ** 2
        p += j
    return d_log, d_lower


CHOLESKY = Kernel(_factor, _pullback, _tangent)
