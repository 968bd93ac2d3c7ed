"""Sandwich errors clustered by subject, with Bell and McCaffrey's (2002) degrees of freedom."""

import numpy as np

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.inference.small_sample.whitened import Whitened, by_subject

POWERS = {"sandwich": 0.0, "cr2": -0.5, "cr3": -1.0}
_NONE_LEFT = 1e-9  # of a residual's variance, where a subject alone decides a coefficient


class Sandwich(Degrees):
    """Each subject's residuals are multiplied by a `power` of I - H, its block of the hat matrix.

    The powers 0, -1/2 and -1 give CR0, CR2 and CR3.
    """

    def __init__(self, whitened: Whitened, power: float) -> None:
        self._whitened = whitened
        self._adjusted = _adjusted(whitened, power) if power else whitened.columns

    @property
    def root(self) -> Floats:
        """R with R R′ the covariance of the mean's working coefficients."""
        white = self._whitened
        scores = by_subject(self._adjusted * white.residuals, white.sizes)
        return white.root @ np.linalg.qr(scores.T, mode="r").T

    def each(self, rows: Floats) -> Floats:
        """A variance is a quadratic form in the errors, whose two moments a χ² is matched to."""
        white, found = self._whitened, []
        for row in rows @ white.root:
            # The form has the eigenvalues of G = diag(own) - shared′ shared, subjects by subjects.
            influence = row @ self._adjusted
            own = by_subject(influence**2, white.sizes)
            shared = by_subject(white.columns * influence, white.sizes)
            overlap = np.sum(shared**2, axis=0)
            squares = own @ own - 2 * own @ overlap + np.sum((shared @ shared.T) ** 2)
            found.append(np.sum(own - overlap) ** 2 / squares if squares > 0 else np.nan)
        return np.array(found)


def _adjusted(white: Whitened, power: float) -> Floats:
    """The columns with each subject's piece multiplied by (I - H) to this power."""
    adjusted, starts = np.empty_like(white.columns), offsets(white.sizes)[:-1]
    for size in np.unique(white.sizes):
        rows = starts[white.sizes == size, None] + np.arange(size)
        pieces = white.columns.T[rows]
        left, vectors = np.linalg.eigh(np.eye(size) - pieces @ pieces.mT)
        scales = np.where(left > _NONE_LEFT, left.clip(_NONE_LEFT) ** power, 0)
        adjusted.T[rows] = (vectors * scales[:, None]) @ vectors.mT @ pieces
    return adjusted
