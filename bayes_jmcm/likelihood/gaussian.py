"""Subjects' distributions as numbers, for residuals, forecasts, simulation and imputation."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, offsets, pairs, positions
from bayes_jmcm.covariance.inverse import INVERSE
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.families import Family


@dataclass(frozen=True)
class Gaussian:
    """Each subject's responses as mean + radius × C e, with e standard normal.

    It holds one θ, or rows of them. For rows, `mean` and `shape` have a row each, and the layout
    is repeated. A factor that is not valid holds NaN.

    The visits that are conditioned on come first in each subject. A `Series` may list its attended
    visits in any order, so they can be any subset.

    Attributes
    ----------
    diag, lower, inverted
        Each pattern's packed C, or its inverse.
    """

    mean: Floats
    diag: Floats
    lower: Floats
    inverted: bool
    layout: Layout
    family: Family
    shape: Floats

    @cached_property
    def sizes(self) -> Ints:
        """Each subject's number of visits."""
        return self.layout.sizes[: len(self.layout.sizes) // self.shape.size]

    @cached_property
    def entries(self) -> tuple[Floats, Floats]:
        """The diagonal of C itself, and the entries below it."""
        if not self.inverted:
            return self.diag, self.lower
        return INVERSE.forward(self.diag, self.lower, self.layout.position)[:2]

    def whiten(self, columns: Floats) -> Floats:
        """C⁻¹ times each subject's piece of each row of `columns`."""
        return self._transform(columns, not self.inverted)

    def colour(self, columns: Floats) -> Floats:
        """C times each subject's piece of each row of `columns`."""
        return self._transform(columns, self.inverted)

    def variances(self) -> Floats:
        """The variance of each response."""
        diag, lower = self.entries
        scales = diag**2 + np.bincount(pairs(self.layout.lengths)[0], lower**2, len(diag))
        return self._by_row(scales) * self.family.variance_ratio(self.shape)[..., None]

    def factors(self) -> Floats:
        """Every C as (patterns, m, m), where all patterns have m visits."""
        diag, lower = self.entries
        size = self.layout.lengths[0]
        matrices = diag.reshape(-1, size, 1) * np.eye(size)
        matrices[:, *np.tril_indices(size, -1)] = lower.reshape(len(matrices), -1)
        return matrices

    def covariances(self) -> Floats:
        """Every covariance as (patterns, m, m), likewise. One that is not valid is all NaN."""
        factors, ratios = self.factors(), self.family.variance_ratio(self.shape)
        ratios = np.repeat(ratios, len(factors) // ratios.size)
        matrices = factors @ factors.mT * ratios[:, None, None]
        matrices[np.isnan(matrices).any(axis=(1, 2))] = np.nan
        return matrices

    def last_rows(self) -> Floats:
        """The last row of each subject's C, with an entry for each response."""
        diag, lower = self.entries
        lengths, position = self.layout.lengths, self.layout.position
        last = position == np.repeat(lengths - 1, lengths)
        rows = diag.copy()
        rows[~last] = lower[np.repeat(last, position)]
        return self._by_row(rows)

    def condition(self, y: Floats, seen: Ints) -> tuple[Floats, Floats, Floats]:
        """The centre, scale and shape of each subject's last visit, given its first `seen`.

        The visits that are seen fix their own e, and the other e stay random.
        """
        known, e, shape, inflation = self._given(y, seen)
        rows, edges = self.last_rows(), offsets(self.sizes)
        shift = np.add.reduceat(np.where(known, rows * e, 0), edges[:-1], axis=-1)
        variance = np.add.reduceat(np.where(known, 0, rows**2), edges[:-1], axis=-1)
        return self.mean[..., edges[1:] - 1] + shift, np.sqrt(variance * inflation), shape

    def draw(
        self,
        count: int,
        rng: np.random.Generator,
        y: Floats | None = None,
        seen: Ints | None = None,
    ) -> Floats:
        """`count` rows of responses for one θ, given each subject's first `seen` of `y`, if any."""
        seen = 0 * self.sizes if seen is None else seen
        known, e, shape, inflation = self._given(self.mean if y is None else y, seen)
        noise = rng.standard_normal((count, len(self.mean)))
        radii = self.family.radii(shape, (count, len(self.sizes)), rng) * np.sqrt(inflation)
        noise *= np.repeat(radii, self.sizes, axis=1)
        return self.mean + self.colour(np.where(known, e, noise))

    def _given(self, y: Floats, seen: Ints) -> tuple[np.ndarray, Floats, Floats, Floats]:
        """Which visits are seen, their e, and each subject's new shape and factor on Σ."""
        known = positions(self.sizes) < np.repeat(seen, self.sizes)
        e = np.where(known, self.whiten(y - self.mean), 0) if known.any() else 0 * self.mean
        distance = np.add.reduceat(e**2, offsets(self.sizes)[:-1], axis=-1)
        shape, inflation = self.family.conditional(self.shape[..., None], seen, distance)
        return known, e, np.broadcast_to(shape, distance.shape), inflation

    def _by_row(self, by_visit: Floats) -> Floats:
        return by_visit[self.layout.visit_of_row].reshape(self.mean.shape)

    def _transform(self, columns: Floats, solve: bool) -> Floats:
        flat = np.ascontiguousarray(columns).reshape(-1, self.layout.sizes.sum())
        result = triangular.transform(self.diag, self.lower, flat, self.layout.table, solve)
        return result.reshape(columns.shape)
