"""Climbing beside the limits of a curve over lag, such as those of HPC's angles.

Alone, such a part's likelihood falls to nothing at a limit, and the information warns of it. In a
sum the other parts keep it finite: a climb jams against the wall, and the top may lie on it.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import linalg

from bayes_jmcm.arrays import Floats
from bayes_jmcm.design.design import Design
from bayes_jmcm.inference.optimise import Maximand, Optimum, maximise
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.links import IDENTITY

_ZONE = 0.1  # the distance from a wall within which the barrier acts
_TOUCHING = 1e-4
_WEIGHTS = 10 * 0.03 ** np.arange(7)  # of the barrier, stage by stage, for all subjects together


@dataclass(frozen=True)
class Walls:
    """θ[at] @ columns must lie between `low` and `high`."""

    at: slice
    columns: Floats
    low: float
    high: float
    subjects: int

    @classmethod
    def of(cls, design: Design, density: Density) -> Self | None:
        """A sum's walls, if it has any."""
        decomposition = density.covariance.serial.decomposition
        walled = decomposition.link is IDENTITY and np.isfinite(decomposition.limits).any()
        if not (walled and design.has_lag_curve and density.covariance.added):
            return None
        at, data = density.coefficients.slices["dependence"], design.data
        return cls(at, data.columns["dependence"], *decomposition.limits, len(data.sizes))

    def climb(
        self, maximand: Maximand, start: Floats, steps: int, tolerance: float, taken: int = 0
    ) -> Optimum:
        """Climb behind a barrier that fades away, and does nothing to a top far from the walls.

        A top on a wall has the wall's normals among its `flat` directions.
        """
        point, value = start, -np.inf
        for weight in _WEIGHTS / self.subjects:
            optimum = maximise(self._behind(maximand, weight), point, steps, tolerance, taken=taken)
            point, taken = optimum.point, optimum.iterations
            if not len(self._near(point, _ZONE)[0]):
                return optimum
            before, value = value, maximand.evaluate(point)[0]
            if not optimum.converged or value - before < max(1e-4, tolerance):
                break
        else:
            optimum = replace(optimum, converged=False, message="the likelihood has no maximum")
        flat, touching = optimum.flat, self._near(point, _TOUCHING)[1]
        if optimum.converged and touching.size:
            normals = np.zeros((len(point), touching.shape[1]))
            normals[self.at] = touching
            flat = linalg.orth(np.hstack([flat, normals]), rcond=1e-3)
        return replace(optimum, value=value, metric=maximand.metric(point), flat=flat)

    def _near(self, theta: Floats, reach: float) -> tuple[Floats, Floats]:
        """The distances to a wall that are under `reach`, and their gradients as columns."""
        values = theta[self.at] @ self.columns
        near = np.flatnonzero((values < self.low + reach) | (values > self.high - reach))
        below, above = values[near] - self.low, self.high - values[near]
        return np.minimum(below, above), self.columns[:, near] * np.where(below < above, 1, -1)

    def _behind(self, maximand: Maximand, weight: float) -> Maximand:
        """The maximand plus a logarithmic barrier, which joins 0 smoothly at the zone's edge."""

        def evaluate(theta: Floats) -> tuple[float, Floats]:
            distance, slopes = self._near(theta, _ZONE)
            if (u := distance / _ZONE).min(initial=1) <= 0:
                return -np.inf, 0 * theta
            value, gradient = maximand.evaluate(theta)
            gradient[self.at] += weight / _ZONE * slopes @ (1 / u + u - 2)
            return value + weight * np.sum(np.log(u) - (u - 1) + (u - 1) ** 2 / 2), gradient

        def metric(theta: Floats) -> Floats:
            distance, slopes = self._near(theta, _ZONE)
            matrix = maximand.metric(theta)
            matrix[self.at, self.at] += weight * slopes * (distance**-2 - _ZONE**-2) @ slopes.T
            return matrix

        return replace(maximand, evaluate=evaluate, metric=metric)
