"""Serial parts that are a correlation of two visits, whatever other visits there are."""

from abc import abstractmethod

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor, pair_counts, pairs
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.decompositions.jit import MATRIX, VECTOR, Compiled, Kernel, compiled
from bayes_jmcm.design.schedule import nearest_planned
from bayes_jmcm.errors import ModelError, listing
from bayes_jmcm.links import FISHER_Z

# (parameters, lags) -> the correlations, and a row of derivatives for each. Both the parameters
# and the correlations run group by group, and each group has a correlation for each of `lags`.
twin_kernel = compiled(VECTOR, VECTOR)


@compiled(VECTOR, MATRIX, VECTOR, VECTOR)
def _pullback(rho: Floats, slopes: Floats, d_rho: Floats, lags: Floats) -> tuple[Floats]:
    groups, count = len(rho) // len(lags), slopes.shape[1]
    gradient = np.zeros(groups * count)
    for group in range(groups):
        for cell in range(group * len(lags), (group + 1) * len(lags)):
            for a in range(count):
                gradient[group * count + a] += d_rho[cell] * slopes[cell, a]
    return (gradient,)


@compiled(VECTOR, MATRIX, MATRIX, VECTOR)
def _tangent(rho: Floats, slopes: Floats, changes: Floats, lags: Floats) -> tuple[Floats]:
    d_rho, count = np.zeros((len(rho), changes.shape[1])), slopes.shape[1]
    for cell in range(len(rho)):
        first = cell // len(lags) * count
        for a in range(count):
            if slopes[cell, a] != 0:
                for d in range(changes.shape[1]):
                    d_rho[cell, d] += slopes[cell, a] * changes[first + a, d]
    return (d_rho,)


def from_slopes(twin: Compiled) -> Kernel:
    """The kernel of a `twin_kernel`, whose derivatives all follow from its slopes."""
    return Kernel(twin, _pullback, _tangent, inputs=1, outputs=1)


class Correlation(Decomposition):
    """A correlation with parameters of its own: `correlation` defines it, and `twin` is fast.

    Attributes
    ----------
    takes_repeats
        Whether it has a meaning for two measurements at one time, once noise is added.
    """

    marginal = True
    takes_repeats = False
    twin: Compiled

    @abstractmethod
    def correlation(self, visits: Visits) -> Tensor:
        """The (n, m, m) correlations as a graph. Their diagonal and their padding are ignored."""

    @abstractmethod
    def cells(self, times: Floats, sizes: Ints, planned: Floats) -> tuple[Floats, Ints]:
        """The `lags` to give the twin, and for each pair of visits which of them it is."""

    def factor(self, visits: Visits) -> Tensor:
        return visits.cholesky(self.correlation(visits))


class ByVisit(Correlation):
    """A correlation matrix over the planned visits, of which a subject has some rows."""

    link = FISHER_Z
    at_limit = "a correlation ran to ±1, or no subject was seen at both of its visits"

    @abstractmethod
    def planned_matrix(self, parameters: Tensor, size: int) -> Tensor:
        """The (n, size, size) correlations of the planned visits, from (n, k) parameters."""

    def correlation(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        planned = visits.schedule
        nearest = pt.argmin(abs(visits.time[:, :, None] - planned), axis=-1)
        attended = pt.eq(nearest[:, :, None], np.arange(len(planned))).astype("float64")
        return attended @ self.planned_matrix(visits.dependence, len(planned)) @ attended.mT

    def cells(self, times: Floats, sizes: Ints, planned: Floats) -> tuple[Floats, Ints]:
        number, (later, earlier) = self.numbers(times, planned), pairs(sizes)
        if (same := number[later] == number[earlier]).any():
            raise ModelError(
                f"A subject's times {times[earlier[same][0]]:g} and {times[later[same][0]]:g} are "
                f"both the planned visit at {planned[number[later[same][0]]]:g}. Under "
                f"{self.name!r} each planned visit has one row: keep one, or use a process such "
                "as 'ar1'."
            )
        high = np.maximum(number[later], number[earlier])
        low = np.minimum(number[later], number[earlier])
        rows, columns = np.tril_indices(len(planned), -1)
        return (rows - columns).astype(float), pair_counts(high) + low

    def numbers(self, times: Floats, planned: Floats) -> Ints:
        """Which planned visit each time is."""
        number = nearest_planned(planned, times)
        if (number < 0).any():
            raise ModelError(
                f"The {self.name!r} covariance exists only at the planned visits "
                f"({listing(f'{time:g}' for time in planned)}), and time {times[number < 0][0]:g} "
                "is not near one. Use a process such as 'ar1' for other times."
            )
        return number


def pair_name(name: str, first: float, second: float) -> str:
    """The name of a parameter that belongs to two times."""
    first_text, second_text = (np.format_float_positional(t, trim="-") for t in (first, second))
    return f"{name}[{first_text}, {second_text}]"
