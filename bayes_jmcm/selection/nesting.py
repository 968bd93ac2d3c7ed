"""Whether one model is a special case of another, and whether it lies on the other's boundary."""

from typing import NoReturn

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, positions
from bayes_jmcm.decompositions import is_built_in
from bayes_jmcm.decompositions.correlation import ByVisit
from bayes_jmcm.decompositions.independent import Independent
from bayes_jmcm.decompositions.process import Process
from bayes_jmcm.design.formula import VISIT
from bayes_jmcm.design.schedule import shared_times
from bayes_jmcm.errors import ModelError
from bayes_jmcm.specification import Specification


def boundaries(small: Specification, large: Specification) -> int:
    """How many of the larger's variances or ranges the smaller holds at 0. It must be nested."""
    if small.family != large.family:
        _refuse("the families differ, and the normal is a limit of the t, where the test fails")
    if small.link != large.link:
        _refuse("the links differ")
    _check_terms(small, large, "mean")
    if small.decomposition == large.decomposition:
        _check_same_serial(small, large)
        return _added(small, large)
    if _within_unstructured(small, large) or _stationary_within_toeplitz(small, large):
        return 0
    if not _correlation_within(small, large):
        _refuse("the decompositions differ")
    _check_terms(small, large, "variance")
    if "dependence" in large.design.data.groups:
        _check_groups(small, large, "dependence")
    if isinstance(small.decomposition, Independent) and large.noise is not None:
        _irregular("serial part", "without noise, and then the noise")
    at_zero = _added(small, large)
    if not isinstance(large.decomposition, Process):
        return at_zero
    # On irregular times a short range can pick out a few close pairs, which makes the mixture's
    # p-values too small. The plain law, which is the more cautious, is used instead.
    if shared_times(large.table.times, large.table.sizes) is None:
        return 0
    return at_zero + _group_count(large, "dependence")


def _added(small: Specification, large: Specification) -> int:
    """The same for the random effects and the noise."""
    if lacking := small.settings.added.keys() - large.settings.added.keys():
        _refuse(f"the smaller has {min(lacking)}=, which the larger lacks")
    count = 0
    if small.random is not None:
        _check_terms(small, large, "random")
        _check_groups(small, large, "random")
    if large.random is not None:
        count += (_size(large, "random") - _size(small, "random")) * _group_count(large, "random")
    if small.noise is not None:
        _check_terms(small, large, "noise")
    elif large.noise is not None:
        if _size(large, "noise") > _group_count(large, "noise"):
            _irregular("noise's terms", "noise='1', and then its other terms")
        count += _group_count(large, "noise")
    return count


def _check_same_serial(small: Specification, large: Specification) -> None:
    own, other = small.design.data, large.design.data
    if not small.design.has_lag_curve and not np.allclose(own.times, other.times):
        _refuse("the times differ")
    if not np.array_equal(own.planned_sizes, other.planned_sizes):
        _refuse("they treat missed visits differently")
    if isinstance(small.decomposition, ByVisit) and small.serial != large.serial:
        _refuse("their planned visits differ")
    for part in ("variance", "dependence"):
        if part in own.groups:
            _check_groups(small, large, part)
        elif not _spans(other.columns[part], own.columns[part]):
            _refuse(f"the smaller has terms of the {part} that the larger lacks")


def _correlation_within(small: Specification, large: Specification) -> bool:
    """Whether the larger's serial part can take any correlations that the smaller's can."""
    inner, outer = small.decomposition, large.decomposition
    if not (is_built_in(inner) and is_built_in(outer)):
        return False
    if isinstance(inner, Independent):
        if not large.design.has_lag_curve or outer.independence == 0:
            return True
        columns = large.design.data.columns["dependence"]
        return _spans(columns, np.ones_like(columns[:1]))
    if not isinstance(outer, ByVisit):
        return False
    if isinstance(inner, Process):
        plan = large.serial.times
        if not np.isin(small.table.times, plan).all():
            return False
        even = np.allclose(np.diff(plan), plan[1] - plan[0], rtol=1e-6, atol=0)
        by_visit = inner.name == "ar1" and (outer.name == "ad" or even)
        return outer.unstructured or by_visit or (outer.name == "toep" and even)
    if inner.name == "ar1-visits":
        same_plan = np.array_equal(small.serial.times, large.serial.times)
        return outer.name in ("toep", "ad") and same_plan
    return inner.name == "cs" and outer.name == "toep"


