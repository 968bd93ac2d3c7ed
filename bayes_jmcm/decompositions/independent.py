"""No serial correlation."""

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits


class Independent(Decomposition):
    """Independent errors. With random effects, this is the ordinary linear mixed model."""

    name = "independent"
    marginal = True

    def parameters(self, schedule: Floats) -> dict[str, float]:
        return {}

    def factor(self, visits: Visits) -> Tensor:
        return visits.sd[:, :, None] * visits.identity
