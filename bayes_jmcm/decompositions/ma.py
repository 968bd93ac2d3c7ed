"""The moving-average decomposition (Zhang and Leng, 2012)."""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.decompositions.jit import Kernel, U, factor_kernel, pullback_kernel, tangent_kernel


@factor_kernel
def _factor(log_variance: Floats, phi: Floats, position: Ints) -> tuple[Floats, Floats, Floats]:
    diag, lower = scaled_exp(log_variance, 0.5), np.empty(len(phi))
    p = U(0)
    for v in range(len(position)):
        for k in range(U(v - position[v]), U(v)):
            lower[p] = phi[p] * diag[k]
            p += U(1)
    return diag, lower, np.empty((0, 0))


@pullback_kernel
def _pullback(
    diag: Floats, lower: Floats, saved: Floats, d_log: Floats, d_lower: Floats, position: Ints
) -> tuple[Floats, Floats]:
    d_variance, d_phi = np.empty(len(diag)), np.empty(len(lower))
    p = U(0)
    for v in range(len(position)):
        d_variance[v] = 0.5 * d_log[v]
        for k in range(U(v - position[v]), U(v)):
            d_phi[p] = d_lower[p] * diag[k]
            d_variance[k] += 0.5 * d_lower[p] * lower[p]
            p += U(1)
    return d_variance, d_phi


@tangent_kernel
def _tangent(
    diag: Floats, lower: Floats, saved: Floats, d_variance: Floats, d_phi: Floats, position: Ints
) -> tuple[Floats, Floats]:
    d_log, d_lower = np.empty(d_variance.shape), np.empty(d_phi.shape)
    p = U(0)
    for v in range(len(position)):
        for d in range(d_phi.shape[1]):
            d_log[v, d] = 0.5 * d_variance[v, d]
        for k in range(U(v - position[v]), U(v)):
            for d in range(d_phi.shape[1]):
                d_lower[p, d] = lower[p] * d_log[k, d] + diag[k] * d_phi[p, d]
            p += U(1)
    return d_log, d_lower


KERNEL = Kernel(_factor, _pullback, _tangent)


class MA(Decomposition):
    """Innovation variances, and a moving average of the innovations: C = (I + Φ) S."""

    name = "ma"
    variance_label = "log innovation variance"
    dependence_label = "moving-average coefficient"
    kernel = KERNEL

    def factor(self, visits: Visits) -> Tensor:
        return (visits.identity + visits.dependence) * visits.sd[:, None, :]

    def invert(self, cholesky: Floats) -> tuple[Floats, Floats]:
        sd = np.diag(cholesky)
        return 2 * np.log(sd), np.tril(cholesky / sd, -1)
