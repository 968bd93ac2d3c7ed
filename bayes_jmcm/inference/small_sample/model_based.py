"""Satterthwaite's degrees of freedom, and Kenward and Roger's (1997) adjustment in its linear form.

Both sum over pairs of the covariance's parameters, with weights W, the inverse of their observed
information. Here the derivatives are taken along the columns of a root of W, which leaves single
sums. Along each such direction Σ changes by C A C′, and Φ by R (U′ A U) R′; see `Whitened`.
"""

from collections.abc import Iterator

import numpy as np

from bayes_jmcm.arrays import Floats, offsets, pair_counts
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.inference.small_sample.whitened import Whitened
from bayes_jmcm.likelihood.evaluate import Likelihood

_STEP = 1e-6  # of the differences that give the observed information, in working coefficients


class Satterthwaite(Degrees):
    """A variance's own variance is found by the delta method, and matched to that of a χ².

    `free` has a column for each direction in which the covariance's parameters can move.
    """

    def __init__(self, likelihood: Likelihood, theta: Floats, free: Floats) -> None:
        self._likelihood, self._theta = likelihood, theta
        self._whitened = Whitened.at(likelihood, theta)
        self._directions = _observed_root(likelihood, theta, free, self._whitened.root)
        size = len(self._whitened.root)
        self._slopes = np.zeros((self._directions.shape[1], size, size))  # each U′ A U
        for layout, columns, diagonal, below in self._changes():
            for slope, on, off in zip(self._slopes, diagonal, below, strict=True):
                slope += _between(columns, on, off, layout)

    def each(self, rows: Floats) -> Floats:
        rows = rows @ self._whitened.root
        changes = np.sum(rows @ self._slopes * rows, axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * np.sum(rows**2, axis=1) ** 2 / np.sum(changes**2, axis=0)

    def _changes(self) -> Iterator[tuple[Layout, Floats, Floats, Floats]]:
        """Each chunk's layout, its U′, and a row for each direction of B, where A = B + B′."""
        for piece in self._likelihood.pieces:
            diagonal, below = piece.relative_changes(piece.factorise(self._theta)[1])
            columns = np.ascontiguousarray(self._whitened.columns[:, piece.chunk.rows])
            along = self._directions.T
            yield piece.layout, columns, along @ diagonal.T, along @ below.T


class KenwardRoger(Satterthwaite):
    """For a single contrast, the degrees of freedom are Satterthwaite's."""

    @property
    def root(self) -> Floats:
        """A root of Φ + 2 Φ Σ W (Q - P Φ P) Φ, which allows for Σ's being estimated."""
        added = -np.sum(self._slopes @ self._slopes, axis=0)
        for layout, columns, diagonal, below in self._changes():
            added += _between(columns, *_sum_of_squares(diagonal, below, layout), layout)
        return self._whitened.root @ np.linalg.cholesky(np.eye(len(added)) + 2 * added)

    def joint(self, rows: Floats, covariance: Floats) -> tuple[float, float]:
        """The paper's section 4, in its notation."""
        n = len(rows)
        if n == 1:
            return super().joint(rows, covariance)
        basis = np.linalg.qr((rows @ self._whitened.root).T)[0]
        slopes = basis.T @ self._slopes @ basis
        a1, a2 = np.sum(np.trace(slopes, axis1=1, axis2=2) ** 2), np.sum(slopes**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            b = (a1 + 6 * a2) / (2 * n)
            g = ((n + 1) * a1 - (n + 4) * a2) / ((n + 2) * a2)
            c1, c2, c3 = np.array([g, n - g, n + 2 - g]) / (3 * n + 2 * (1 - g))
            mean = 1 / (1 - a2 / n)
            variance = 2 / n * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
            df = 4 + (n + 2) / (n * variance / (2 * mean**2) - 1)
            scale = df / (mean * (df - 2))
        if not (df > 0 and 0 < scale < np.inf):  # in a tiny sample, no F has those moments
            return super().joint(rows, covariance)
        return float(scale), float(df)


def _observed_root(likelihood: Likelihood, theta: Floats, free: Floats, root: Floats) -> Floats:
    """A root of W, from differences of the exact gradient, with the mean profiled out."""
    own = likelihood.density.covariance_slice
    gradient, slopes = likelihood.value_and_gradient(theta)[1], []
    for direction in free.T:
        moved, step = theta.copy(), _STEP / np.abs(direction).max()
        moved[own] += step * direction
        slopes.append((likelihood.value_and_gradient(moved)[1] - gradient) / step)
    hessian = np.reshape(slopes, (free.shape[1], len(theta)))
    with_mean = hessian[:, : own.start] @ root
    information = -hessian[:, own] @ free - with_mean @ with_mean.T
    values, vectors = np.linalg.eigh((information + information.T) / 2)
    # Away from a maximum a direction may not curve down. It keeps the length that it came with.
    return free @ vectors / np.sqrt(np.where(values > 1e-6, values, 1))


def _between(columns: Floats, diagonal: Floats, below: Floats, layout: Layout) -> Floats:
    """U′ (B + B′) U, for a packed lower triangle B."""
    half = columns @ triangular.transform(diagonal, below, columns, layout.table, False).T
    return half + half.T


def _sum_of_squares(diagonal: Floats, below: Floats, layout: Layout) -> tuple[Floats, Floats]:
    """The packed B for which B + B′ is the sum of A² over the directions."""
    new_diagonal, new_below = np.empty(diagonal.shape[1]), np.empty(below.shape[1])
    first_visit, first_pair = offsets(layout.lengths), offsets(pair_counts(layout.lengths))
    for size in np.unique(layout.lengths):
        patterns, own = np.flatnonzero(layout.lengths == size), np.arange(size)
        later, earlier = np.tril_indices(size, -1)
        visits = first_visit[patterns, None] + own
        pairs = first_pair[patterns, None] + np.arange(len(later))
        total, change = np.zeros((2, len(patterns), size, size))
        for on, off in zip(diagonal, below, strict=True):
            change[:, own, own] = 2 * on[visits]
            change[:, later, earlier] = change[:, earlier, later] = off[pairs]
            total += change @ change
        new_diagonal[visits], new_below[pairs] = total[:, own, own] / 2, total[:, later, earlier]
    return new_diagonal, new_below
