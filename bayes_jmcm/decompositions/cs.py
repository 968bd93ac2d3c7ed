"""Compound symmetry."""

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.links import FISHER_Z


class CompoundSymmetry(Decomposition):
    """One correlation ρ for every pair. With m visits it must exceed -1 / (m - 1)."""

    name = "cs"
    link = FISHER_Z
    prior_sd = 1.5
    marginal = True

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {"rho": 0.0}

    def factor(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        rho = pt.tanh(visits.dependence) * visits.present
        before = pt.arange(visits.sd.shape[-1])
        # What is left of a covariance, and of a variance, given the visits before.
        covariance = rho * (1 - rho) / (1 + (before - 1) * rho)
        sd = pt.sqrt(covariance + 1 - rho)[:, None, :]
        unit = visits.identity * sd + visits.below * covariance[:, None, :] / sd
        return visits.sd[:, :, None] * unit
