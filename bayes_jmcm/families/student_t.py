"""The multivariate t, whose shape is its degrees of freedom, nu."""

from typing import Any

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.families.base import FAMILY, Family
from bayes_jmcm.links import ABOVE_TWO
from bayes_jmcm.parameters import ParameterBlock

NU_CENTRE, NU_SD = float(np.log(8)), 1.25  # of log(nu - 2): 95% of nu lies in (2.7, 95)
NU_LIMITS = (2.001, 1e6)


class Nu(ParameterBlock):
    """log(nu - 2)."""

    def displaced(self, values: Floats, steps: Floats) -> Floats:
        """The steps are taken in 1 / nu, whose estimate is near normal even where nu is large."""
        nu = ABOVE_TWO.inverse(values)
        with np.errstate(divide="ignore"):
            return ABOVE_TWO.forward(1 / np.clip(1 / nu - steps * (nu - 2) / nu**2, 0, 0.5))

    def why_held(self, reported: float) -> str:
        return "the tails are " + (
            "no heavier than the normal's" if reported > 100 else "very heavy"
        )


class StudentT(Family):
    """Its expected information is that of Lange, Little and Taylor (1989)."""

    name = "student_t"

    def blocks(self) -> list[ParameterBlock]:
        lower, upper = ABOVE_TWO.forward(np.array(NU_LIMITS))
        offset, bounds = np.array([NU_CENTRE]), (lower, upper)
        return [Nu(FAMILY, ["nu"], offset, NU_SD, link=ABOVE_TWO, bounds=bounds, variable="nu")]

    def log_density(self, distance: Tensor, size: Tensor, shape: Tensor, xp: Any) -> Tensor:
        half = (shape + size) / 2
        constant = xp.gammaln(half) - xp.gammaln(shape / 2) - size / 2 * np.log(shape * np.pi)
        return constant - half * xp.log1p(distance / shape)

    def slopes(self, distance: Floats, size: Ints, shape: float) -> tuple[Floats, Floats]:
        nu, pull = shape, (shape + size) / (shape + distance)
        constant = special.digamma((nu + size) / 2) - special.digamma(nu / 2) - size / nu
        return -pull / 2, (constant - np.log1p(distance / nu) + pull * distance / nu) / 2

    def information(self, size: Ints, shape: float) -> tuple[Floats, Floats, Floats, Floats]:
        nu, m = shape, size.astype(float)
        if nu > 1e4:  # the exact form is lost to rounding
            own = m * (m + 6) / (2 * nu**4)
        else:
            trigamma = special.polygamma(1, nu / 2) - special.polygamma(1, (nu + m) / 2)
            own = trigamma / 4 - m * (nu + m + 4) / (2 * nu * (nu + m) * (nu + m + 2))
        return (nu + m) / (nu + m + 2), 0.5 / (nu + m + 2), 1 / ((nu + m) * (nu + m + 2)), own

    def variance_ratio(self, shape: Floats) -> Floats:
        return 1 / (1 - 2 / shape)

    def radii(self, shape: Floats, size: tuple[int, ...], rng: np.random.Generator) -> Floats:
        return np.sqrt(shape / rng.chisquare(shape, size))

    def radii_graph(self, shape: Tensor, count: int) -> Tensor:
        import pymc as pm

        return np.sqrt(shape / pm.ChiSquared.dist(shape, size=count))

    def conditional(self, shape: Floats, seen: Ints, distance: Floats) -> tuple[Floats, Floats]:
        return shape + seen, (1 + distance / shape) / (1 + seen / shape)

    def tail_probability(self, distance: Floats, size: Ints, shape: Floats) -> Floats:
        return special.fdtrc(size, shape, distance / size)

    def cdf(self, z: Floats, shape: Floats) -> Floats:
        return special.stdtr(shape, z)

    def quantile(self, probability: float, shape: Floats) -> Floats:
        return special.stdtrit(shape, probability)

    def normal_scores(self, z: Floats, shape: Floats) -> Floats:
        return -np.sign(z) * special.ndtri(self.cdf(-np.abs(z), shape))

    def steepness(self, z: Floats, shape: Floats) -> Floats:
        height = (1 - 1 / (4 * shape)) / np.sqrt(2 * np.pi)
        return height * (1 + z * z / shape) ** (-(shape + 1) / 2)
