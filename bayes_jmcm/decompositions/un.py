"""An unstructured covariance over the distinct times."""

import math

import numba
import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor
from bayes_jmcm.decompositions.correlation import ByVisit, pair_name, twin_kernel
from bayes_jmcm.errors import ModelError

_MOST_TIMES = 30


@numba.njit(error_model="numpy")
def from_partials(z: Floats, size: int, rho: Floats, slopes: Floats) -> None:
    """Fill in the correlations that partial ones give, and add their derivatives to `slopes`.

    Row j of the Cholesky factor spends the share tanh(z[j, c]) of what is `left` on column c.
    """
    root, left, partial = np.zeros((size, size)), np.ones((size, size)), np.zeros((size, size))
    for j in range(size):
        for c in range(j):
            partial[j, c] = math.tanh(z[j * (j - 1) // 2 + c])
            root[j, c] = partial[j, c] * left[j, c]
            left[j, c + 1] = left[j, c] / math.cosh(z[j * (j - 1) // 2 + c])
        root[j, j] = left[j, j]
    for j in range(size):
        for k in range(size):
            if k == j:
                continue
            cell = max(j, k) * (max(j, k) - 1) // 2 + min(j, k)
            later = root[j, j] * root[k, j]
            for c in range(j - 1, -1, -1):
                own = (1 - partial[j, c] ** 2) * left[j, c] * root[k, c]
                slopes[cell, j * (j - 1) // 2 + c] += own - partial[j, c] * later
                later += root[j, c] * root[k, c]
            rho[cell] = later


@twin_kernel
def _twin(z: Floats, lags: Floats) -> tuple[Floats, Floats]:
    count, size = len(lags), int(max(lags)) + 1
    rho, slopes = np.empty(len(z)), np.zeros((len(z), count))
    for first in range(0, len(z), count):
        last = first + count
        from_partials(z[first:last], size, rho[first:last], slopes[first:last])
    return rho, slopes


class Unstructured(ByVisit):
    """Any covariance over the distinct times, of which a subject has the rows that it attended.

    The parameter partial[s, t] is the correlation of times s and t given all times before s. Any
    such values between -1 and 1 give a valid matrix.
    """

    name = "un"
    unstructured = True
    twin = _twin

    def parameters(self, schedule: Floats) -> dict[str, float]:
        if len(schedule) > _MOST_TIMES:
            raise ModelError(
                f"An unstructured covariance needs shared times, at most {_MOST_TIMES}, but the "
                f"data have {len(schedule):,}. Round them, or choose another decomposition."
            )
        pairs = zip(*np.tril_indices(len(schedule), -1), strict=True)
        return {pair_name("partial", schedule[k], schedule[j]): 0.0 for j, k in pairs}

    def planned_matrix(self, parameters: Tensor, size: int) -> Tensor:
        import pytensor.tensor as pt

        later, earlier = np.tril_indices(size, -1)
        z = pt.zeros((parameters.shape[0], size, size), "float64")[:, later, earlier].set(
            parameters
        )
        left = pt.log(pt.cosh(z))
        root = (pt.tanh(z) + np.eye(size)) * pt.exp(left - pt.cumsum(left, axis=-1))
        return root @ root.mT

    def numbers(self, times: Floats, planned: Floats) -> Ints:
        check_own_times(times, planned)
        return np.searchsorted(planned, times)


def check_own_times(times: Floats, distinct: Floats) -> None:
    """Refuse times at which an unstructured covariance has no parameters."""
    if (new := ~np.isin(times, distinct)).any():
        raise ModelError(
            "An unstructured covariance exists only at the data's own times, not "
            f"{times[new].min():g}."
        )
