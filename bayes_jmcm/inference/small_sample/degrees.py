"""What degrees of freedom are asked for, and how those of single contrasts are pooled."""

import numpy as np

from bayes_jmcm.arrays import Floats


class Degrees:
    """Degrees of freedom for combinations of the mean's working coefficients, given as rows.

    This base is large-sample theory, in which they are infinite.
    """

    def each(self, rows: Floats) -> Floats:
        """Those of each row's t statistic."""
        return np.full(len(rows), np.inf)

    def joint(self, rows: Floats, covariance: Floats) -> tuple[float, float]:
        """The factor on the rows' F statistic, and its denominator's degrees of freedom.

        The rows are turned into uncorrelated ones, and F's mean is matched to that of their squared
        t statistics (Fai and Cornelius, 1996). `covariance` is that of the rows' estimates.
        """
        df = self.each(np.linalg.eigh(covariance)[1].T @ rows)
        if np.allclose(df, df[0]):
            return 1.0, float(df[0])
        if df.min() <= 2:  # F has no mean
            return 1.0, 2.0
        mean = np.mean(1 / (1 - 2 / df))
        return 1.0, float(2 * mean / (mean - 1))
