"""Likelihood-ratio tests."""

from dataclasses import asdict, dataclass

import pandas as pd
from scipy import special

from bayes_jmcm.data.columns import find_column
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import ModelError
from bayes_jmcm.model import Model, as_model
from bayes_jmcm.results.fit import Fit
from bayes_jmcm.selection.compare import check_same_data, check_same_objective
from bayes_jmcm.selection.nesting import boundaries

_NO_GAIN = 1e-6  # a statistic under this is rounding: the larger fit is on the boundary too


@dataclass(frozen=True)
class LikelihoodRatio:
    """Twice the gain in log-likelihood, and its chi-squared tail probability."""

    statistic: float
    df: int
    p_value: float


@dataclass(frozen=True)
class BoundaryRatio(LikelihoodRatio):
    """The same where a variance or a range is tested at 0.

    Attributes
    ----------
    mixture
        The degrees of freedom of the two chi-squared laws whose equal mixture gives `p_value`.
    conservative
        Whether several are tested at once, so that `p_value` is an upper bound.
    """

    mixture: tuple[int, int]
    conservative: bool


def lr_test(smaller: Fit, larger: Fit) -> LikelihoodRatio:
    """Test a maximum-likelihood fit against a larger one that contains it, on the same rows.

    Nesting is judged by what the terms span, not by their names. Two REML fits may be tested too,
    if they have the same mean.

    A random effect, noise or a process that the smaller lacks has a variance or a range of 0,
    which is on the boundary. The p-value then comes from the equal mixture of chi-squared laws on
    `df` − 1 and `df` degrees of freedom. With several at once, that is an upper bound.

    Parameters
    ----------
    smaller, larger
        The two fits.

    Returns
    -------
    LikelihoodRatio
        `statistic`, `df` and `p_value`. On a boundary it also has `mixture` and `conservative`.

    Examples
    --------
    >>> bj.lr_test(model.update(degrees=(3, 1, 2)).fit(), fit).df
    1
    >>> level = model.update(decomposition="independent", degrees=(3, 0, 0), random="1")
    >>> bj.lr_test(level.fit(), level.update(random="1 + week").fit()).mixture
    (1, 2)

    References
    ----------
    Stram and Lee (1994), Variance components testing in the longitudinal mixed effects model,
    Biometrics 50, 1171-1177.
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
    at_zero = boundaries(smaller.model, larger.model)
    statistic = 2 * (larger.loglik - smaller.loglik)
    if statistic < -1e-3:
        raise ModelError(
            "The larger model has the lower likelihood, so it stopped at a local maximum. Fit it "
            "again with start=smaller."
        )
    statistic = max(statistic, 0.0)
    tail = float(special.chdtrc(df, statistic))
    if not at_zero:
        return LikelihoodRatio(statistic, df, tail)
    fewer = float(special.chdtrc(df - 1, statistic)) if df > 1 else 0.0
    p_value = (fewer + tail) / 2 if statistic > _NO_GAIN else 1.0
    return BoundaryRatio(statistic, df, p_value, (df - 1, df), conservative=at_zero > 1)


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

    References
    ----------
    MacKenzie and Pan, Modelling Marginal Covariance Structures in Linear Mixed Models.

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
    # Each model is known by the parts in which the groups have coefficients of their own.
    needed = dict.fromkeys(own for pair in tests.values() for own in pair)
    fits = {own: separate.update(by=dict.fromkeys(own, group))._fit() for own in needed}
    rows = [asdict(lr_test(fits[null], fits[full])) for null, full in tests.values()]
    return pd.DataFrame(rows, pd.Index(list(tests), name="shared"))
