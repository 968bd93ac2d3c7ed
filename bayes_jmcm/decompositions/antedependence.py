"""Each planned visit depends on the one before it alone, so correlations multiply."""

import math

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.correlation import ByVisit, pair_name, twin_kernel


@twin_kernel
def _each_step(z: Floats, lags: Floats) -> tuple[Floats, Floats]:
    steps = int(max(lags))
    cells = len(z) // steps * len(lags)
    rho, slopes, cell = np.empty(cells), np.zeros((cells, steps)), 0
    for first in range(0, len(z), steps):
        for j in range(1, steps + 1):
            step = math.tanh(z[first + j - 1])
            for k in range(j):
                above = cell - (j - 1)  # the cell of visits j - 1 and k
                before = rho[above] if k < j - 1 else 1.0
                rho[cell] = before * step
                for a in range(k, j - 1):
                    slopes[cell, a] = slopes[above, a] * step
                slopes[cell, j - 1] = before * (1 - step * step)
                cell += 1
    return rho, slopes


@twin_kernel
def _one_step(z: Floats, lags: Floats) -> tuple[Floats, Floats]:
    rho, slopes = np.empty(len(z) * len(lags)), np.empty((len(z) * len(lags), 1))
    for group in range(len(z)):
        step = math.tanh(z[group])
        for i in range(len(lags)):
            before = step ** (int(lags[i]) - 1)
            rho[group * len(lags) + i] = before * step
            slopes[group * len(lags) + i, 0] = lags[i] * before * (1 - step * step)
    return rho, slopes


class Antedependence(ByVisit):
    """First-order antedependence: rho[s, t] is the correlation of two successive visits."""

    name = "ad"
    twin = _each_step

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {pair_name("rho", *schedule[j : j + 2]): 0.0 for j in range(len(schedule) - 1)}

    def planned_matrix(self, parameters: Tensor, size: int) -> Tensor:
        import pytensor.tensor as pt

        steps, identity = pt.tanh(parameters) * np.ones(size - 1), np.eye(size)
        rows = [pt.ones_like(steps[:, :1]) * identity[0]]
        for j in range(1, size):
            rows.append(rows[-1] * steps[:, j - 1, None] + identity[j])
        below = pt.stack(rows, axis=1)
        return below + below.mT - identity


class VisitAR1(Antedependence):
    """Correlation ρ to the power of the number of planned visits apart, with ρ of either sign."""

    name = "ar1-visits"
    twin = _one_step

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"rho": 0.0}
