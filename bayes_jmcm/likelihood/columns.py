"""Kernels on many columns at once, held with a row for each response so that loops vectorise."""

import numba
import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import FLAG, MATRIX, TABLE, VECTOR, U, compiled


@numba.njit(fastmath={"contract", "reassoc"})
def _dot(rows: Floats, one: int, other: int) -> float:
    total = 0.0
    for c in range(U(rows.shape[1])):
        total += rows[one, c] * rows[other, c]
    return total


@compiled(VECTOR, VECTOR, MATRIX, TABLE, FLAG)
def whiten_rows(diag: Floats, lower: Floats, x: Floats, table: Ints, inverted: bool) -> Floats:
    """C⁻¹ times each subject's rows of x."""
    white, count = np.empty(x.shape), U(x.shape[1])
    for i in range(len(table)):
        row, visit, p = U(table[i, 1]), U(table[i, 2]), U(table[i, 3])
        for j in range(U(table[i, 4])):
            scale = diag[visit + j] if inverted else 1 / diag[visit + j]
            for c in range(count):
                white[row + j, c] = scale * x[row + j, c]
            for k in range(j):
                source, weight = (x, lower[p + k]) if inverted else (white, -scale * lower[p + k])
                for c in range(count):
                    white[row + j, c] += weight * source[row + k, c]
            p += j
    return white


@compiled(VECTOR, VECTOR, MATRIX, TABLE, FLAG)
def squares_gradient(
    diag: Floats, lower: Floats, white: Floats, table: Ints, inverted: bool
) -> tuple[Floats, Floats]:
    """The gradient of -|C⁻¹x|² / 2 in log diag and lower, from the whitened rows.

    With K the sum of a pattern's products of whitened rows, it is the lower triangle of C⁻ᵀK, or
    of -K T⁻ᵀ where T = C⁻¹ is what is packed.
    """
    by_visit, by_pair = np.zeros(len(diag)), np.zeros(len(lower))
    for i in range(len(table)):
        row, visit, first, m = U(table[i, 1]), U(table[i, 2]), U(table[i, 3]), U(table[i, 4])
        p = first
        for j in range(m):
            by_visit[visit + j] += _dot(white, row + j, row + j)
            for k in range(j):
                by_pair[p + k] += _dot(white, row + j, row + k)
            p += j
        if i + 1 < len(table) and table[i + 1, 2] == table[i, 2]:
            continue  # the pattern has more subjects
        for back in range(m):
            j = m - U(1) - back
            p -= j
            above = first
            if inverted:
                for k in range(j):
                    value = -by_pair[p + k]
                    for c in range(k):
                        value -= lower[above + c] * by_pair[p + c]
                    by_pair[p + k] = value / diag[visit + k]
                    by_visit[visit + j] += lower[p + k] * by_pair[p + k]
                    above += k
                by_visit[visit + j] *= -1
                continue
            for k in range(j):
                by_pair[p + k] /= diag[visit + j]
                by_visit[visit + k] -= lower[p + k] * by_pair[p + k]
                for c in range(k):
                    by_pair[above + c] -= lower[p + k] * by_pair[p + c]
                above += k
    return by_visit, by_pair
