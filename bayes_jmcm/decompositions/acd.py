"""The alternative Cholesky decomposition (Chen and Dunson, 2003)."""

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.rows import row_scaled


class ACD(Decomposition):
    """Innovation variances, and a moving average of standardised innovations: C = S (I + Φ)."""

    name = "acd"
    variance_label = "log innovation variance"
    dependence_label = "moving-average coefficient"
    kernel = row_scaled(1.0)

    def factor(self, visits: Visits) -> Tensor:
        return visits.sd[:, :, None] * (visits.identity + visits.dependence)

    def invert(self, cholesky: Floats) -> tuple[Floats, Floats]:
        sd = np.diag(cholesky)
        return 2 * np.log(sd), np.tril(cholesky / sd[:, None], -1)
