"""Coordinates in which all the modes lie on top of each other, so that NUTS need cross no valley.

A point u stands for one point near each mode k, z[k] = centre[k] + root[k] @ u. Shares r[k](z),
which sum to 1 at every z, divide the density p among the modes. NUTS samples

    q(u) = Σ p(z[k]) r[k](z[k]) |root[k]|,

and each draw then takes one z[k], with probability in proportion to its term. That z has density
p exactly, whatever the centres, roots and shares are: they decide only how well the chains mix.
With one mode this is a linear change of coordinates, which is a dense metric.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.jit import MATRIX, VECTOR, compiled
from bayes_jmcm.inference.compiled import LogDensity
from bayes_jmcm.inference.peaks import Peak, matrix_power

# A share falls by this much, in logs, for each standard deviation from its mode. Shares that
# fell with the squared distance, as a normal's do, would meet in cliffs at which NUTS diverges.
_DECAY = 1.5


class Overlay:
    """A density in the coordinates u. `centres` and `roots` have an entry for each mode."""

    def __init__(self, density: LogDensity, centres: Floats, roots: Floats) -> None:
        self.density, self.centres, self.roots = density, centres, roots
        self.modes, self.size = centres.shape
        inverses = np.linalg.inv(roots)
        # z[k] lies at offsets[k, j] + slopes[k, j] @ u in the standard deviations of mode j.
        offsets = np.einsum("jab,kjb->kja", inverses, centres[:, None] - centres)
        self._offsets = offsets.ravel()
        self._slopes = (inverses @ roots[:, None]).reshape(-1, self.size)
        self._log_volumes = np.linalg.slogdet(roots)[1]
        self._stacked_roots = np.concatenate(list(roots))

    @classmethod
    def of(cls, density: LogDensity, peaks: Sequence[Peak]) -> Self:
        """The overlay in which each mode's normal approximation is the standard normal."""
        return cls(density, np.array([p.centre for p in peaks]), np.array([p.root for p in peaks]))

    def __call__(self, u: Floats) -> tuple[float, Floats]:
        """log q, up to a constant, and its gradient."""
        if self.modes == 1:
            root = self.roots[0]
            value, gradient = self.density(self.centres[0] + root @ u)
            return value, gradient @ root
        return self._evaluate(u)[:2]

    def separate(self, u: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """For draws of u along the last axis: draws of z, and the mode that each was given to."""
        if self.modes == 1:
            return self.centres[0] + u @ self.roots[0].T, np.zeros(u.shape[:-1], int)
        z, chosen = np.empty(u.shape), np.empty(u.shape[:-1], int)
        for at in np.ndindex(chosen.shape):
            *_, terms, points = self._evaluate(u[at])
            chosen[at] = np.argmax(terms + rng.gumbel(size=self.modes))
            z[at] = points[chosen[at]]
        return z, chosen

    def misfit(self, u: Floats) -> float:
        """The mean square by which the gradient at rows of u differs from a standard normal's."""
        values, gradients = zip(*map(self, u), strict=True)
        if not (np.isfinite(values).all() and np.abs(gradients).max() < 1e100):
            return np.inf
        return float(np.mean((np.array(gradients) + u) ** 2))

    def fitted_to(self, u: Floats) -> "Overlay":
        """The overlay that makes these rows of draws most like a standard normal.

        The misfit is least for the geometric mean of the draws' covariance and the inverse of
        their gradients' covariance. The first follows long tails, and the second narrow necks.
        """
        centre, gradients = u.mean(axis=0), np.array([self(point)[1] for point in u])
        spread, steepness = _second_moment(u - centre), _second_moment(gradients)
        half, inverse_half = matrix_power(steepness, 0.5), matrix_power(steepness, -0.5)
        covariance = inverse_half @ matrix_power(half @ spread @ half, 0.5) @ inverse_half
        root = matrix_power(covariance, 0.5)
        return Overlay(self.density, self.centres + self.roots @ centre, self.roots @ root)

    def _evaluate(self, u: Floats) -> tuple[float, Floats, Floats, Floats]:
        """log q and its gradient, the log of each mode's term, and each mode's z."""
        points = self.centres + self.roots @ u
        values, gradients = self._log_volumes.copy(), np.empty(points.shape)
        for mode in range(self.modes):
            value, gradients[mode] = self.density(points[mode])
            values[mode] += value
        away = self._offsets + self._slopes @ u
        total, slope, terms = _add_terms(values, gradients, away, self._stacked_roots, self._slopes)
        return total, slope, terms, points


@compiled(VECTOR, MATRIX, VECTOR, MATRIX, MATRIX)
def _add_terms(
    values: Floats, gradients: Floats, away: Floats, roots: Floats, slopes: Floats
) -> tuple[float, Floats, Floats]:
    """log q, its gradient in u, and the log of each term.

    `values` are log p(z[k]) |root[k]|, with `gradients` in z. `away` has z[k] in the standard
    deviations of mode j. It and the rows of `slopes` run over k, then j, then the axes.
    """
    modes, size = gradients.shape
    terms, distances = np.empty(modes), np.empty((modes, modes))
    shares, total = np.empty((modes, modes)), -np.inf
    for k in range(modes):
        norm = -np.inf
        for j in range(modes):
            square = 1.0
            for a in range(size):
                square += away[(k * modes + j) * size + a] ** 2
            distances[k, j] = math.sqrt(square)
            norm = np.logaddexp(norm, -_DECAY * distances[k, j])
        for j in range(modes):
            shares[k, j] = math.exp(-_DECAY * distances[k, j] - norm)
        # A point beyond a wall, whose density may be NaN, adds nothing.
        terms[k] = values[k] - _DECAY * distances[k, k] - norm if values[k] > -1e100 else -np.inf
        total = np.logaddexp(total, terms[k])

    gradient = np.zeros(size)
    for k in range(modes):
        weight = math.exp(terms[k] - total)
        if not weight > 0:
            continue
        for a in range(size):
            for b in range(size):
                gradient[b] += weight * gradients[k, a] * roots[k * size + a, b]
            for j in range(modes):
                row = (k * modes + j) * size + a
                pull = weight * _DECAY * (shares[k, j] - (j == k)) * away[row] / distances[k, j]
                for b in range(size):
                    gradient[b] += pull * slopes[row, b]
    return total, gradient, terms


def _second_moment(rows: Floats) -> Floats:
    """With ten rows' worth of the identity, which stands where the rows are too few."""
    return (rows.T @ rows + 10 * np.eye(rows.shape[1])) / (len(rows) + 10)
