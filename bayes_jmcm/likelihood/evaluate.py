"""The log-likelihood, its gradient and its expected information, in working coefficients."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints, offsets, pair_counts
from bayes_jmcm.covariance.total import Factorisation
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.design.ragged import Chunk
from bayes_jmcm.families.base import FAMILY
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parallel import on_all_cores


class Likelihood:
    """The full log-likelihood of some chunks of subjects."""

    def __init__(self, density: Density, chunks: Sequence[Chunk]) -> None:
        self.density = density
        self.pieces = [ChunkLikelihood(density, chunk) for chunk in chunks]
        self._last = b"", np.empty(0)

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, which is -inf outside the support, and its gradient."""
        # A climb checks its start, and its end is asked for again, so the last answer is kept.
        point, found = self._last
        if point != theta.tobytes():
            found = self._total(theta)
            self._last = theta.tobytes(), found
        if not np.isfinite(found).all():
            return -np.inf, np.zeros(len(theta))
        return found[0], found[1:].copy()

    def information(self, theta: Floats) -> Floats:
        """The expected information."""
        return reduce(np.add, self.each(lambda piece: piece.information(theta)))

    def pointwise(self, thetas: Floats) -> Floats:
        """Each subject's log density, with a row for each θ."""
        if len(self.pieces) == 1 and self._in_threads:  # share out the draws
            parts = np.array_split(thetas, 1 + len(thetas) // 250)
            return np.concatenate(on_all_cores(self._pointwise, parts))
        return self._pointwise(thetas)

    def scores(self, theta: Floats) -> Floats:
        """Each subject's gradient, as a column. The chunks must not share patterns."""
        return np.concatenate(self.each(lambda piece: piece.scores(theta)), axis=1)

    def each(self, work: Callable[[Any], Any], items: Sequence[Any] | None = None) -> list[Any]:
        """Do some work on each piece, or on an item for each."""

        def run(item: Any) -> Any:
            with np.errstate(all="ignore"):  # trial steps may overflow; they come back as -inf
                return work(item)

        items = self.pieces if items is None else items
        return on_all_cores(run, items) if self._in_threads else [run(item) for item in items]

    @property
    def _in_threads(self) -> bool:
        return self.density.covariance.serial.is_compiled

    def _pointwise(self, thetas: Floats) -> Floats:
        return np.concatenate(self.each(lambda piece: piece.pointwise(thetas)), axis=1)

    def _total(self, theta: Floats) -> Floats:
        """The log-likelihood, followed by its gradient."""
        if len(self.pieces) == 1:
            with np.errstate(all="ignore"):
                return self.pieces[0].value_and_gradient(theta)
        return reduce(np.add, self.each(lambda piece: piece.value_and_gradient(theta)))


class ChunkLikelihood:
    """The likelihood of one chunk."""

    def __init__(self, density: Density, chunk: Chunk) -> None:
        self.density, self.chunk, self.layout = density, chunk, chunk.layout
        self.route = density.covariance.route(chunk.layout)
        self.inverted = self.route.kernel.inverted
        self._shape_block = density.coefficients.blocks.get(FAMILY)
        self._zeros = np.zeros(len(chunk.layout.pattern))
        self._minus_ones = self._zeros - 1
        self._fixed_slopes = (
            density.family.slopes(self._zeros, self.layout.sizes, np.inf)
            if self._shape_block is None
            else None
        )

    def factorise(self, theta: Floats) -> tuple[Floats, Factorisation]:
        """The mean's linear predictor, and the patterns' factors."""
        predictors = self.density.predictors(theta, self.chunk.columns)
        return predictors["mean"], Factorisation(self.route, predictors)

    def whiten(self, factors: Factorisation, columns: Floats) -> Floats:
        """C⁻¹ times each subject's piece of each row of `columns`."""
        table, solve, columns = self.layout.table, not self.inverted, np.ascontiguousarray(columns)
        return triangular.transform(factors.diag, factors.lower, columns, table, solve)

    def value_and_gradient(self, theta: Floats) -> Floats:
        """The log-likelihood, followed by its gradient."""
        mean, factors = self.factorise(theta)
        return self.collect(factors, *self.derivatives(theta, mean, factors))

    def derivatives(
        self, theta: Floats, mean: Floats, factors: Factorisation
    ) -> tuple[Floats, ...]:
        """The densities, and their gradients in the mean's predictor, log diag, lower and shape."""
        link, family, sizes = self.density.link, self.density.family, self.layout.sizes
        residual, shape = self.chunk.y - link.inverse(mean), np.inf
        if self._shape_block is None:
            assert self._fixed_slopes is not None
            d_distance, d_shape = self._fixed_slopes
        else:  # each subject's weight depends on its distance, which takes a pass of its own
            shape, distance = float(self.density.shape(theta)), self._pass(factors, residual)[1]
            d_distance, d_shape = family.slopes(distance, sizes, shape)
            d_shape = d_shape * self._shape_block.link.slope(theta[-1])
        log_det, distance, d_r, d_log, d_lower = self._pass(
            factors, residual, self._minus_ones, d_distance
        )
        logp = family.log_density(distance, sizes, shape, special) - log_det
        return logp, -d_r if link is IDENTITY else -d_r * link.slope(mean), d_log, d_lower, d_shape

    def collect(self, factors: Factorisation, *derivatives: Floats) -> Floats:
        """The sum of `derivatives`' densities, followed by its gradient in θ."""
        logp, d_mean, d_log, d_lower, d_shape = derivatives
        found, columns = factors.pullback(d_log, d_lower), self.chunk.columns
        found["mean"] = d_mean
        if self._shape_block is not None:
            found[FAMILY] = d_shape.sum(keepdims=True)
        gradient = [
            columns[name] @ found[name] if name in columns else found[name]
            for name in self.density.coefficients.blocks
        ]
        return np.concatenate([[logp.sum()], *gradient])

    def changes(self, factors: Factorisation) -> tuple[Floats, Floats]:
        """The derivatives of log diag and lower, with a column for each covariance parameter."""
        own, changes = self.density.covariance_slice, {}
        for name, at in self.density.coefficients.slices.items():
            if own.start <= at.start < own.stop:
                columns = self.chunk.columns.get(name, np.eye(at.stop - at.start))
                changes[name] = np.zeros((columns.shape[1], own.stop - own.start))
                changes[name][:, at.start - own.start : at.stop - own.start] = columns.T
        return factors.tangent(changes)

    def relative_changes(self, factors: Factorisation) -> tuple[Floats, Floats]:
        """The diagonal of A = C⁻¹ dC and the entries below it, likewise: dΣ = C (A + A′) C′."""
        d_log, d_lower = self.changes(factors)
        below = triangular.relative_change(
            factors.diag, factors.lower, d_log, d_lower, self.layout.position, self.inverted
        )
        if self.inverted:
            d_log *= -1
            below *= -1
        return d_log, below

    def scores(self, theta: Floats) -> Floats:
        """Each subject's gradient, as a column, where each has a pattern of its own."""
        mean, factors = self.factorise(theta)
        _, d_mean, d_log, d_lower, d_shape = self.derivatives(theta, mean, factors)
        layout, (by_visit, by_pair) = self.layout, self.changes(factors)
        by_pattern = _sums(by_visit.T * d_log, layout.lengths)
        by_pattern += _sums(by_pair.T * d_lower, pair_counts(layout.lengths))
        scores = [
            _sums(self.chunk.columns["mean"] * d_mean, layout.sizes),
            by_pattern[:, layout.pattern],
        ]
        return np.concatenate(scores if self._shape_block is None else [*scores, d_shape[None]])

    def pointwise(self, thetas: Floats) -> Floats:
        """Each subject's log density, with a row for each θ."""
        rows, layout, zeros = [], self.layout, self._zeros
        cost = len(thetas) * int(pair_counts((layout.planned or layout).lengths + 1).sum())
        for some in np.array_split(thetas, min(len(thetas), 1 + cost // 100_000)):
            found = self.density.gaussian(some, self.chunk)
            packed = (array.reshape(len(some), -1) for array in (found.diag, found.lower))
            passes = [
                triangular.distances(
                    diag, lower, self.chunk.y - mean, zeros, zeros, layout.table, self.inverted
                )[:2]
                for diag, lower, mean in zip(*packed, found.mean, strict=True)
            ]
            log_det, distance = np.swapaxes(passes, 0, 1)
            shape = found.shape[:, None]
            rows.append(found.family.log_density(distance, layout.sizes, shape, special) - log_det)
        return np.concatenate(rows)

    def information(self, theta: Floats) -> Floats:
        """For A = C⁻¹ dC, the normal's information is Σ A[j, k]² over j > k, plus 2 Σ A[j, j]²."""
        density, layout, own = self.density, self.layout, self.density.covariance_slice
        mean, factors = self.factorise(theta)
        diagonal, below = self.relative_changes(factors)
        slopes = self.chunk.columns["mean"]
        white = self.whiten(
            factors, slopes if density.link is IDENTITY else slopes * density.link.slope(mean)
        )
        matrix, members = np.zeros((len(theta), len(theta))), np.bincount(layout.pattern)
        a, b, c, d = density.family.information(layout.lengths, float(density.shape(theta)))
        if self._shape_block is not None:
            trace = 2 * _sums(diagonal.T, layout.lengths)
            slope = self._shape_block.link.slope(theta[-1])
            white *= np.repeat(np.sqrt(a[layout.pattern]), layout.sizes)
            matrix[own, own] = -(trace * b * members) @ trace.T
            matrix[own, -1] = matrix[-1, own] = -slope * trace @ (c * members)
            matrix[-1, -1] = slope**2 * d @ members
        if (a * members != 1).any():
            root = np.repeat(np.sqrt(a * members), layout.lengths)
            below *= np.repeat(root, layout.position)[:, None]
            diagonal *= root[:, None]
        matrix[own, own] += below.T @ below + 2 * diagonal.T @ diagonal
        matrix[: own.start, : own.start] = white @ white.T
        return matrix

    def _pass(self, factors: Factorisation, residual: Floats, *weights: Floats) -> Any:
        weights = weights or (self._zeros, self._zeros)
        return triangular.distances(
            factors.diag, factors.lower, residual, *weights, self.layout.table, self.inverted
        )


def _sums(columns: Floats, sizes: Ints) -> Floats:
    """The sums over runs of columns, some of which may be empty."""
    sums = np.zeros((len(columns), len(sizes)))
    if sizes.any():
        sums[:, sizes > 0] = np.add.reduceat(columns, offsets(sizes)[:-1][sizes > 0], axis=1)
    return sums
