"""From correlations and log variances to a packed covariance.

`cell` says which of the correlations each pair has, and `source` which log variance each visit.
"""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.decompositions.jit import INDEX, MATRIX, VECTOR, Kernel, compiled


@compiled(VECTOR, VECTOR, INDEX, INDEX, INDEX)
def _forward(
    rho: Floats, log_variance: Floats, cell: Ints, source: Ints, position: Ints
) -> tuple[Floats, Floats, Floats]:
    """Saves the number of correlations, and then the standard deviations."""
    saved = np.empty((1, 1 + len(log_variance)))
    saved[0, 0], sd = len(rho), scaled_exp(log_variance, 0.5)
    for v in range(len(sd)):
        saved[0, 1 + v] = sd[v]
    variances, covariances, p = np.empty(len(source)), np.empty(len(cell)), 0
    for v in range(len(source)):
        variances[v] = sd[source[v]] ** 2
        for k in range(v - position[v], v):
            covariances[p] = sd[source[v]] * sd[source[k]] * rho[cell[p]]
            p += 1
    return variances, covariances, saved


@compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, INDEX, INDEX, INDEX)
def _pullback(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_variances: Floats,
    d_covariances: Floats,
    cell: Ints,
    source: Ints,
    position: Ints,
) -> tuple[Floats, Floats]:
    sd, p = saved[0, 1:], 0
    d_rho, d_log = np.zeros(int(saved[0, 0])), np.zeros(len(sd))
    for v in range(len(source)):
        d_log[source[v]] += d_variances[v] * variances[v]
        for k in range(v - position[v], v):
            d_rho[cell[p]] += d_covariances[p] * sd[source[v]] * sd[source[k]]
            half = 0.5 * d_covariances[p] * covariances[p]
            d_log[source[v]] += half
            d_log[source[k]] += half
            p += 1
    return d_rho, d_log


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, INDEX, INDEX, INDEX)
def _tangent(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_rho: Floats,
    d_log: Floats,
    cell: Ints,
    source: Ints,
    position: Ints,
) -> tuple[Floats, Floats]:
    sd, count, p = saved[0, 1:], d_log.shape[1], 0
    d_variances, d_covariances = np.empty((len(source), count)), np.empty((len(cell), count))
    for v in range(len(source)):
        own = d_log[source[v]]
        for d in range(count):
            d_variances[v, d] = variances[v] * own[d]
        for k in range(v - position[v], v):
            other, change = d_log[source[k]], d_rho[cell[p]]
            scale, half = sd[source[v]] * sd[source[k]], 0.5 * covariances[p]
            for d in range(count):
                d_covariances[p, d] = scale * change[d] + half * (own[d] + other[d])
            p += 1
    return d_variances, d_covariances


SCALING = Kernel(_forward, _pullback, _tangent)
