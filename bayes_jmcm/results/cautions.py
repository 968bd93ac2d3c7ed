"""Warnings for answers that reach beyond the data."""

from typing import TYPE_CHECKING, Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, pairs
from bayes_jmcm.data.columns import as_frame
from bayes_jmcm.design.formula import VISIT
from bayes_jmcm.design.schedule import gaps
from bayes_jmcm.design.scope import Scope
from bayes_jmcm.errors import DataWarning, ExtrapolationWarning, warn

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


def check_series(model: "Model", scope: Scope, times: Floats, sizes: Ints) -> None:
    """Warn of series that are outside the data's range, or much denser than the data's."""
    check_range("time", times, scope.times)
    if model.design.has_lag_curve and sizes.max() > 1 and check_density(model, scope, times, sizes):
        later, earlier = pairs(sizes)
        check_range("lag", times[later] - times[earlier], scope.lags)


def check_density(model: "Model", scope: Scope, times: Floats, sizes: Ints) -> bool:
    """Warn of series that are much denser than the data's, and say whether these are not."""
    gap, usual = np.median(gaps(times, sizes)), np.median(scope.gaps)
    crowded = gap < 0.6 * usual and np.median(sizes) > np.median(scope.sizes)
    if model.design.has_lag_curve and (crowded or sizes.max() > 1.5 * scope.sizes.max()):
        warn(
            f"These times are much denser than the data's: up to {sizes.max()} visits {gap:.3g} "
            f"apart, against up to {scope.sizes.max()} visits {usual:.3g} apart. Each visit "
            "depends on all those before it, so the covariance can differ greatly from that on "
            "the data's schedule.",
            ExtrapolationWarning,
        )
        return False
    return True


def check_waits(scope: Scope, waits: Floats) -> None:
    """Warn of forecasts that are taken as a subject's next visit, but are too late to be."""
    usual = np.median(scope.gaps)
    if (waits > max(np.quantile(scope.gaps, 0.95), 2 * usual)).any():
        warn(
            f"A forecast {waits.max():.3g} after the subject's last visit is taken as its next "
            "visit, because the data have no common schedule. If it has visits in between, the "
            f"interval is too narrow: pass them as schedule=, about {usual:.3g} apart.",
            ExtrapolationWarning,
        )


def check_visit(model: "Model", data: Any) -> None:
    """Warn that a column `visit` in new data is not what the model's `visit` means."""
    counted = VISIT not in model.design.table.frame and any(
        VISIT in part.columns_used for part in model.design.parts.values()
    )
    if counted and VISIT in as_frame(data):
        warn(
            "The column 'visit' is not used: this model counts visits itself. To set them, fit it "
            "to data that has such a column.",
            DataWarning,
        )


def check_valid(model: "Model", invalid: np.ndarray, where: str) -> None:
    """Warn if the estimate (the first row) or over 1% of the draws give no valid covariance."""
    invalid = invalid.reshape(len(invalid), -1)
    share = invalid[1:].mean(axis=0).max() if len(invalid) > 1 else 0
    if invalid[0].any() or 0.01 < share < 1:
        decomposition = model.decomposition
        low, high = decomposition.limits
        what = (
            f"The {decomposition.dependence_label} leaves the range from {low:g} to {high:.4g}"
            if np.isfinite(high) and model.design.has_lag_curve
            else "The covariance is not valid"
        )
        which = "at the estimate" if invalid[0].any() else f"in up to {share:.0%} of the draws"
        warn(
            f"{what} {which}, {where}. There is no valid covariance there: such draws are left "
            "out of variances and forecasts, which are NaN if none is left. Stay within the data's "
            "lags or, for HPC, use bj.HPC(angle_link='arctan').",
            ExtrapolationWarning,
        )
