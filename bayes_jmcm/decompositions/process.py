"""Stationary processes in continuous time, which need no schedule.

Each has one parameter, the log of its range, which a change of time's unit only shifts.
"""

import math
from abc import abstractmethod

import numba
import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, Tensor, pairs
from bayes_jmcm.decompositions.base import Visits
from bayes_jmcm.decompositions.correlation import Correlation, twin_kernel
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.links import LOG

ROOT_3, ROOT_5 = math.sqrt(3), math.sqrt(5)


class Process(Correlation):
    """A correlation that is a function of the lag over the range."""

    link = LOG
    limits = (0.0, math.inf)
    at_limit = "the range ran to 0, where visits are independent, or grew without limit"
    prior_sd = 2.5
    takes_repeats = True

    @abstractmethod
    def decay(self, distance: Tensor) -> Tensor:
        """The correlation at lags that are measured in ranges."""

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"range": float(np.log(np.ptp(schedule) / 5))}

    def correlation(self, visits: Visits) -> Tensor:
        return self.decay(visits.lag * np.exp(-visits.dependence)[:, :, None])

    def cells(self, times: Floats, sizes: Ints, planned: Floats) -> tuple[Floats, Ints]:
        later, earlier = pairs(sizes)
        cell, lags = pd.factorize(np.abs(times[later] - times[earlier]))
        return np.append(lags, 0.0), cell  # never empty, so that groups can be counted


@numba.njit(error_model="numpy")
def in_ranges(log_ranges: Floats, lags: Floats, scale: float) -> Floats:
    """scale × lag / range for each group and lag, cut where a correlation is 0 anyway."""
    distance = np.empty(len(log_ranges) * len(lags))
    for group in range(len(log_ranges)):
        rate = scale * math.exp(-log_ranges[group])
        for i in range(len(lags)):
            distance[group * len(lags) + i] = min(rate * lags[i], 600.0)
    return distance


@twin_kernel
def _matern32(log_ranges: Floats, lags: Floats) -> tuple[Floats, Floats]:
    x = in_ranges(log_ranges, lags, ROOT_3)
    decay = scaled_exp(x, -1.0)
    return (1 + x) * decay, (x * x * decay).reshape(-1, 1)


@twin_kernel
def _matern52(log_ranges: Floats, lags: Floats) -> tuple[Floats, Floats]:
    x = in_ranges(log_ranges, lags, ROOT_5)
    decay = scaled_exp(x, -1.0)
    return (1 + x + x * x / 3) * decay, (x * x * (1 + x) / 3 * decay).reshape(-1, 1)


@twin_kernel
def _gaussian(log_ranges: Floats, lags: Floats) -> tuple[Floats, Floats]:
    square = in_ranges(2 * log_ranges, lags * lags, 1.0)
    rho = scaled_exp(square, -1.0)
    return rho, (2 * square * rho).reshape(-1, 1)


class Matern32(Process):
    """Matérn's process of order 3/2, whose paths have one derivative."""

    name = "matern32"
    twin = _matern32

    def decay(self, distance: Tensor) -> Tensor:
        x = ROOT_3 * distance
        return (1 + x) * np.exp(-x)


class Matern52(Process):
    """Matérn's process of order 5/2, whose paths have two derivatives."""

    name = "matern52"
    twin = _matern52

    def decay(self, distance: Tensor) -> Tensor:
        x = ROOT_5 * distance
        return (1 + x + x * x / 3) * np.exp(-x)


class SquaredExponential(Process):
    """The Gaussian correlation, whose paths are so smooth that data nearly always need noise."""

    name = "gaussian"
    twin = _gaussian

    def decay(self, distance: Tensor) -> Tensor:
        return np.exp(-distance * distance)
