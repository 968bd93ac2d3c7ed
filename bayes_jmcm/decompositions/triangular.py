"""Compiled linear algebra on packed triangular factors, shared by all decompositions.

`table` has a row for each subject: its number, its first response, its pattern's first visit and
first pair, and its size m. With `inverted`, the packed matrix is C⁻¹ rather than C.
"""

import math

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import FLAG, INDEX, MATRIX, TABLE, VECTOR, U, compiled


@compiled(VECTOR, VECTOR, VECTOR, VECTOR, VECTOR, TABLE, FLAG)
def distances(
    diag: Floats,
    lower: Floats,
    r: Floats,
    d_det: Floats,
    d_distance: Floats,
    table: Ints,
    inverted: bool,
) -> tuple[Floats, Floats, Floats, Floats, Floats]:
    """Each subject's log|C| and squared distance q = |C⁻¹r|², and a gradient, in one pass.

    Every family's density is a function of these two. The gradient is that of their sum under the
    weights `d_det` and `d_distance`, in r, log diag and lower. Where C is not a valid factor,
    log|C| is inf, q is 0, and the subject adds nothing to the gradient.
    """
    log_dets, squares = np.empty(len(table)), np.empty(len(table))
    d_r, d_log, d_lower = np.zeros(len(r)), np.zeros(len(diag)), np.zeros(len(lower))
    e, u = np.empty(len(diag)), np.empty(len(diag))
    last_visit, log_det = -1, 0.0
    for i in range(len(table)):
        subject = table[i, 0]
        row, visit, p, m = U(table[i, 1]), U(table[i, 2]), U(table[i, 3]), U(table[i, 4])
        if table[i, 2] != last_visit:
            last_visit, log_det, product = table[i, 2], 0.0, 1.0
            for j in range(m):
                product *= diag[visit + j]
                if not 1e-100 < product < 1e100:
                    log_det += math.log(product) if product > 0 else math.nan
                    product = 1.0
            log_det = (log_det + math.log(product)) * (-1.0 if inverted else 1.0)

        q = 0.0
        for j in range(m):
            if inverted:
                value = diag[visit + j] * r[row + j]
                for k in range(j):
                    value += lower[p + k] * r[row + k]
            else:
                value = r[row + j]
                for k in range(j):
                    value -= lower[p + k] * e[k]
                value *= 1 / diag[visit + j]
            e[j] = value
            q += value * value
            p += j

        if not -math.inf < log_det + q < math.inf:
            log_dets[subject], squares[subject] = math.inf, 0.0
            continue
        log_dets[subject], squares[subject] = log_det, q
        weight, pull = -d_det[subject], -2 * d_distance[subject]
        if weight == 0 and pull == 0:
            continue

        # By columns: rows would be vectorised, which costs more than it saves on short series.
        for back in range(m):
            k = m - U(1) - back
            known = r[row + k] if inverted else -e[k]
            total, at = 0.0, p + k
            for below in range(back):
                j = m - U(1) - below
                at -= j
                total += u[j] * lower[at]
                d_lower[at] -= u[j] * known
            if inverted:
                u[k] = pull * e[k]
                d_log[visit + k] += weight - u[k] * known * diag[visit + k]
                d_r[row + k] = -u[k] * diag[visit + k] - total
            else:
                value = pull * e[k] - total
                d_log[visit + k] += value * e[k] - weight
                u[k] = value * (1 / diag[visit + k])
                d_r[row + k] = -u[k]
    return log_dets, squares, d_r, d_log, d_lower


@compiled(VECTOR, VECTOR, MATRIX, TABLE, FLAG)
def transform(diag: Floats, lower: Floats, columns: Floats, table: Ints, solve: bool) -> Floats:
    """Multiply each subject's piece of each column by its packed matrix, or solve by it."""
    result = np.empty(columns.shape)
    for c in range(len(columns)):
        x, out = columns[c], result[c]
        for i in range(len(table)):
            row, visit, p = U(table[i, 1]), U(table[i, 2]), U(table[i, 3])
            for j in range(U(table[i, 4])):
                total = 0.0
                for k in range(j):
                    total += lower[p + k] * (out[row + k] if solve else x[row + k])
                if solve:
                    out[row + j] = (x[row + j] - total) / diag[visit + j]
                else:
                    out[row + j] = x[row + j] * diag[visit + j] + total
                p += j
    return result


@compiled(VECTOR, VECTOR, MATRIX, MATRIX, INDEX, FLAG)
def relative_change(
    diag: Floats, lower: Floats, d_log: Floats, d_lower: Floats, position: Ints, inverted: bool
) -> Floats:
    """The entries below the diagonal of C⁻¹ dC, with a column for each direction.

    Its diagonal is d_log. With `inverted` and T = C⁻¹ it is dT T⁻¹, the same but for its sign.
    """
    n = U(d_lower.shape[1])
    result = d_lower.copy()
    a = result.ravel()
    p = U(0)
    for v in range(len(position)):
        j = U(position[v])
        first = U(v) - j
        if inverted:
            above = p
            for k in range(j):
                for d in range(n):
                    a[(p + k) * n + d] -= d_log[v, d] * lower[p + k]
            for back in range(j):
                k = j - U(1) - back
                above -= k
                for d in range(n):
                    a[(p + k) * n + d] /= diag[first + k]
                for c in range(k):
                    for d in range(n):
                        a[(p + c) * n + d] -= lower[above + c] * a[(p + k) * n + d]
        else:
            above = p - j * (j - U(1)) // U(2)
            for k in range(j):
                entry = lower[p + k]
                for c in range(k * n):
                    a[p * n + c] -= entry * a[above * n + c]
                for d in range(n):
                    a[(p + k) * n + d] -= entry * d_log[first + k, d]
                above += k
            for c in range(j * n):
                a[p * n + c] *= 1 / diag[v]
        p += j
    return result
