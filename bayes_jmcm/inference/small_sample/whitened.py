"""The mean as an ordinary regression, once each subject's covariance has been divided out."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import linalg

from bayes_jmcm.arrays import Floats, Ints, offsets
from bayes_jmcm.likelihood.evaluate import Likelihood


@dataclass(frozen=True)
class Whitened:
    """Generalised least squares at one θ. Under a link, X is the mean's Jacobian.

    Attributes
    ----------
    root
        R with R R′ = Φ = (X′Σ⁻¹X)⁻¹, the model's covariance of the mean's working coefficients.
    columns
        U′, where U = C⁻¹ X R has orthonormal columns.
    residuals
        C⁻¹ (y - μ). Under Student's t, these and the columns carry each subject's weight.
    sizes
        Each subject's number of visits.
    """

    root: Floats
    columns: Floats
    residuals: Floats
    sizes: Ints

    @classmethod
    def at(cls, likelihood: Likelihood, theta: Floats) -> Self:
        """Whiten the subjects of a likelihood."""
        density, whitened = likelihood.density, []
        for piece in likelihood.pieces:
            predictor, factors = piece.factorise(theta)
            slopes = piece.chunk.columns["mean"] * density.link.slope(predictor)
            residuals = piece.chunk.y - density.link.inverse(predictor)
            whitened.append(piece.whiten(factors, np.vstack([slopes, residuals])))
        both = np.concatenate(whitened, axis=1)
        sizes = np.concatenate([piece.layout.sizes for piece in likelihood.pieces])

        shape, distances = float(density.shape(theta)), by_subject(both[-1] ** 2, sizes)
        pull = -2 * density.family.slopes(distances, sizes, shape)[0]
        weight = np.sqrt(density.family.information(sizes, shape)[0])
        columns = both[:-1] * np.repeat(weight, sizes)
        factor = np.linalg.cholesky(columns @ columns.T)
        inverse = linalg.solve_triangular(factor, np.eye(len(factor)), lower=True)
        return cls(inverse.T, inverse @ columns, both[-1] * np.repeat(pull / weight, sizes), sizes)


def by_subject(values: Floats, sizes: Ints) -> Floats:
    """Sums over each subject's visits, along the last axis."""
    return np.add.reduceat(values, offsets(sizes)[:-1], axis=-1)
