"""From the inverse of a factor, which is what MCD's kernel gives, to the factor itself.

Row j of C is its own diagonal entry, plus the earlier rows k with the `weights` -T[j, k] / T[j, j].
"""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import Kernel, U, factor_kernel, pullback_kernel, tangent_kernel


@factor_kernel
def _forward(t_diag: Floats, t_lower: Floats, position: Ints) -> tuple[Floats, Floats, Floats]:
    diag, lower, weights, p = 1 / t_diag, np.zeros(len(t_lower)), np.empty((1, len(t_lower))), U(0)
    for v in range(len(position)):
        j = U(position[v])
        above = p - j * (j - U(1)) // U(2)
        for k in range(j):
            weight = weights[0, p + k] = -t_lower[p + k] * diag[v]
            lower[p + k] += weight * diag[U(v) - j + k]
            for c in range(k):
                lower[p + c] += weight * lower[above + c]
            above += k
        p += j
    return diag, lower, weights


@pullback_kernel
def _pullback(
    diag: Floats, lower: Floats, weights: Floats, d_log: Floats, d_lower: Floats, position: Ints
) -> tuple[Floats, Floats]:
    by_visit, by_pair, d_t, p = d_log.copy(), d_lower.copy(), np.empty(len(lower)), U(len(lower))
    for v in range(len(position) - 1, -1, -1):
        j = U(position[v])
        p -= j
        above = p - j * (j - U(1)) // U(2)
        for k in range(j):
            weight, d_weight = weights[0, p + k], by_pair[p + k] * diag[U(v) - j + k]
            by_visit[U(v) - j + k] += weight * d_weight
            for c in range(k):
                d_weight += by_pair[p + c] * lower[above + c]
                by_pair[above + c] += weight * by_pair[p + c]
            d_t[p + k] = -d_weight * diag[v]
            by_visit[v] += d_weight * weight
            above += k
    return -by_visit, d_t


@tangent_kernel
def _tangent(
    diag: Floats, lower: Floats, weights: Floats, d_t_log: Floats, d_t: Floats, position: Ints
) -> tuple[Floats, Floats]:
    d_log, d_lower, p = -d_t_log, np.zeros(d_t.shape), U(0)
    for v in range(len(position)):
        j = U(position[v])
        above = p - j * (j - U(1)) // U(2)
        for k in range(j):
            weight, earlier = weights[0, p + k], U(v) - j + k
            for d in range(d_t.shape[1]):
                d_weight = weight * d_log[v, d] - d_t[p + k, d] * diag[v]
                d_lower[p + k, d] += (d_weight + weight * d_log[earlier, d]) * diag[earlier]
                for c in range(k):
                    d_lower[p + c, d] += d_weight * lower[above + c]
                    d_lower[p + c, d] += weight * d_lower[above + c, d]
            above += k
        p += j
    return d_log, d_lower


INVERSE = Kernel(_forward, _pullback, _tangent)
