"""The kernel of the decompositions that scale each row of a unit triangle by a power of σ."""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.decompositions.jit import Kernel, U, factor_kernel, pullback_kernel, tangent_kernel


def row_scaled(sign: float) -> Kernel:
    """With sign 1, the kernel for C = S (I + Φ). With sign -1, that for C⁻¹ = S⁻¹ (I - Φ)."""

    @factor_kernel
    def factor(log_variance: Floats, phi: Floats, position: Ints) -> tuple[Floats, Floats, Floats]:
        diag, lower = scaled_exp(log_variance, 0.5 * sign), np.empty(len(phi))
        p = U(0)
        for v in range(len(position)):
            for _ in range(position[v]):
                lower[p] = sign * diag[v] * phi[p]
                p += U(1)
        return diag, lower, np.empty((0, 0))

    @pullback_kernel
    def pullback(
        diag: Floats, lower: Floats, saved: Floats, d_log: Floats, d_lower: Floats, position: Ints
    ) -> tuple[Floats, Floats]:
        d_variance, d_phi = np.empty(len(diag)), np.empty(len(lower))
        p = U(0)
        for v in range(len(position)):
            total = d_log[v]
            for _ in range(position[v]):
                d_phi[p] = sign * diag[v] * d_lower[p]
                total += d_lower[p] * lower[p]
                p += U(1)
            d_variance[v] = 0.5 * sign * total
        return d_variance, d_phi

    @tangent_kernel
    def tangent(
        diag: Floats,
        lower: Floats,
        saved: Floats,
        d_variance: Floats,
        d_phi: Floats,
        position: Ints,
    ) -> tuple[Floats, Floats]:
        d_log, d_lower = np.empty(d_variance.shape), np.empty(d_phi.shape)
        p = U(0)
        for v in range(len(position)):
            for d in range(d_phi.shape[1]):
                d_log[v, d] = 0.5 * sign * d_variance[v, d]
            for _ in range(position[v]):
                for d in range(d_phi.shape[1]):
                    d_lower[p, d] = lower[p] * d_log[v, d] + sign * diag[v] * d_phi[p, d]
                p += U(1)
        return d_log, d_lower

    for stage in (factor, pullback, tangent):  # two kernels of one name would share their symbols
        stage.function.__name__ += "_inverse" if sign < 0 else "_direct"
    return Kernel(factor, pullback, tangent, inverted=sign < 0)
