"""How generalised least squares, and the likelihood, change with the covariance's parameters.

Along a direction of those, Σ changes by C A C′, where A = B + B′ and B = C⁻¹ dC is triangular.
`Whitened` defines U.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, offsets, pair_counts
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.inference.small_sample.whitened import Whitened
from bayes_jmcm.likelihood.columns import squares_gradient, whiten_rows
from bayes_jmcm.likelihood.evaluate import ChunkLikelihood, Likelihood
from bayes_jmcm.likelihood.restricted import RestrictedLikelihood

_STEP = 1e-6  # of the differences of the gradient, in working coefficients


@dataclass(frozen=True)
class Curvature:
    """Derivatives at `theta`, for the normal family. `directions` has a column for each."""

    likelihood: Likelihood
    theta: Floats
    whitened: Whitened

    def slopes_and_information(self, directions: Floats) -> tuple[Floats, Floats]:
        """U′ A U for each direction, and the observed information with the mean profiled out."""
        both = np.column_stack([self.whitened.columns.T, self.whitened.residuals])
        restricted = isinstance(self.likelihood, RestrictedLikelihood)
        count, size = directions.shape[1], both.shape[1]
        products, information = np.zeros((count, size, size)), np.zeros((count, count))
        for piece, diagonal, below in self._changes(directions):
            rows = np.ascontiguousarray(both[piece.chunk.rows])
            for product, on, off in zip(products, diagonal, below, strict=True):
                product += _between(rows, on, off, piece.layout)
            # REML's log|X′Σ⁻¹X| bends as if U's columns were more residuals, but for a term below.
            residuals = rows if restricted else np.ascontiguousarray(rows[:, -1:])
            information += self._with_fixed_residuals(piece, residuals, directions)
        slopes, with_mean = products[:, :-1, :-1], products[:, :-1, -1]
        information -= with_mean @ with_mean.T
        if restricted:
            information -= np.einsum("aij,bij->ab", slopes, slopes, optimize=True) / 2
        return slopes, (information + information.T) / 2

    def squares(self, directions: Floats) -> Floats:
        """The sum of U′ A² U over the directions."""
        return np.sum(
            [
                _between(
                    np.ascontiguousarray(self.whitened.columns.T[piece.chunk.rows]),
                    *_sum_of_squares(diagonal, below, piece.layout),
                    piece.layout,
                )
                for piece, diagonal, below in self._changes(directions)
            ],
            axis=0,
        )

    def _changes(self, directions: Floats) -> Iterator[tuple[ChunkLikelihood, Floats, Floats]]:
        """Each chunk, with its packed B as a row for each direction."""
        for piece in self.likelihood.pieces:
            diagonal, below = piece.relative_changes(piece.factorise(self.theta)[1])
            yield piece, directions.T @ diagonal.T, directions.T @ below.T

    def _with_fixed_residuals(
        self, piece: ChunkLikelihood, white: Floats, directions: Floats
    ) -> Floats:
        """The negative Hessian of -log|C| - |C⁻¹r|² / 2, summed over columns r, by differences."""
        layout, inverted, own = piece.layout, piece.inverted, piece.density.covariance_slice
        white, table = _condensed(white, layout)
        factors = piece.factorise(self.theta)[1]
        residuals = whiten_rows(factors.diag, factors.lower, white, table, not inverted)
        of_log_det = np.repeat(np.bincount(layout.pattern), layout.lengths) * (
            1 if inverted else -1
        )
        nothing = np.zeros(len(piece.chunk.y))

        def gradient(change: Floats) -> Floats:
            moved = self.theta.copy()
            moved[own] += change
            found = piece.factorise(moved)[1]
            white = whiten_rows(found.diag, found.lower, residuals, table, inverted)
            d_log, d_lower = squares_gradient(found.diag, found.lower, white, table, inverted)
            total = piece.collect(found, nothing, nothing, d_log + of_log_det, d_lower, nothing)
            return total[1:][own] @ directions

        here, steps = gradient(np.zeros(len(directions))), _STEP / np.abs(directions).max(axis=0)
        rows = [(here - gradient(h * d)) / h for h, d in zip(steps, directions.T, strict=True)]
        return np.reshape(rows, (len(steps), len(steps)))


def _condensed(rows: Floats, layout: Layout) -> tuple[Floats, Ints]:
    """One made-up subject for each pattern, with its subjects' sum of products, if that is less."""
    if layout.lengths.sum() * layout.lengths.max() >= rows.size:
        return rows, layout.table
    condensed = np.zeros((layout.lengths.sum(), layout.lengths.max()))
    for size in np.unique(layout.lengths):
        subjects, own = np.flatnonzero(layout.sizes == size), np.arange(size)
        patterns, which = np.unique(layout.pattern[subjects], return_inverse=True)
        pieces = rows[offsets(layout.sizes)[subjects, None] + own]
        products = np.zeros((len(patterns), size, size))
        np.add.at(products, which, pieces @ pieces.mT)
        values, vectors = np.linalg.eigh(products)
        visits = offsets(layout.lengths)[patterns, None] + own
        condensed[visits, :size] = vectors * np.sqrt(values.clip(0))[:, None]
    return condensed, replace(layout, pattern=np.arange(len(layout.lengths))).table


def _between(rows: Floats, diagonal: Floats, below: Floats, layout: Layout) -> Floats:
    """V′ (B + B′) V, for a packed B and a V with a row for each response."""
    half = rows.T @ whiten_rows(diagonal, below, rows, layout.table, True)  # True multiplies by B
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
