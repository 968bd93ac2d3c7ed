"""Each visit's distribution given its subject's other visits, for leaving out single visits.

With P the inverse of Σ, r the residuals and g = P r, visit j has the centre y[j] - g[j] / P[j, j]
and the scale 1 / √P[j, j], and the other visits lie at the squared distance r'g - g[j]² / P[j, j].
"""

import numpy as np
import xarray as xr
from scipy import special

from bayes_jmcm.arrays import Floats, offsets, positions
from bayes_jmcm.likelihood.gaussian import Gaussian
from bayes_jmcm.results.idata import by_row
from bayes_jmcm.specification import Specification

_AT_ONCE = 50_000  # draws times visits


def tree(
    model: Specification, thetas: Floats, idata: xr.DataTree, rng: np.random.Generator
) -> xr.DataTree:
    """See `Posterior.by_visit`."""
    data, family = model.design.data, model.density.family
    densities, replicates = np.empty((2, len(thetas), len(data.y)))
    for chunk in data.chunks():
        step = 1 + _AT_ONCE // len(chunk.y)
        for some in (slice(first, first + step) for first in range(0, len(thetas), step)):
            centre, scale, shape = _given_others(
                model.density.gaussian(thetas[some], chunk), chunk.y
            )
            distance = ((chunk.y - centre) / scale) ** 2
            log_density = family.log_density(distance, np.ones(1), shape, special)
            densities[some, chunk.rows] = log_density - np.log(scale)
            errors = rng.standard_normal(scale.shape) * family.radii(shape, scale.shape, rng)
            replicates[some, chunk.rows] = centre + scale * errors

    groups = {name: group.to_dataset() for name, group in idata.children.items()}
    groups["log_likelihood"] = by_row(idata, densities)
    groups["posterior_predictive"] = by_row(idata, replicates)
    return xr.DataTree.from_dict(groups)


def _given_others(gaussian: Gaussian, y: Floats) -> tuple[Floats, Floats, Floats]:
    """The centre, scale and shape of every visit, with a row for each θ."""
    sizes, white = gaussian.sizes, gaussian.whiten(y - gaussian.mean)
    starts, position = offsets(sizes)[:-1], positions(sizes)

    def own_subjects_sum(values: Floats) -> Floats:
        return np.repeat(np.add.reduceat(values, starts, axis=-1), sizes, axis=-1)

    precision, pull = np.empty((2, *white.shape))
    for j in range(sizes.max()):
        at = position == j
        column = gaussian.whiten(np.zeros(white.shape) + at)  # each subject's column j of C⁻¹
        precision[..., at] = own_subjects_sum(column**2)[..., at]
        pull[..., at] = own_subjects_sum(column * white)[..., at]
    others = np.maximum(own_subjects_sum(white**2) - pull**2 / precision, 0)
    seen = np.repeat(sizes - 1, sizes)
    shape, inflation = gaussian.family.conditional(gaussian.shape[..., None], seen, others)
    return y - pull / precision, np.sqrt(inflation / precision), shape