def _stationary_within_toeplitz(small: Specification, large: Specification) -> bool:
    """Whether "toep" alone takes in a constant variance, noise and a random intercept."""
    if large.decomposition.name != "toep" or large.settings.added or small.by.keys() - {"mean"}:
        return False
    parts = [part for part in small.design.parts if part != "mean"]
    ones = np.ones((1, small.n_obs))
    return (
        _correlation_within(small, large)
        and all(_spans(ones, _columns(small, part)) for part in parts)
        and _spans(_columns(large, "variance"), ones)
    )


def _within_unstructured(small: Specification, large: Specification) -> bool:
    """Whether the smaller gives each of the larger's groups one covariance over the times."""
    if not large.decomposition.unstructured or large.settings.added:
        return False
    table, by = small.design.table, large.by
    groups = {by.get("variance")} & {by.get("dependence")}
    parts = [each for part, each in small.design.parts.items() if part != "mean"]
    used = {name for each in parts for name in each.columns_used}
    used |= {column for part, column in small.by.items() if part != "mean"}
    # Dropout leaves the covariance of the earlier visits as it was.
    keys = [table.frame[name].to_numpy() for name in groups if name] or np.zeros(len(table.rows))
    numbers = pd.Series(table.times).groupby(keys).rank(method="dense")
    gapless = np.array_equal(numbers, positions(table.sizes) + 1)
    # With missed visits, only a covariance that ignores the other visits is a submatrix of one.
    closed = small.decomposition.marginal and not small.design.has_lag_curve
    closed |= small.design.plan is not None and np.isin(table.times, small.schedule).all()
    allowed = {small.time, *groups, *small.profiles.followers}
    if gapless:
        allowed.add(VISIT)
    return used <= allowed and bool(gapless or closed)


def _check_terms(small: Specification, large: Specification, part: str) -> None:
    if not _spans(_columns(large, part), _columns(small, part)):
        name = "random effects" if part == "random" else part
        _refuse(f"the smaller has terms of the {name} that the larger lacks")


def _check_groups(small: Specification, large: Specification, part: str) -> None:
    inner, outer = small.design.data.groups[part], large.design.data.groups[part]
    if len(set(zip(inner.codes, outer.codes, strict=True))) > outer.count:
        _refuse(f"the smaller has groups in the {part} that the larger lacks")


def _columns(model: Specification, part: str) -> Floats:
    """A regression's working columns on the attended visits."""
    columns = model.design.data.columns[part]
    return columns[:, model.design.series.attended] if part == "variance" else columns


def _size(model: Specification, part: str) -> int:
    return len(model.design.parts[part].names) if part in model.design.parts else 0


def _group_count(model: Specification, part: str) -> int:
    return len(model.design.groups[model.by[part]]) if part in model.by else 1


def _spans(outer: Floats, inner: Floats) -> bool:
    """Whether working columns, which are well conditioned, span some others."""
    projection = np.linalg.solve(outer @ outer.T, outer @ inner.T).T @ outer
    return bool(np.abs(inner - projection).max() < 1e-6 * np.abs(inner).max())


def _refuse(reason: str) -> NoReturn:
    raise ModelError(f"The fits are not nested: {reason}. Rank them with bj.compare instead.")


def _irregular(what: str, steps: str) -> NoReturn:
    raise ModelError(
        f"If the smaller model is true, no data could determine the larger's {what}, so the "
        f"statistic has no chi-squared law. Test in two steps: {steps}. Or rank the fits with "
        "bj.compare."
    )
