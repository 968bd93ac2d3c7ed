"""Warnings for answers that reach beyond the data."""

from typing import TYPE_CHECKING

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, pairs
from bayes_jmcm.design.schedule import median_gap
from bayes_jmcm.errors import ExtrapolationWarning, warn

if TYPE_CHECKING:
    from bayes_jmcm.model import Model


def check_range(name: str, asked: Floats, seen: Floats) -> None:
    """Warn of times or lags outside the data's."""
    low, high = seen.min(), seen.max()
    slack = 1e-9 * max(abs(low), abs(high))
    outside = asked[(asked < low - slack) | (asked > high + slack)]
    if len(outside):
        furthest = outside[np.argmax(np.abs(outside - (low + high) / 2))]
        warn(
            f"A {name} of {furthest:g} is outside the fitted range, {low:g} to {high:g}. The "
            "answer there is an extrapolation.",
            ExtrapolationWarning,
        )


def check_series(model: "Model", times: Floats, sizes: Ints) -> None:
    """Warn of series that are outside the data's range, or much denser than the data's."""
    design, table = model.design, model.design.table
    check_range("time", times, table.times)
    if not design.has_lag_curve or sizes.max() < 2:
        return
    later, earlier = pairs(sizes)
    gap, usual = median_gap(times, sizes), median_gap(table.times, table.sizes)
    if (gap < 0.6 * usual and np.median(sizes) > np.median(table.sizes)) or (
        sizes.max() > 1.5 * table.sizes.max()
    ):
        warn(
            f"These times are much denser than the data's: up to {sizes.max()} visits {gap:.3g} "
            f"apart, against up to {table.sizes.max()} visits {usual:.3g} apart. Each visit "
            "depends on all those before it, so the covariance can differ greatly from that on "
            "the data's schedule. Use times like model.schedule.",
            ExtrapolationWarning,
        )
    else:
        check_range("lag", times[later] - times[earlier], design.lags)


def check_valid(model: "Model", invalid: np.ndarray, where: str) -> None:
    """Warn if the estimate (the first row) or over 1% of the draws give no valid covariance."""
    invalid = invalid.reshape(len(invalid), -1)
    share = invalid[1:].mean(axis=0).max() if len(invalid) > 1 else 0
    if invalid[0].any() or 0.01 < share < 1:
        decomposition = model.decomposition
        low, high = decomposition.limits
        what = (
            f"The {decomposition.dependence_label} leaves the range from {low:g} to {high:.4g}"
            if np.isfinite(high)
            else "The covariance is not valid"
        )
        which = "at the estimate" if invalid[0].any() else f"in up to {share:.0%} of the draws"
        warn(
            f"{what} {which}, {where}. There is no valid covariance there: such draws are left "
            "out of variances and forecasts, which are NaN if none is left. Stay within the data's "
            "lags or, for HPC, use bj.HPC(angle_link='arctan').",
            ExtrapolationWarning,
        )
