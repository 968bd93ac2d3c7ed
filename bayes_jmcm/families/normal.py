"""The multivariate normal."""

from typing import Any

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.families.base import Family

LOG_2PI = np.log(2 * np.pi)


class Normal(Family):
    """It has no shape, and its radius is 1."""

    name = "normal"

    def log_density(self, distance: Tensor, size: Tensor, shape: Tensor, xp: Any) -> Tensor:
        return -0.5 * (distance + size * LOG_2PI)

    def slopes(self, distance: Floats, size: Ints, shape: float) -> tuple[Floats, Floats]:
        return np.full(len(size), -0.5), np.zeros(len(size))

    def information(self, size: Ints, shape: float) -> tuple[Floats, Floats, Floats, Floats]:
        zeros = np.zeros(len(size))
        return zeros + 1, zeros, zeros, zeros

    def variance_ratio(self, shape: Floats) -> Floats:
        return np.ones_like(shape)

    def radii(self, shape: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return np.ones(size)

    def radii_graph(self, shape: Tensor, count: int) -> Tensor:
        return np.ones(count)

    def conditional(self, shape: Floats, seen: Ints, distance: Floats) -> tuple[Floats, Floats]:
        return shape, np.ones_like(distance)

    def tail_probability(self, distance: Floats, size: Ints, shape: Floats) -> Floats:
        return special.chdtrc(size, distance)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return special.ndtr(z)

    def quantile(self, probability: float, shape: Floats) -> Floats:
        return special.ndtri(probability)

    def normal_scores(self, z: Floats, shape: Floats) -> Floats:
        return z

    def steepness(self, z: Floats, shape: Floats) -> Floats:
        return np.exp(-(z * z + LOG_2PI) / 2)
