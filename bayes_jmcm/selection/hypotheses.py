"""Likelihood-ratio tests."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd
from scipy import special

from bayes_jmcm.arrays import Floats, positions
from bayes_jmcm.data.columns import find_column
from bayes_jmcm.design.formula import VISIT
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import ModelError
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.selection.compare import check_same_data, check_same_objective
from bayes_jmcm.specification import Specification


@dataclass(frozen=True)
class LikelihoodRatio:
    """Twice the gain in log-likelihood, and its chi-squared tail probability."""

    statistic: float
    df: int
    p_value: float


def lr_test(smaller: Fit, larger: Fit) -> LikelihoodRatio:
    """Test a maximum-likelihood fit against a larger one that contains it, on the same rows.

    Nesting is judged by what the terms span, not by their names. Two REML fits may be tested too,
    if they have the same mean.

    Examples
    --------
    >>> bj.lr_test(model.update(degrees=(3, 1, 2)).fit(), fit).df
    1
    """
    for fit in (smaller, larger):
        if not isinstance(fit, Fit) or fit.method == "map":
            raise ModelError(
                "lr_test takes two maximum-likelihood or two REML fits, from model.fit()."
            )
        if not fit.converged:
            raise ModelError(f"A fit did not converge, so it cannot be tested: {fit.message}.")
    check_same_data({"The smaller fit": smaller.model, "the larger": larger.model})
    check_same_objective({"The smaller fit": smaller, "the larger": larger})
    df = larger.n_params - smaller.n_params
    if df <= 0:
        raise ModelError(
            f"The first fit is not nested in the second: it has {smaller.n_params} coefficients, "
            f"against {larger.n_params}. Give the smaller one first."
        )
    if reason := _why_not_nested(smaller.model, larger.model):
        raise ModelError(f"The fits are not nested: {reason}. Rank them with bj.compare instead.")
    statistic = 2 * (larger.loglik - smaller.loglik)
    if statistic < -1e-3:
        raise ModelError(
            "The larger model has the lower likelihood, so it stopped at a local maximum. Fit it "
            "again with start=smaller."
        )
    statistic = max(statistic, 0.0)
    return LikelihoodRatio(statistic, df, float(special.chdtrc(df, statistic)))


def homogeneity_test(model: Model, group: str, *, common_mean: bool | None = None) -> pd.DataFrame:
    """Test whether groups share their variance, their dependence, both, and all three parts.

    The first three tests are against the model in which the groups have their own variance and
    dependence. The last sets three shared parts against three separate ones.

    Parameters
    ----------
    model
        The model for one group. Its formulas must not use `group`.
    group
        The column of groups.
    common_mean
        Whether the groups share their mean in the first three tests. By default they do not,
        unless the model's `by` names the group for some parts but not for the mean.

    Returns
    -------
    DataFrame
        `statistic`, `df` and `p_value`, for "variance", "dependence", "both" and "all". Random
        effects and noise get rows of their own, and are part of "both".

    Examples
    --------
    >>> bj.homogeneity_test(model, "copper")["df"].to_dict()
    {'variance': 6, 'dependence': 6, 'both': 12, 'all': 20}
    """
    model = as_model(model)
    group = find_column(group, model.data.columns, "the group")
    for part, regression in model.design.parts.items():
        if group in regression.terms.formula.columns or set(model.by.values()) - {group}:
            raise ModelError(
                f"The test itself gives each {group} its own coefficients. Take {group} out of the "
                f"{part} formula, and other columns out of by=."
            )
    if isinstance(model.degrees, dict):
        raise ModelError("The groups must share their degrees, or no model could hold them equal.")
    if common_mean is None:
        common_mean = bool(model.by) and "mean" not in model.by
    separate, mean = model.update(by=group), () if common_mean else ("mean",)
    parts = [
        part for part in (*PARTS[1:], *model.settings.added) if part in model.coefficients.terms
    ]
    covariance = (*mean, *parts)
    tests = {part: (tuple(p for p in covariance if p != part), covariance) for part in parts}
    tests |= {"both": (mean, covariance), "all": ((), ("mean", *parts))}
    needed = dict.fromkeys(parts for pair in tests.values() for parts in pair)
    fits = {parts: separate.update(by=dict.fromkeys(parts, group))._fit() for parts in needed}
    rows = [asdict(lr_test(fits[null], fits[full])) for null, full in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name="shared"))


def _why_not_nested(small: Specification, large: Specification) -> str:
    if small.family != large.family:
        return "the families differ, and the normal is a limit of the t, where the test fails"
    if small.link != large.link:
        return "the links differ"
    own, other = small.design.data, large.design.data
    if not _spans(other.columns["mean"], own.columns["mean"]):
        return "the smaller has terms of the mean that the larger lacks"
    if small.decomposition != large.decomposition:
        return "" if _within_unstructured(small, large) else "the decompositions differ"
    if not small.design.has_lag_curve and not np.allclose(own.times, other.times):
        return "the times differ"
    if not np.array_equal(own.planned_sizes, other.planned_sizes):
        return "they treat missed visits differently"
    if small.settings.added.keys() != large.settings.added.keys() or small.random != large.random:
        return "their random effects or their noise differ"
    for part in ("variance", "dependence", "noise"):
        if part in own.columns and not _spans(other.columns[part], own.columns[part]):
            return f"the smaller has terms of the {part} that the larger lacks"
    for part, inner in own.groups.items():
        outer = other.groups[part]
        if len(set(zip(inner.codes, outer.codes, strict=True))) > outer.count:
            return f"the smaller has groups in the {part} that the larger lacks"
    return ""


def _spans(outer: Floats, inner: Floats) -> bool:
    """Whether working columns, which are well conditioned, span some others."""
    projection = np.linalg.solve(outer @ outer.T, outer @ inner.T).T @ outer
    return bool(np.abs(inner - projection).max() < 1e-6 * np.abs(inner).max())


def _within_unstructured(small: Specification, large: Specification) -> bool:
    """Whether the smaller gives each of the larger's groups one covariance over the times."""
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
    allowed = {small.time, *groups, *small.profiles.followers, *[VISIT] * gapless}
    return large.decomposition.unstructured and used <= allowed and bool(gapless or closed)
