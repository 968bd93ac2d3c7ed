"""The shift of one arm's imputed responses at which a conclusion changes."""

import numpy as np
from scipy import optimize

from bayes_jmcm.arrays import Floats
from bayes_jmcm.dropout.ancova import Replicates

# Shifts to try, in units of the one that moves the estimate by a standard error.
_STEPS = np.sinh(np.linspace(-7, 7, 141))


def tipping_point(analyses: Replicates, contrast: Floats, arm: int, ci_prob: float) -> float:
    """The shift nearest to 0 at which the interval's limit is 0, or NaN if there is none."""
    direction = np.eye(len(contrast))[arm]

    def pooled(shifts: Floats) -> dict[str, Floats]:
        return analyses.pooled(contrast, np.outer(shifts, direction), ci_prob)

    def margin(shifts: Floats) -> Floats:
        found = pooled(np.atleast_1d(shifts))
        return np.maximum(found["lower"], -found["upper"])  # positive if 0 is outside

    slope = analyses.estimates[0, 1 + arm] @ contrast
    if abs(slope) < 1e-12:  # nothing of this arm is imputed here
        return np.nan
    now = pooled(np.zeros(1))
    # The shift that takes the estimate to 0 is tried too, lest the steps pass over that region.
    shifts = np.unique(np.r_[_STEPS * now["se"], -now["estimate"]] / slope)
    margins = margin(shifts)
    roots = [
        optimize.brentq(lambda shift: margin(shift)[0], shifts[at], shifts[at + 1])
        for at in np.flatnonzero(margins[:-1] * margins[1:] <= 0)
    ]
    return float(min(roots, key=abs, default=np.nan))


def default_shifts(
    analyses: Replicates, contrast: Floats, arm: int, ci_prob: float, y: Floats
) -> Floats:
    """Even steps about 0, past the tipping point and past the responses' standard deviation."""
    spread, point = float(np.nanstd(y)), abs(tipping_point(analyses, contrast, arm, ci_prob))
    reach = float(np.fmax(spread, 1.5 * point))
    return float(f"{reach / 20:.2g}") * np.linspace(-20, 20, 41)
