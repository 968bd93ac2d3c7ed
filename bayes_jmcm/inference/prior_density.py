"""The prior as a density, in coordinates where its components are independent."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import linalg

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.roughness import curvature
from bayes_jmcm.errors import DataError, ModelError
from bayes_jmcm.inference.named import Named
from bayes_jmcm.inference.priors import FLAT, SMOOTH, Priors
from bayes_jmcm.likelihood.density import Density
from bayes_jmcm.links import IDENTITY
from bayes_jmcm.parameters import ParameterBlock

# Of log τ, where τ is the gentlest curvature's standard deviation as a share of the default's.
SCALE_CENTRE, SCALE_SD = float(np.log(0.1)), 2.0
_STRAIGHT = 1e-3  # a root mean square second derivative below this is rounding


@dataclass(frozen=True)
class PriorDensity:
    """θ = offset + matrix @ a, where the coordinates of a are independent.

    Coordinate k is normal about 0 with precision `precision[k] + roughness[s, k] / τ[s]²`, summed
    over the smooth parts s, which `smooth` names. `precision` is 1, or else 0 for a coordinate
    that is flat or has a `named` distribution.
    """

    offset: Floats
    matrix: Floats
    precision: Floats
    roughness: Floats
    smooth: tuple[str, ...] = ()
    named: tuple[Named, ...] = ()

    @classmethod
    def flat(cls, size: int) -> Self:
        """The prior under which the mode is the maximum-likelihood estimate."""
        return cls(np.zeros(size), np.eye(size), np.zeros(size), np.zeros((0, size)))

    @classmethod
    def of(cls, priors: Priors, design: Design, density: Density) -> Self:
        """The density that a user's priors mean on a design."""
        coefficients, link, y = density.coefficients, density.link, design.data.y
        level = y.mean() if priors.level is None else priors.level
        spread = y.std() if priors.spread is None else priors.spread
        if spread == 0:
            raise DataError("The response is the same in every row, so priors have no scale.")
        if link is not IDENTITY and level <= 0:
            raise ModelError(f"The log link needs a positive response, but its level is {level:g}.")
        prior, level = cls.flat(coefficients.size), link.forward(level)
        for name, at in coefficients.slices.items():
            block, given = coefficients.blocks[name], priors.of_block(name)
            if given == FLAT:
                continue
            sd = block.prior_sd if given is None or isinstance(given, str | Mapping) else given
            sd *= spread / link.slope(level) if block.follows == "level" else 1
            prior.offset[at], prior.precision[at] = block.centre(level, 2 * np.log(spread)), 1
            prior.matrix[at, at] = np.eye(len(block.terms)) * block.unit_sd * sd
            if isinstance(given, Mapping) and given:
                prior = prior._with_named(given, block, at)
            elif given == SMOOTH and block.regression is not None:
                prior = prior._with_smooth(name, at, curvature(design, name))
        return prior

    @property
    def is_flat(self) -> bool:
        """Whether every coordinate is flat, in which case they are θ itself."""
        return not (self.precision.any() or self.named)

    @property
    def is_proper(self) -> bool:
        """Whether no coordinate is flat."""
        return self.precision.sum() + len(self.named) == len(self.precision)

    def theta(self, a: Tensor) -> Tensor:
        """Working coefficients from prior coordinates."""
        return self.offset + a @ self.matrix.T

    def coordinates(self, theta: Floats) -> Floats:
        """Prior coordinates from working coefficients."""
        return np.linalg.solve(self.matrix, (theta - self.offset).T).T

    def total_precision(self, log_scales: Tensor) -> Tensor:
        """Each coordinate's precision, given log τ."""
        if not self.smooth:
            return self.precision
        return self.precision + np.exp(-2 * log_scales) @ self.roughness

    def normal_terms(self, a: Tensor, log_scales: Tensor) -> Tensor:
        """Each normal coordinate's log density given log τ, and 0 for the others."""
        total = self.total_precision(log_scales)
        constant = np.log(total + 1 - self.precision) - self.precision * np.log(2 * np.pi)
        return 0.5 * (constant - total * a**2)

    def draw(self, count: int, rng: np.random.Generator) -> tuple[Floats, Floats]:
        """Random coordinates, with NaN where a named one is out of range, and random log τ."""
        if not self.is_proper:
            raise ModelError("A flat prior cannot be drawn from. Give every part a proper prior.")
        log_scales = rng.normal(SCALE_CENTRE, SCALE_SD, (count, len(self.smooth)))
        a = rng.standard_normal((count, len(self.precision)))
        a /= np.sqrt(np.maximum(self.total_precision(log_scales), 1))
        for named in self.named:
            a[:, named.index] = named.draw(count, rng)
        return a, log_scales

    def start_near(self, theta: Floats, loglik: Callable[[Floats], float]) -> Floats:
        """The coordinates of θ, with any that a named prior rules out moved into its range.

        Each goes where the posterior is highest, since the prior's middle may be past a wall.
        """
        a, units = self.coordinates(theta), 1 / np.linalg.norm(self.matrix, axis=0)
        choices = [named.starts(a[named.index], units[named.index]) for named in self.named]
        a[[named.index for named in self.named]] = [values[0] for values in choices]
        for named, values in zip(self.named, choices, strict=True):
            if len(values) > 1:
                trials = np.where(np.arange(len(a)) == named.index, np.c_[values], a)
                priors = [named.derivatives(value)[0] for value in values]
                a = trials[np.argmax(np.add([*map(loglik, self.theta(trials))], priors))]
        return a

    def _with_smooth(self, part: str, at: slice, bending: Floats) -> Self:
        _, values, directions = np.linalg.svd(bending @ self.matrix[at, at], full_matrices=False)
        curved = values > _STRAIGHT * np.diag(self.matrix[at, at]).min()
        if not curved.any():
            return self
        roughness = np.zeros(len(self.precision))
        roughness[at] = curved * (values / values[curved].min()) ** 2
        self.matrix[at, at] = self.matrix[at, at] @ directions.T
        return replace(
            self, roughness=np.vstack([self.roughness, roughness]), smooth=(*self.smooth, part)
        )

    def _with_named(self, given: Mapping[str, Any], block: ParameterBlock, at: slice) -> Self:
        """Make the named coefficients coordinates. The rest span the curves that leave them be."""
        rows, constants = map(np.array, zip(*map(block.row, given), strict=True))
        count, scale = len(rows), self.matrix[at, at].copy()
        basis, triangle = linalg.qr((rows @ scale).T)
        nearest = linalg.solve_triangular(triangle[:count], basis[:, :count].T).T
        self.matrix[at, at] = scale @ np.column_stack([nearest, basis[:, count:]])
        self.offset[at] -= scale @ nearest @ (rows @ self.offset[at] + constants)
        self.precision[at.start : at.start + count] = 0
        named = [
            Named(term, given[term], at.start + i, block.link_of(term))
            for i, term in enumerate(given)
        ]
        return replace(self, named=(*self.named, *named))


def scale_terms(log_scales: Tensor) -> Tensor:
    """The log density of each log τ."""
    return -0.5 * ((log_scales - SCALE_CENTRE) / SCALE_SD) ** 2 - np.log(
        SCALE_SD * (2 * np.pi) ** 0.5
    )
