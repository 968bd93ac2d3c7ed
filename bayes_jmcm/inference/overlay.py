"""Coordinates in which all the modes lie on top of each other, so that NUTS need cross no valley.

A point u stands for one point near each mode k, z[k] = centre[k] + root[k] @ u. Shares r[k](z),
which sum to 1 at every z, divide the density p among the modes. NUTS samples

    q(u) = Σ p(z[k]) r[k](z[k]) |root[k]|,

and each draw then takes one z[k], with probability in proportion to its term. That z has density
p exactly, whatever the centres, roots and shares are: they decide only how well the chains mix.
With one mode this is a linear change of coordinates, which is a dense metric.
"""

from collections.abc import Sequence
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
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
        self._offsets = np.einsum("jab,kjb->kja", inverses, centres[:, None] - centres)
        self._slopes = inverses @ roots[:, None]
        self._log_volumes = np.linalg.slogdet(roots)[1]
        self._own = np.eye(self.modes)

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
        values, gradients = self._densities(self.centres + self.roots @ u)
        log_shares, directions = self._shares(u)
        terms = values + self._log_volumes + log_shares.diagonal()
        total = np.logaddexp.reduce(terms)
        if total == -np.inf:
            return total, gradients[0]
        weights = np.exp(terms - total)[:, None]
        pulls = (_DECAY * weights * (np.exp(log_shares) - self._own))[:, :, None] * directions
        gradient = (weights * gradients).ravel() @ self.roots.reshape(-1, self.size)
        return total, gradient + pulls.ravel() @ self._slopes.reshape(-1, self.size)

    def separate(self, u: Floats, rng: np.random.Generator) -> tuple[Floats, Ints]:
        """For draws of u along the last axis: draws of z, and the mode that each was given to."""
        if self.modes == 1:
            return self.centres[0] + u @ self.roots[0].T, np.zeros(u.shape[:-1], int)
        z, chosen = np.empty(u.shape), np.empty(u.shape[:-1], int)
        for at in np.ndindex(chosen.shape):
            points = self.centres + self.roots @ u[at]
            log_shares = self._shares(u[at])[0].diagonal()
            terms = self._densities(points)[0] + self._log_volumes + log_shares
            chosen[at] = np.argmax(terms + rng.gumbel(size=self.modes))
            z[at] = points[chosen[at]]
        return z, chosen

    def start(self, seed: int) -> Floats:
        """A chain's first point: wider than the posterior, and inside its support."""
        u = 1.5 * np.random.default_rng(seed).standard_normal(self.size)
        # Close to a wall the density is finite, but too steep for a chain to leave.
        lowest = self(0 * u)[0] - 5 * (self.size + 5)
        while u.any() and not self(u)[0] > lowest:
            u = u / 2 if np.abs(u).max() > 1e-3 else 0 * u
        return u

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

    def _densities(self, points: Floats) -> tuple[Floats, Floats]:
        """p and its gradient at each point. One that is beyond a wall adds nothing to q."""
        values, gradients = np.full(self.modes, -np.inf), np.zeros(points.shape)
        for mode, point in enumerate(points):
            value, gradient = self.density(point)
            if value > -1e100:
                values[mode], gradients[mode] = value, gradient
        return values, gradients

    def _shares(self, u: Floats) -> tuple[Floats, Floats]:
        """log r[j](z[k]) at [k, j], and the gradient of z[k]'s distance from mode j."""
        away = self._offsets + self._slopes @ u
        distances = np.sqrt(1 + (away * away).sum(axis=2))
        scores = -_DECAY * distances
        return scores - np.logaddexp.reduce(scores, axis=1)[:, None], away / distances[:, :, None]


def _second_moment(rows: Floats) -> Floats:
    """With ten rows' worth of the identity, which stands where the rows are too few."""
    return (rows.T @ rows + 10 * np.eye(rows.shape[1])) / (len(rows) + 10)
