"""Warnings for models and answers that reach beyond the data."""

from typing import Any

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, pairs
from bayes_jmcm.data.columns import as_frame
from bayes_jmcm.design.formula import VISIT
from bayes_jmcm.design.gaps import missed_visits
from bayes_jmcm.design.schedule import intervals, nearest_planned, shared_times
from bayes_jmcm.design.scope import Scope, split
from bayes_jmcm.errors import DataWarning, ExtrapolationWarning, warn
from bayes_jmcm.specification import Specification


def check_gaps(model: Specification) -> None:
    """Warn of visits that are missed on a shared schedule, if the serial part minds them."""
    serial, table = model.serial, model.table
    if not serial.minds_gaps or (serial.own is not None and model.decomposition.marginal):
        return
    subject, missed = np.repeat(np.arange(model.n_subjects), table.sizes), []
    given = None if model.settings.schedule is None else model.schedule
    for _, rows in split(table.frame, list(model.design.groups)):  # each may have its own schedule
        sizes = table.sizes if len(rows) == model.n_obs else table.sizes[np.unique(subject[rows])]
        if (planned := _kept_schedule(table.times[rows], sizes, given)) is not None:
            missed.append(missed_visits(planned, table.times[rows], sizes)[0])
    if count := sum(map(len, missed)):
        subjects = sum(len(np.unique(each)) for each in missed)
        warn(
            f"{count:,} planned {'visit was' if count == 1 else 'visits were'} missed before a "
            f"later one, by {subjects:,} of {model.n_subjects:,} subjects. The covariance is "
            "built on the attended visits alone, so each gap changes the meaning of later ones, "
            "and biases the variance and the dependence. Pass gaps='integrate' (--gaps integrate) "
            "to allow for them, or gaps='skip' to keep the papers' convention.",
            DataWarning,
        )


def _kept_schedule(times: Floats, sizes: Ints, given: Floats | None) -> Floats | None:
    """The schedule that subjects keep to, if there is one."""
    if given is None:
        return shared_times(times, sizes)
    number = nearest_planned(given, times)
    on_plan = np.abs(given[number] - times) <= np.diff(given).min() / 4
    kept = given[np.unique(number[on_plan])]  # a visit that no one attended sets no one apart
    return kept if on_plan.mean() >= 0.9 and len(kept) > 1 else None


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


def check_series(model: Specification, scope: Scope, times: Floats, sizes: Ints) -> None:
    """Warn of series that are outside the data's range, or much denser than the data's."""
    check_range("time", times, scope.times)
    if model.design.has_lag_curve and sizes.max() > 1 and check_density(model, scope, times, sizes):
        later, earlier = pairs(sizes)
        check_range("lag", times[later] - times[earlier], scope.lags)


def check_density(model: Specification, scope: Scope, times: Floats, sizes: Ints) -> bool:
    """Warn of series that are much denser than the data's, and say whether these are not."""
    gap, usual = np.median(intervals(times, sizes)), np.median(scope.intervals)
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
    usual = np.median(scope.intervals)
    if (waits > max(np.quantile(scope.intervals, 0.95), 2 * usual)).any():
        warn(
            f"A forecast {waits.max():.3g} after the subject's last visit is taken as its next "
            "visit, because the data have no common schedule. If it has visits in between, the "
            f"interval is too narrow: pass them as schedule=, about {usual:.3g} apart.",
            ExtrapolationWarning,
        )


def check_visit(model: Specification, data: Any) -> None:
    """Warn that a column `visit` in new data is not what the model's `visit` means."""
    if model.design.counts_visits() and VISIT in as_frame(data):
        warn(
            "The column 'visit' is not used: this model counts visits itself. To set them, fit it "
            "to data that has such a column.",
            DataWarning,
        )


def check_valid(model: Specification, invalid: np.ndarray, where: str) -> None:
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
