"""Compound symmetry."""

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, Tensor, pair_counts
from bayes_jmcm.decompositions.base import Visits
from bayes_jmcm.decompositions.correlation import Correlation, twin_kernel
from bayes_jmcm.links import FISHER_Z


@twin_kernel
def _twin(z: Floats, lags: Floats) -> tuple[Floats, Floats]:
    rho = np.tanh(z)
    return rho, (1 - rho * rho).reshape(-1, 1)


class CompoundSymmetry(Correlation):
    """One correlation ρ for every pair. With m visits it must exceed -1 / (m - 1)."""

    name = "cs"
    link = FISHER_Z
    prior_sd = 1.5
    twin = _twin

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"rho": 0.0}

    def correlation(self, visits: Visits) -> Tensor:
        return np.tanh(visits.dependence)[:, :, None] * (1 - visits.identity)

    def cells(self, times: Floats, sizes: Ints, planned: Floats) -> tuple[Floats, Ints]:
        return np.ones(1), np.zeros(pair_counts(sizes).sum(), np.int64)
