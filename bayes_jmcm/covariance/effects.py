"""The kernels of random effects: from parameters to each group's G, and from G to U G U′."""

import math

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.correlation import from_slopes, twin_kernel
from bayes_jmcm.decompositions.jit import INDEX, MATRIX, VECTOR, Kernel, compiled
from bayes_jmcm.decompositions.un import from_partials


@twin_kernel
def _matrices(parameters: Floats, cells: Floats) -> tuple[Floats, Floats]:
    """Each group's G, row by row, from its log variances and then its partial correlations."""
    size = round(math.sqrt(len(cells)))
    pairs = size * (size - 1) // 2
    groups = len(parameters) // (size + pairs)
    g, slopes = np.empty(groups * len(cells)), np.zeros((groups * len(cells), size + pairs))
    for group in range(groups):
        own = parameters[group * (size + pairs) : (group + 1) * (size + pairs)]
        rho, d_rho = np.empty(pairs), np.zeros((pairs, pairs))
        from_partials(own[size:], size, rho, d_rho)
        for a in range(size):
            for b in range(size):
                cell, scale = (group * size + a) * size + b, math.exp((own[a] + own[b]) / 2)
                g[cell] = scale
                if a != b:
                    pair = max(a, b) * (max(a, b) - 1) // 2 + min(a, b)
                    g[cell] *= rho[pair]
                    for c in range(pairs):
                        slopes[cell, size + c] = scale * d_rho[pair, c]
                slopes[cell, a] += g[cell] / 2
                slopes[cell, b] += g[cell] / 2
    return g, slopes


@compiled(VECTOR, MATRIX, INDEX, INDEX)
def _forward(g: Floats, u: Floats, first: Ints, position: Ints) -> tuple[Floats, Floats, Floats]:
    """`u` has a row for each visit, whose G starts at `first`. Only the size of `saved` counts."""
    size, p = u.shape[1], 0
    variances, covariances = np.zeros(len(position)), np.zeros(position.sum())
    for v in range(len(position)):
        for b in range(size):
            weight = 0.0
            for a in range(size):
                weight += u[v, a] * g[first[v] + a * size + b]
            variances[v] += weight * u[v, b]
            for k in range(position[v]):
                covariances[p + k] += weight * u[v - position[v] + k, b]
        p += position[v]
    return variances, covariances, np.zeros((1, len(g)))


@compiled(VECTOR, VECTOR, MATRIX, VECTOR, VECTOR, MATRIX, INDEX, INDEX)
def _pullback(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_variances: Floats,
    d_covariances: Floats,
    u: Floats,
    first: Ints,
    position: Ints,
) -> tuple[Floats]:
    d_g, size, p = np.zeros(saved.shape[1]), u.shape[1], 0
    for v in range(len(position)):
        for b in range(size):
            total = d_variances[v] * u[v, b]
            for k in range(position[v]):
                total += d_covariances[p + k] * u[v - position[v] + k, b]
            for a in range(size):
                d_g[first[v] + a * size + b] += u[v, a] * total
        p += position[v]
    return (d_g,)


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, MATRIX, INDEX, INDEX)
def _tangent(
    variances: Floats,
    covariances: Floats,
    saved: Floats,
    d_g: Floats,
    u: Floats,
    first: Ints,
    position: Ints,
) -> tuple[Floats, Floats]:
    size, count, p = u.shape[1], d_g.shape[1], 0
    d_variances = np.zeros((len(variances), count))
    d_covariances, weight = np.zeros((len(covariances), count)), np.empty(count)
    for v in range(len(position)):
        for b in range(size):
            for d in range(count):
                weight[d] = 0.0
                for a in range(size):
                    weight[d] += u[v, a] * d_g[first[v] + a * size + b, d]
                d_variances[v, d] += weight[d] * u[v, b]
            for k in range(position[v]):
                for d in range(count):
                    d_covariances[p + k, d] += weight[d] * u[v - position[v] + k, b]
        p += position[v]
    return d_variances, d_covariances


MATRICES = from_slopes(_matrices)
SPREAD = Kernel(_forward, _pullback, _tangent, inputs=1)
