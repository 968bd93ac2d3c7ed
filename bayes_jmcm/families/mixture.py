"""Quantiles of a mixture over draws of the coefficients."""

import numpy as np

from bayes_jmcm.arrays import Floats
from bayes_jmcm.families.base import Family


def mixture_quantile(
    family: Family, probability: float, centre: Floats, scale: Floats, shape: Floats
) -> Floats:
    """For each column, a quantile of the equal mixture of its rows. Rows of NaN are left out."""
    valid = np.isfinite(centre) & np.isfinite(scale)
    weight = valid / np.maximum(valid.sum(axis=0), 1)
    centre, scale = np.where(valid, centre, 0), np.where(valid, scale, 1)
    # The answer lies among the components' own quantiles, which vary slowly with the shape.
    extremes = np.unique([shape.min(), shape.max()])
    ends = [centre + scale * family.quantile(probability, each) for each in extremes]
    low = np.min([np.min(end, axis=0, where=valid, initial=1e300) for end in ends], axis=0)
    high = np.max([np.max(end, axis=0, where=valid, initial=-1e300) for end in ends], axis=0)
    x = np.mean([(weight * end).sum(axis=0) for end in ends], axis=0)
    shape = np.broadcast_to(shape, centre.shape)

    active = np.flatnonzero(valid.any(axis=0))
    for _ in range(200):  # Newton's method, bisecting whenever it leaves the bracket
        if len(active) == 0:
            break
        now, w, s = x[active], weight[:, active], scale[:, active]
        z, own = (now - centre[:, active]) / s, shape[:, active]
        excess = (w * family.cdf(z, own)).sum(0) - probability
        low[active] = np.where(excess < 0, now, low[active])
        high[active] = np.where(excess > 0, now, high[active])
        step = now - excess / np.maximum((w * family.steepness(z, own) / s).sum(0), 1e-300)
        inside = (step >= low[active]) & (step <= high[active])
        x[active] = np.where(inside, step, (low[active] + high[active]) / 2)
        active = active[np.abs(excess) > 1e-7]
    return np.where(valid.any(axis=0), x, np.nan)
