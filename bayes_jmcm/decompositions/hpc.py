"""The hyperspherical parameterisation of the Cholesky factor (Zhang, Leng and Tang, 2015)."""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.elementary import cosine, scaled_exp, sine
from bayes_jmcm.decompositions.jit import Kernel, U, factor_kernel, pullback_kernel, tangent_kernel
from bayes_jmcm.errors import check_choice
from bayes_jmcm.links import Link


@factor_kernel
def _factor(log_variance: Floats, phi: Floats, position: Ints) -> tuple[Floats, Floats, Floats]:
    """Saves each angle's cotangent, and σ times the product of its row's sines up to it."""
    diag = scaled_exp(log_variance, 0.5)
    lower, saved = np.empty(len(phi)), np.empty((2, len(phi)))
    cotangent, product = saved[0], saved[1]
    for i in range(len(phi)):
        product[i] = sine(phi[i])
    for i in range(len(phi)):
        lower[i] = cosine(phi[i])
        cotangent[i] = lower[i] / product[i]
    p = U(0)
    for v in range(len(position)):
        running = diag[v]
        for _ in range(position[v]):
            lower[p] *= running
            running *= product[p]
            product[p] = running
            p += U(1)
        diag[v] = running
    return diag, lower, saved


@pullback_kernel
def _pullback(
    diag: Floats, lower: Floats, saved: Floats, d_log: Floats, d_lower: Floats, position: Ints
) -> tuple[Floats, Floats]:
    """An angle's cosine is in its own entry, and its sine in all later ones of its row."""
    d_variance, d_phi = np.empty(len(diag)), np.empty(len(lower))
    cotangent, product = saved[0], saved[1]
    p = U(len(lower))
    for v in range(len(position) - 1, -1, -1):
        later = d_log[U(v)]
        for _ in range(position[U(v)]):
            p -= U(1)
            d_phi[p] = cotangent[p] * later - product[p] * d_lower[p]
            later += d_lower[p] * lower[p]
        d_variance[U(v)] = 0.5 * later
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
        for _ in range(position[v]):
            for d in range(d_phi.shape[1]):
                d_lower[p, d] = lower[p] * d_log[v, d] - saved[1, p] * d_phi[p, d]
                d_log[v, d] += saved[0, p] * d_phi[p, d]
            p += U(1)
    return d_log, d_lower


def _angle(x: Tensor) -> Tensor:
    return np.pi / 2 + np.arctan(x)


def _predictor(angle: Tensor) -> Tensor:
    return np.tan(angle - np.pi / 2)


def _slope(x: Tensor) -> Tensor:
    return 1 / (1 + x * x)


class HPC(Decomposition):
    """Variances, and the angles of the correlation matrix's Cholesky factor.

    C = S B, with B[j, k] = cos φ[j, k] times the sines of the angles before it in its row, and
    B[j, j] the product of all the row's sines.

    Parameters
    ----------
    angle_link
        With "identity" the regression is on the angle itself, as in the papers, and coefficients
        that take an angle of the data outside (0, π) have no density. With "arctan" the angle is
        π/2 + arctan of the predictor, which is valid for all coefficients.

    References
    ----------
    Zhang, Leng and Tang (2015), Journal of the Royal Statistical Society B 77, 219.

    Examples
    --------
    >>> bj.HPC(angle_link="arctan")
    <decomposition hpc-arctan>
    """

    name = "hpc"
    dependence_label = "angle (radians)"
    independence = np.pi / 2
    at_limit = (
        "an angle ran to 0 or π, where the likelihood has no maximum, as happens when few pairs "
        "decide the end of the curve. Lower the dependence's degree, or use bj.HPC('arctan') with "
        "method='map', or sample"
    )
    marginal = True
    kernel = Kernel(_factor, _pullback, _tangent)

    def __init__(self, angle_link: str = "identity") -> None:
        check_choice("angle_link", angle_link, ("identity", "arctan"))
        self.angle_link = angle_link
        if angle_link == "arctan":
            self.name, self.independence, self.prior_sd = "hpc-arctan", 0.0, 2.5
            self.link = Link("arctan", _angle, _predictor, _slope)
        else:
            self.limits = (0.0, np.pi)

    def factor(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        angle = pt.where(visits.below, self.link.inverse(visits.dependence), np.pi / 2)
        log_sine = pt.where((angle > 0) & (angle < np.pi), pt.log(abs(pt.sin(angle))), np.nan)
        before = pt.exp(pt.cumsum(log_sine, axis=-1) - log_sine)
        return visits.sd[:, :, None] * (pt.cos(angle) * visits.below + visits.identity) * before

    def invert(self, cholesky: Floats) -> tuple[Floats, Floats]:
        remaining = np.cumsum(cholesky[:, ::-1] ** 2, axis=1)[:, ::-1]
        after = np.pad(remaining[:, 1:], [(0, 0), (0, 1)])
        return np.log(remaining[:, 0]), np.tril(np.arctan2(np.sqrt(after), cholesky), -1)
