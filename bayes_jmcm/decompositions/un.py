"""An unstructured covariance over the distinct times."""

import numpy as np

from bayes_jmcm.arrays import Floats, Tensor
from bayes_jmcm.decompositions.base import Decomposition, Visits
from bayes_jmcm.errors import ModelError
from bayes_jmcm.links import FISHER_Z

_MOST_TIMES = 30


class Unstructured(Decomposition):
    """Any covariance over the distinct times, of which a subject has the rows that it attended.

    The parameter partial[s, t] is the correlation of times s and t given all times before s. Any
    such values between -1 and 1 give a valid matrix.
    """

    name = "un"
    link = FISHER_Z
    marginal = True
    unstructured = True

    def parameters(self, schedule: Floats) -> dict[str, float]:
        if len(schedule) > _MOST_TIMES:
            raise ModelError(
                f"An unstructured covariance needs shared times, at most {_MOST_TIMES}, but the "
                f"data have {len(schedule):,}. Round them, or choose another decomposition."
            )
        times = [np.format_float_positional(time, trim="-") for time in schedule]
        later, earlier = np.tril_indices(len(times), -1)
        return {
            f"partial[{times[k]}, {times[j]}]": 0.0 for j, k in zip(later, earlier, strict=True)
        }

    def factor(self, visits: Visits) -> Tensor:
        import pytensor.tensor as pt

        count, size = visits.sd.shape[0], len(visits.schedule)
        later, earlier = np.tril_indices(size, -1)
        z = pt.zeros((count, size, size))[:, later, earlier].set(visits.dependence)
        left = pt.log(pt.cosh(z))
        root = (pt.tanh(z) + np.eye(size)) * pt.exp(left - pt.cumsum(left, axis=-1))
        attended = pt.eq(visits.time[:, :, None], visits.schedule).astype("float64") @ root
        return visits.cholesky(attended @ attended.mT)
