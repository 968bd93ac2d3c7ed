"""What the responses' density is, apart from the data."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.covariance.total import Covariance, Factorisation
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.ragged import Chunk, Ragged
from bayes_jmcm.families.base import FAMILY, Family
from bayes_jmcm.families.normal import Normal
from bayes_jmcm.likelihood.gaussian import Gaussian
from bayes_jmcm.links import IDENTITY, Link
from bayes_jmcm.parameters import Coefficients, ParameterBlock

MEAN_SD = 5.0  # of the mean's default prior, in standard deviations of the response
_SLOPES = 5_000_000  # the most derivatives that kernels may keep for rows of θ, as "un" has many


@dataclass(frozen=True)
class Density:
    """A mean's link, a covariance and a family, with the parameters that they declare."""

    link: Link
    covariance: Covariance
    family: Family
    coefficients: Coefficients

    @classmethod
    def of(cls, design: Design, link: Link, covariance: Covariance, family: Family) -> Self:
        """The density on a design."""
        mean = ParameterBlock.of_curve("mean", design, MEAN_SD, curve_link=link, follows="level")
        blocks = [mean, *covariance.blocks(design), *family.blocks()]
        return cls(link, covariance, family, Coefficients({block.name: block for block in blocks}))

    @property
    def is_linear(self) -> bool:
        """Whether it is a normal linear model, given the covariance."""
        return isinstance(self.family, Normal) and self.link is IDENTITY

    @property
    def covariance_slice(self) -> slice:
        """Where the covariance's parameters lie in θ."""
        slices = self.coefficients.slices
        stop = slices[FAMILY].start if FAMILY in slices else self.coefficients.size
        return slice(slices["mean"].stop, stop)

    def predictors(self, theta: Tensor, columns: Mapping[str, Tensor]) -> dict[str, Tensor]:
        """Each block's linear predictor, or else its own values, for one θ or for rows of them."""
        return {
            name: theta[..., at] @ columns[name] if name in columns else theta[..., at]
            for name, at in self.coefficients.slices.items()
        }

    def shape(self, theta: Tensor) -> Tensor:
        """The family's shape, which is infinite if it has none."""
        if FAMILY not in self.coefficients.blocks:
            return np.full(theta.shape[:-1], np.inf)
        at = self.coefficients.slices[FAMILY].start
        return self.coefficients.blocks[FAMILY].link.inverse(theta[..., at])

    def variance_ratio(self, theta: Floats) -> Floats:
        """The covariance over the scale matrix."""
        return self.family.variance_ratio(self.shape(theta))

    def gaussian(self, theta: Floats, chunk: Chunk) -> Gaussian:
        """The distributions of a chunk's subjects, for one θ or for rows of them."""
        predictors, rows = self.predictors(theta, chunk.columns), theta.size // theta.shape[-1]
        mean = self.link.inverse(predictors.pop("mean"))
        step, diags, lowers = 1 + _SLOPES // self.coefficients.size**2, [], []
        for first in range(0, rows, step):
            count = min(step, rows - first)
            route = self.covariance.route(
                chunk.layout if rows == 1 else chunk.layout.repeated(count)
            )
            some = {
                n: p.reshape(rows, -1)[first : first + step].ravel() for n, p in predictors.items()
            }
            found = Factorisation(route, some)
            diags.append(found.diag)
            lowers.append(found.lower)
        diag, lower = (
            each[0] if len(each) == 1 else np.concatenate(each) for each in (diags, lowers)
        )
        layout = route.layout if rows <= step else chunk.layout.repeated(rows)
        shape = np.asarray(self.shape(theta))
        return Gaussian(mean, diag, lower, route.kernel.inverted, layout, self.family, shape)

    def simulate(
        self, data: Ragged, thetas: Floats, count: int, rng: np.random.Generator
    ) -> Floats:
        """`count` responses for each θ, as rows. They are NaN where a covariance is not valid."""
        responses = np.empty((len(thetas), count, len(data.y)))
        for chunk in data.chunks():
            for theta, out in zip(thetas, responses, strict=True):
                out[:, chunk.rows] = self.gaussian(theta, chunk).draw(count, rng)
        return responses.reshape(-1, len(data.y))
