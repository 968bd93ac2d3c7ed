"""From a factor C on the planned visits to the attended rows and columns of C C′.

`source` is each attended visit's planned one, and `planned` the planned visits' positions. C's
rows are laid end to end, each with its diagonal entry last, so that a covariance is a dot product.
"""

import math

import numba
import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import INDEX, MATRIX, VECTOR, Kernel, U, compiled


@numba.njit
def _starts(planned: Ints) -> Ints:
    return (np.cumsum(planned + 1) - planned - 1).astype(np.uint64)


@compiled(VECTOR, VECTOR, INDEX, INDEX, INDEX)
def _forward(
    diag: Floats, lower: Floats, source: Ints, planned: Ints, position: Ints
) -> tuple[Floats, Floats, Floats]:
    start, rows = _starts(planned), np.empty(len(diag) + len(lower))
    valid = True  # a missed visit's row must be valid too
    for v in range(len(planned)):
        for c in range(start[v], start[v] + U(planned[v])):
            rows[c] = lower[c - U(v)]
        valid = diag[v] > 0 and (valid or planned[v] == 0)
        rows[start[v] + U(planned[v])] = diag[v] if valid else math.nan
    variances, covariances, p = np.empty(len(source)), np.empty(position.sum()), 0
    for v in range(len(source)):
        for k in range(v - position[v], v + 1):
            one, other, total = start[source[v]], start[source[k]], 0.0
            for c in range(U(planned[min(source[v], source[k])] + 1)):
                total += rows[one + c] * rows[other + c]
            if k == v:
                variances[v] = total
            else:
                covariances[p] = total
                p += 1
    return variances, covariances, rows.reshape(1, -1)


@compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, INDEX, INDEX, INDEX)
def _pullback(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_variances: Floats,
    d_covariances: Floats,
    source: Ints,
    planned: Ints,
    position: Ints,
) -> tuple[Floats, Floats]:
    start, rows, d_rows, p = _starts(planned), saved[0], np.zeros(saved.shape[1]), 0
    for v in range(len(source)):
        for k in range(v - position[v], v + 1):
            weight = d_variances[v] if k == v else d_covariances[p + k - v + position[v]]
            one, other = start[source[v]], start[source[k]]
            for c in range(U(planned[min(source[v], source[k])] + 1)):
                d_rows[one + c] += weight * rows[other + c]
                d_rows[other + c] += weight * rows[one + c]
        p += position[v]
    d_log, d_lower = np.empty(len(planned)), np.empty(len(rows) - len(planned))
    for v in range(len(planned)):
        last = start[v] + U(planned[v])
        for c in range(start[v], last):
            d_lower[c - U(v)] = d_rows[c]
        d_log[v] = d_rows[last] * rows[last]
    return d_log, d_lower


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, INDEX, INDEX, INDEX)
def _tangent(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_log: Floats,
    d_lower: Floats,
    source: Ints,
    planned: Ints,
    position: Ints,
) -> tuple[Floats, Floats]:
    start, rows, count = _starts(planned), saved[0], d_log.shape[1]
    d_rows = np.empty((len(rows), count))
    for v in range(len(planned)):
        last = start[v] + U(planned[v])
        for d in range(count):
            for c in range(start[v], last):
                d_rows[c, d] = d_lower[c - U(v), d]
            d_rows[last, d] = d_log[v, d] * rows[last]
    d_variances = np.zeros((len(variances), count))
    d_covariances, p = np.zeros((len(covariances), count)), 0
    for v in range(len(source)):
        for k in range(v - position[v], v + 1):
            total = d_variances[v] if k == v else d_covariances[p + k - v + position[v]]
            one, other = start[source[v]], start[source[k]]
            for c in range(U(planned[min(source[v], source[k])] + 1)):
                for d in range(count):
                    total[d] += d_rows[one + c, d] * rows[other + c]
                    total[d] += rows[one + c] * d_rows[other + c, d]
        p += position[v]
    return d_variances, d_covariances


PRODUCT = Kernel(_forward, _pullback, _tangent)
