"""First-order autoregression in continuous time."""

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.correlation import twin_kernel
from bayes_jmcm.decompositions.elementary import scaled_exp
from bayes_jmcm.decompositions.process import Process, in_ranges
from bayes_jmcm.links import Link


def _rho(log_range: Tensor) -> Tensor:
    return np.exp(-np.exp(-log_range))


def _log_range(rho: Tensor) -> Tensor:
    return -np.log(-np.log(rho))


def _slope(log_range: Tensor) -> Tensor:
    return np.exp(-np.exp(-log_range) - log_range)


@twin_kernel
def _twin(log_ranges: Floats, lags: Floats) -> tuple[Floats, Floats]:
    x = in_ranges(log_ranges, lags, 1.0)
    rho = scaled_exp(x, -1.0)
    return rho, (x * rho).reshape(-1, 1)


class AR1(Process):
    """Correlation ρ^lag, with 0 < ρ < 1. The range is -1 / log ρ, and ρ is what is reported."""

    name = "ar1"
    link = Link("log range", _rho, _log_range, _slope)
    limits = (0.0, 1.0)
    at_limit = "rho ran to 0 or 1. AR(1) cannot fit visits that are not positively correlated"
    twin = _twin

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"rho": super().parameters(schedule)["range"]}

    def decay(self, distance: Tensor) -> Tensor:
        return np.exp(-distance)
