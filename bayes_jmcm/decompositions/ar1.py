"""First-order autoregression in continuous time."""

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.links import Link


def _rho(log_range: Tensor) -> Tensor:
    return np.exp(-np.exp(-log_range))


def _log_range(rho: Tensor) -> Tensor:
    return -np.log(-np.log(rho))


def _slope(log_range: Tensor) -> Tensor:
    return np.exp(-np.exp(-log_range) - log_range)


class AR1(Decomposition):
    """Correlation ρ^lag, with 0 < ρ < 1.

    The parameter is the log of the range, -1 / log ρ, which a change of time's unit only shifts.
    """

    name = "ar1"
    link = Link("log range", _rho, _log_range, _slope)
    limits = (0.0, 1.0)
    at_limit = "rho ran to 0 or 1. AR(1) cannot fit visits that are not positively correlated"
    prior_sd = 2.5
    marginal = True

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"rho": float(np.log(np.ptp(schedule) / 5))}

    def factor(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        rate = pt.exp(-visits.dependence)
        gaps = visits.time[:, 1:] - visits.time[:, :-1]
        fresh = pt.ones_like(visits.sd)[:, 1:].set(pt.sqrt(-pt.expm1(-2 * rate * gaps)))
        decay = pt.exp(-rate[:, :, None] * visits.lag) * (visits.below + visits.identity)
        return visits.sd[:, :, None] * decay * fresh[:, None, :]
