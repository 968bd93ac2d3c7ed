"""Cholesky factors as numbers, for residuals, forecasts and simulation."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, pairs
from bayes_jmcm.decompositions import triangular
from bayes_jmcm.design.ragged import Layout
from bayes_jmcm.likelihood.structure import Reduction, Structure


@dataclass(frozen=True)
class Factors:
    """The factor of each pattern of a layout, packed. An invalid one holds NaN."""

    diag: Floats
    lower: Floats
    inverted: bool
    layout: Layout

    @classmethod
    def of(
        cls, structure: Structure, layout: Layout, log_variance: Floats, dependence: Floats
    ) -> Self:
        """The factors for linear predictors. Rows of predictors give the layout as many times."""
        if log_variance.ndim == 2:
            layout = layout.repeated(len(log_variance))
        inputs = Reduction(structure, layout).inputs(log_variance.ravel(), dependence.ravel())
        diag, lower, _ = structure.kernel.factor(*inputs, layout.position)
        return cls(diag, lower, structure.kernel.inverted, layout)

    def whiten(self, columns: Floats) -> Floats:
        """C⁻¹ times each subject's piece of each row of `columns`."""
        return self._transform(columns, not self.inverted)

    def colour(self, columns: Floats) -> Floats:
        """C times each subject's piece of each row of `columns`."""
        return self._transform(columns, self.inverted)

    def entries(self) -> tuple[Floats, Floats]:
        """The diagonal of C itself, and the entries below it."""
        if not self.inverted:
            return self.diag, self.lower
        return 1 / self.diag, triangular.invert(self.diag, self.lower, self.layout.position)

    def variances(self) -> Floats:
        """The diagonal of C C', for each visit of each pattern."""
        diag, lower = self.entries()
        return diag**2 + np.bincount(pairs(self.layout.lengths)[0], lower**2, len(diag))

    def last_rows(self) -> Floats:
        """The last row of each pattern's C, with an entry for each visit."""
        diag, lower = self.entries()
        lengths, position = self.layout.lengths, self.layout.position
        last = position == np.repeat(lengths - 1, lengths)
        rows = diag.copy()
        rows[~last] = lower[np.repeat(last, position)]
        return rows

    def dense(self) -> Floats:
        """Every C as (patterns, m, m), where all patterns have m visits."""
        diag, lower = self.entries()
        size = self.layout.lengths[0]
        matrices = diag.reshape(-1, size, 1) * np.eye(size)
        matrices[:, *np.tril_indices(size, -1)] = lower.reshape(len(matrices), -1)
        return matrices

    def _transform(self, columns: Floats, solve: bool) -> Floats:
        flat = np.ascontiguousarray(columns).reshape(-1, self.layout.sizes.sum())
        result = triangular.transform(self.diag, self.lower, flat, self.layout.table, solve)
        return result.reshape(columns.shape)
