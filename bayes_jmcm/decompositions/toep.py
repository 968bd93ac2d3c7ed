"""A correlation for each number of planned visits apart."""

import math

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.correlation import ByVisit, twin_kernel


@twin_kernel
def _twin(z: Floats, lags: Floats) -> tuple[Floats, Floats]:
    """The recursion of `planned_matrix`. A tiny imaginary step gives exact derivatives."""
    count, tiny = int(max(lags)), 1e-30
    cells = len(z) // count * len(lags)
    rho, slopes = np.empty(cells), np.empty((cells, count))
    weights, found = np.empty((count, count), np.complex128), np.empty(count, np.complex128)
    for group in range(len(z) // count):
        for a in range(count):
            left = 1.0 + 0j
            for n in range(count):
                real = math.tanh(z[group * count + n])
                partial = complex(real, tiny * (1 - real * real) if n == a else 0.0)
                found[n], weights[n, n] = partial * left, partial
                for i in range(n):
                    found[n] += weights[n - 1, i] * found[n - 1 - i]
                    weights[n, i] = weights[n - 1, i] - partial * weights[n - 1, n - 1 - i]
                left *= 1 - partial * partial
            for i in range(len(lags)):
                value = found[int(lags[i]) - 1]
                rho[group * len(lags) + i] = value.real
                slopes[group * len(lags) + i, a] = value.imag / tiny
    return rho, slopes


class Toeplitz(ByVisit):
    """The parameter partial[k] is the correlation of visits k apart, given those between them.

    Any such values between -1 and 1 give a valid matrix.
    """

    name = "toep"
    twin = _twin

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {f"partial[{lag}]": 0.0 for lag in range(1, len(schedule))}

    def planned_matrix(self, parameters: Tensor, size: int) -> Tensor:
        """By Durbin and Levinson's recursion, where `weights` predict a visit from those before."""
        import pytensor.tensor as pt

        partials = pt.tanh(parameters)
        weights = found = partials[:, :1]
        left = 1 - partials[:, 0, None] ** 2
        for n in range(1, size - 1):
            partial = partials[:, n, None]
            new = partial * left + pt.sum(weights * found[:, ::-1], axis=1, keepdims=True)
            found = pt.concatenate([found, new], axis=1)
            weights = pt.concatenate([weights - partial * weights[:, ::-1], partial], axis=1)
            left = left * (1 - partial**2)
        apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
        return pt.concatenate([pt.ones_like(left), found], axis=1)[:, apart]
