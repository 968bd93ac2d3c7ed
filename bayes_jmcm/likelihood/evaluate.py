"""The log-likelihood, its gradient and its expected information, in working coefficients."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor, offsets, pair_counts
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.design.ragged import Block
from bayes_jmcm.likelihood.factors import Factors
from bayes_jmcm.likelihood.family import information_weights
from bayes_jmcm.likelihood.structure import Reduction, Structure
from bayes_jmcm.links import ABOVE_TWO, IDENTITY, Link
from bayes_jmcm.parallel import on_all_cores


@dataclass(frozen=True)
class Form:
    """What the density is, apart from the data.

    The working coefficients θ are those of the mean, the variance and the dependence, whose
    numbers are in `sizes`, and then log(nu - 2) under Student's t.
    """

    structure: Structure
    link: Link
    student: bool
    sizes: tuple[int, int, int]

    @property
    def size(self) -> int:
        """The length of θ."""
        return sum(self.sizes) + self.student

    def predictors(self, theta: Tensor, block: Any) -> tuple[Tensor, Tensor, Tensor]:
        """The three linear predictors on a block, for one θ or for rows of them."""
        p, d, q = self.sizes
        return (
            theta[..., :p] @ block.mean,
            theta[..., p : p + d] @ block.variance,
            theta[..., p + d : p + d + q] @ block.dependence,
        )

    def nu(self, theta: Tensor) -> Tensor:
        """The degrees of freedom, which are infinite for the normal."""
        return (
            ABOVE_TWO.inverse(theta[..., -1]) if self.student else np.full(theta.shape[:-1], np.inf)
        )

    def moments(self, theta: Floats, block: Block) -> tuple[Floats, Factors]:
        """The mean and the factors on a block, for one θ or for rows of them."""
        mean, log_variance, dependence = self.predictors(theta, block)
        factors = Factors.of(self.structure, block.layout, log_variance, dependence)
        return self.link.inverse(mean), factors


class Likelihood:
    """The full log-likelihood of some blocks of subjects."""

    def __init__(self, form: Form, blocks: Sequence[Block]) -> None:
        self.form = form
        self._pieces = [_Piece(form, block) for block in blocks]

    def value_and_gradient(self, theta: Floats) -> tuple[float, Floats]:
        """The log-likelihood, which is -inf outside the support, and its gradient."""
        total = reduce(np.add, self._each(_Piece.value_and_gradient, theta))
        return (total[0], total[1:]) if np.isfinite(total).all() else (-np.inf, 0 * theta)

    def information(self, theta: Floats) -> Floats:
        """The expected information."""
        return reduce(np.add, self._each(_Piece.information, theta))

    def pointwise(self, thetas: Floats) -> Floats:
        """Each subject's log density, with a row for each θ."""
        if len(self._pieces) == 1 and self._pieces[0].reduction.direct:  # share out the draws
            parts = np.array_split(thetas, 1 + len(thetas) // 250)
            return np.concatenate(on_all_cores(self._pointwise, parts))
        return self._pointwise(thetas)

    def scores(self, theta: Floats) -> Floats:
        """Each subject's gradient, as a column. The blocks must not share patterns."""
        return np.concatenate(self._each(_Piece.scores, theta), axis=1)

    def _pointwise(self, thetas: Floats) -> Floats:
        return np.concatenate(self._each(_Piece.pointwise, thetas), axis=1)

    def _each(self, method: Callable[["_Piece", Floats], Floats], theta: Floats) -> list[Floats]:
        def run(piece: _Piece) -> Floats:
            with np.errstate(all="ignore"):  # trial steps may overflow; they come back as -inf
                return method(piece, theta)

        if self.form.structure.decomposition.kernel is None:
            return [run(piece) for piece in self._pieces]
        return on_all_cores(run, self._pieces)


class _Piece:
    """The likelihood of one block."""

    def __init__(self, form: Form, block: Block) -> None:
        self.form, self.block, self.layout = form, block, block.layout
        self.kernel = form.structure.kernel
        self.reduction = Reduction(form.structure, block.layout)
        self.ones = np.ones(len(block.layout.pattern))

    def value_and_gradient(self, theta: Floats) -> Floats:
        logp, d_mean, d_variance, d_dependence, d_family = self._derivatives(theta)
        block = self.block
        gradient = [
            block.mean @ d_mean,
            block.variance @ d_variance,
            block.dependence @ d_dependence,
        ]
        return np.concatenate([[logp.sum()], *gradient, d_family.sum(axis=1)])

    def scores(self, theta: Floats) -> Floats:
        _, d_mean, d_variance, d_dependence, d_family = self._derivatives(theta)
        block, lengths, own = self.block, self.layout.lengths, self.form.structure.own
        counts = pair_counts(lengths) if own is None else np.full(len(lengths), len(own))
        scores = [
            _sums(block.mean * d_mean, self.layout.sizes),
            _sums(block.variance * d_variance, lengths)[:, self.layout.pattern],
            _sums(block.dependence * d_dependence, counts)[:, self.layout.pattern],
        ]
        return np.concatenate([*scores, d_family])

    def pointwise(self, thetas: Floats) -> Floats:
        rows = []
        for some in np.array_split(
            thetas, 1 + len(thetas) * self.block.dependence.shape[1] // 100_000
        ):
            if len(some) == 0:
                continue
            mean, factors = self.form.moments(some, self.block)
            packed = (array.reshape(len(some), -1) for array in (factors.diag, factors.lower))
            for diag, lower, mu, nu in zip(*packed, mean, self.form.nu(some), strict=True):
                rows.append(self._density(diag, lower, mu, nu)[0])
        return np.array(rows)

    def information(self, theta: Floats) -> Floats:
        """For A = C⁻¹ dC, the normal's information is Σ A[j, k]² over j > k, plus 2 Σ A[j, j]²."""
        block, layout, form = self.block, self.layout, self.form
        p, d, q = form.sizes
        mean, log_variance, dependence = form.predictors(theta, block)
        predictors = log_variance, dependence
        diag, lower, saved = self.kernel.factor(
            *self.reduction.inputs(*predictors), layout.position
        )
        d_variance = np.zeros((block.variance.shape[1], d + q))
        d_dependence = np.zeros((block.dependence.shape[1], d + q))
        d_variance[:, :d], d_dependence[:, d:] = block.variance.T, block.dependence.T
        changes = self.reduction.tangent(*predictors, d_variance, d_dependence)
        d_log, d_lower = self.kernel.tangent(diag, lower, saved, *changes, layout.position)
        inverted = self.kernel.inverted
        below = triangular.relative_change(diag, lower, d_log, d_lower, layout.position, inverted)

        nu, members = float(form.nu(theta)), np.bincount(layout.pattern)
        a, b, c, own = information_weights(nu, layout.lengths)
        trace = _sums(d_log.T, layout.lengths) * (-2 if inverted else 2)
        root = np.repeat(np.sqrt(a * members), layout.lengths)
        below *= np.repeat(root, layout.position)[:, None]
        d_log *= root[:, None]
        slopes = block.mean if form.link is IDENTITY else block.mean * form.link.slope(mean)
        white = Factors(diag, lower, inverted, layout).whiten(slopes)

        matrix, shape = np.zeros((form.size, form.size)), slice(p, p + d + q)
        matrix[shape, shape] = below.T @ below + 2 * d_log.T @ d_log
        if form.student:
            white *= np.repeat(np.sqrt(a[layout.pattern]), layout.sizes)
            matrix[shape, shape] -= (trace * b * members) @ trace.T
            matrix[shape, -1] = matrix[-1, shape] = -(nu - 2) * trace @ (c * members)
            matrix[-1, -1] = (nu - 2) ** 2 * own @ members
        matrix[:p, :p] = white @ white.T
        return matrix

    def _density(self, diag: Floats, lower: Floats, mean: Floats, nu: float) -> Any:
        return triangular.density(
            diag, lower, self.block.y - mean, nu, self.ones, self.layout.table, self.kernel.inverted
        )

    def _derivatives(self, theta: Floats) -> tuple[Floats, ...]:
        """The densities, and their gradients in each predictor and in log(nu - 2)."""
        form, position = self.form, self.layout.position
        mean, *predictors = form.predictors(theta, self.block)
        nu = float(form.nu(theta)) if form.student else np.inf
        diag, lower, saved = self.kernel.factor(*self.reduction.inputs(*predictors), position)
        logp, d_nu, d_r, d_log, d_lower = self._density(diag, lower, form.link.inverse(mean), nu)
        gradients = self.kernel.pullback(diag, lower, saved, d_log, d_lower, position)
        d_mean = -d_r if form.link is IDENTITY else -d_r * form.link.slope(mean)
        d_family = d_nu[None] * (nu - 2) if form.student else np.empty((0, len(logp)))
        return logp, d_mean, *self.reduction.pullback(*predictors, *gradients), d_family


def _sums(columns: Floats, sizes: Any) -> Floats:
    """The sums over runs of columns, some of which may be empty."""
    sums = np.zeros((len(columns), len(sizes)))
    sums[:, sizes > 0] = np.add.reduceat(columns, offsets(sizes)[:-1][sizes > 0], axis=1)
    return sums
