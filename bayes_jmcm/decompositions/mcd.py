"""The modified Cholesky decomposition (Pourahmadi, 1999)."""

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.rows import row_scaled


class MCD(Decomposition):
    """Innovation variances, and the regression of each visit on those before: C = (I - Φ)⁻¹ S."""

    name = "mcd"
    variance_label = "log innovation variance"
    dependence_label = "autoregressive coefficient"
    kernel = row_scaled(-1.0)

    def factor(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        scale = visits.identity * visits.sd[:, None, :]
        return pt.linalg.solve_triangular(
            visits.identity - visits.dependence, scale, lower=True, b_ndim=2
        )

    def invert(self, cholesky: Floats) -> tuple[Floats, Floats]:
        sd = np.diag(cholesky)
        return 2 * np.log(sd), -np.tril(np.linalg.inv(cholesky / sd), -1)
