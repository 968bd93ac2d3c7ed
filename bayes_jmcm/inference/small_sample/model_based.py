"""Satterthwaite's degrees of freedom, and Kenward and Roger's (1997) adjustment in its linear form.

Both sum over pairs of the covariance's parameters, with weights W, the inverse of their observed
information. Here the derivatives are taken along the columns of a root of W, which leaves single
sums. Along each such direction Φ changes by R (U′ A U) R′: see `Whitened` and `Curvature`.
"""

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.inference.small_sample.curvature import Curvature
from bayes_jmcm.inference.small_sample.degrees import Degrees


class Satterthwaite(Degrees):
    """A variance's own variance is found by the delta method, and matched to that of a χ².

    `free` is a root of the expected information's inverse, with a column for each direction in
    which the covariance's parameters can move.

    Attributes
    ----------
    least_curvature
        The least eigenvalue of the observed information along `free`. It is negative at a saddle.
    """

    def __init__(self, curvature: Curvature, free: Floats) -> None:
        slopes, information = curvature.slopes_and_information(free)
        # Beside a wall of the likelihood, the differences are not finite.
        finite = np.isfinite(information).all()
        values, vectors = np.linalg.eigh(information if finite else np.eye(len(information)))
        self.least_curvature = float(values.min(initial=np.inf))
        # Away from a maximum a direction may not curve down. It keeps the length that it came with.
        change = vectors / np.sqrt(np.where(values > 1e-6, values, 1))
        self._root, self._directions = curvature.whitened.root, free @ change
        self._slopes = np.tensordot(change.T, slopes, 1)

    def each(self, rows: Floats) -> Floats:
        rows = rows @ self._root
        changes = np.sum(rows @ self._slopes * rows, axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return 2 * np.sum(rows**2, axis=1) ** 2 / np.sum(changes**2, axis=0)


class KenwardRoger(Satterthwaite):
    """For a single contrast, the degrees of freedom are Satterthwaite's.

    Attributes
    ----------
    root
        A root of Φ + 2 Φ Σ W (Q - P Φ P) Φ, which allows for Σ's being estimated.
    """

    def __init__(self, curvature: Curvature, free: Floats) -> None:
        super().__init__(curvature, free)
        added = curvature.squares(self._directions) - np.sum(self._slopes @ self._slopes, axis=0)
        self.root = self._root @ np.linalg.cholesky(np.eye(len(added)) + 2 * added)

    def joint(self, rows: Floats, covariance: Floats) -> tuple[float, float]:
        """The paper's section 4, in its notation."""
        n = len(rows)
        if n == 1:
            return super().joint(rows, covariance)
        basis = np.linalg.qr((rows @ self._root).T)[0]
        slopes = basis.T @ self._slopes @ basis
        a1, a2 = np.sum(np.trace(slopes, axis1=1, axis2=2) ** 2), np.sum(slopes**2)
        with np.errstate(divide="ignore", invalid="ignore"):
            b = (a1 + 6 * a2) / (2 * n)
            g = ((n + 1) * a1 - (n + 4) * a2) / ((n + 2) * a2)
            c1, c2, c3 = np.array([g, n - g, n + 2 - g]) / (3 * n + 2 * (1 - g))
            mean = 1 / (1 - a2 / n)
            variance = 2 / n * (1 + c1 * b) / ((1 - c2 * b) ** 2 * (1 - c3 * b))
            df = 4 + (n + 2) / (n * variance / (2 * mean**2) - 1)
            scale = df / (mean * (df - 2))
        if not (df > 0 and 0 < scale < np.inf):  # in a tiny sample, no F has those moments
            return super().joint(rows, covariance)
        return float(scale), float(df)
