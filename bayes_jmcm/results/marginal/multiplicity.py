"""p-values and limits that hold for all of a table's rows at once."""

import numpy as np
from scipy import special

from bayes_jmcm.arrays import Floats

STEPWISE = ("holm", "bonferroni")
LARGEST_T = ("mvt", "dunnett", "tukey")  # one method, under the names of its two commonest uses
_DIRECTIONS, _BINS = 2**15, 200


def adjusted(p: Floats, method: str) -> Floats:
    """Holm's or Bonferroni's p-values."""
    if method == "bonferroni":
        return np.minimum(p * len(p), 1)
    order, result = np.argsort(p), np.empty(len(p))
    result[order] = np.maximum.accumulate(p[order] * np.arange(len(p), 0, -1))
    return np.minimum(result, 1)


class LargestT:
    """The distribution of the largest |t| among correlated statistics.

    A multivariate t of rank r is a direction times a length, whose square over r has an F
    distribution. The length is integrated exactly, and the direction over fixed Sobol' points.
    """

    def __init__(self, correlation: Floats) -> None:
        from scipy import stats  # slow to import, and most fits never need it

        values, vectors = np.linalg.eigh(correlation)
        root = (vectors * np.sqrt(values.clip(0)))[:, values > 1e-10]
        self._count, self._rank = root.shape
        points = stats.qmc.Sobol(self._rank, rng=0).random(_DIRECTIONS)
        points = special.ndtri(points.clip(1e-12))
        reach = np.abs(points @ root.T).max(axis=1) / np.linalg.norm(points, axis=1)
        counts, edges = np.histogram(reach, _BINS, (0, 1 + 1e-9))
        sums = np.histogram(reach, edges, weights=reach)[0]
        self._reach, self._share = sums[counts > 0] / counts[counts > 0], counts[counts > 0]

    def tail(self, t: float, df: float) -> float:
        """The chance that the largest |t| exceeds this."""
        squares = (t / self._reach) ** 2
        chance = np.average(f_tail(squares / self._rank, self._rank, df), weights=self._share)
        single = 2 * special.stdtr(df, -abs(t))
        return float(np.clip(chance, single, self._count * single))

    def quantile(self, probability: float, df: float) -> float:
        """The value below which the largest |t| stays with this probability."""
        from scipy import optimize

        bonferroni = -special.stdtrit(df, (1 - probability) / (2 * self._count))
        return optimize.brentq(lambda t: self.tail(t, df) - (1 - probability), 0, bonferroni + 1)


def f_tail(f: Floats | float, num_df: float, den_df: float) -> Floats:
    """The chance of a larger F, where the denominator's degrees of freedom may be infinite."""
    if np.isinf(den_df):
        return special.chdtrc(num_df, f * num_df)
    return special.fdtrc(num_df, den_df, f)
