"""Rubin's rules, which combine the analyses of completed tables."""

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import DataError, ModelError, check_probability


def pool(estimates: Any, se: Any, df: float = np.inf, ci_prob: float = 0.95) -> pd.DataFrame:
    """Combine an analysis of each completed table by Rubin's rules.

    Parameters
    ----------
    estimates, se
        The estimates and their standard errors (not variances), with an entry for each table: a
        number, or a Series or an array of several. A DataFrame has a row for each table.
    df
        The degrees of freedom that the analysis would have had with nothing missing, such as a
        regression's residual ones. Barnard and Rubin's stay below them.
    ci_prob
        The intervals' probability.

    Returns
    -------
    DataFrame
        A row for each quantity: `estimate`, `se`, `lower`, `upper`, `p`, `df`, the estimate's
        Monte Carlo error `mcse`, and `missing_share`, the share of its variance that is due to the
        missing responses.

    References
    ----------
    Rubin (1987), Multiple Imputation for Nonresponse in Surveys. Barnard and Rubin (1999),
    Biometrika 86, 948-955.

    Examples
    --------
    >>> bj.pool([1.0, 1.2, 1.4], [0.5, 0.5, 0.5], df=100)[["estimate", "se", "df"]].round(2)
       estimate    se     df
    0       1.2  0.55  35.93
    """
    check_probability("ci_prob", ci_prob)
    if isinstance(df, bool) or not isinstance(df, Real) or not float(df) > 0:
        raise ModelError(f"df must be a positive number, not {df!r}.")
    estimates, se = _by_table(estimates, "estimates"), _by_table(se, "se")
    if estimates.shape != se.shape:
        raise DataError(f"estimates has the shape {estimates.shape}, but se has {se.shape}.")
    named = not any(isinstance(each.columns, pd.RangeIndex) for each in (estimates, se))
    if named and se.shape[1] > 1 and not se.columns.equals(estimates.columns):
        if set(se.columns) != set(estimates.columns):
            raise DataError("estimates and se must have the same names, or else none.")
        se = se[estimates.columns]
    if len(estimates) < 2:
        raise DataError("Pooling needs the analyses of at least two completed tables.")
    if (se < 0).any(axis=None):
        raise DataError("se holds a negative number. Are the arguments in the right order?")
    pooled = rubin(estimates.to_numpy(), se.to_numpy() ** 2, float(df), ci_prob)
    return pd.DataFrame(pooled, estimates.columns)


def rubin(estimates: Floats, variances: Floats, df: float, ci_prob: float) -> dict[str, Floats]:
    """The columns of `pool`, from arrays whose first axis runs over the tables."""
    count = len(estimates)
    between = (estimates - estimates[0]).var(axis=0, ddof=1)  # exactly 0 if they are all the same
    added = (1 + 1 / count) * between
    total = variances.mean(axis=0) + added
    with np.errstate(divide="ignore", invalid="ignore"):
        share = added / total
        observed = (df + 1) / (df + 3) * df * (1 - share) if np.isfinite(df) else np.inf
        # With nothing missing the analysis is exact, and needs no adjustment.
        dfs = np.where(between == 0, df, 1 / (share**2 / (count - 1) + 1 / observed))
    columns = with_intervals(estimates.mean(axis=0), np.sqrt(total), dfs, ci_prob)
    return columns | {"df": dfs, "mcse": np.sqrt(between / count), "missing_share": share}


def with_intervals(estimate: Floats, se: Floats, df: Any, ci_prob: float) -> dict[str, Floats]:
    """Estimates with t intervals and two-sided p-values."""
    reach = se * special.stdtrit(df, (1 + ci_prob) / 2)
    with np.errstate(divide="ignore", invalid="ignore"):
        p = 2 * special.stdtr(df, -np.abs(estimate / se))
    limits = {"lower": estimate - reach, "upper": estimate + reach}
    return {"estimate": estimate, "se": se, **limits, "p": p}


def _by_table(values: Any, name: str) -> pd.DataFrame:
    try:
        table = pd.DataFrame(values).astype(float)
    except (ValueError, TypeError):
        raise DataError(f"{name} must hold numbers, with an entry for each table.") from None
    if not np.isfinite(table.to_numpy()).all():
        row = np.argwhere(~np.isfinite(table.to_numpy()))[0, 0]
        raise DataError(
            f"{name} has a missing or infinite value for table {row}. Leaving a table out would "
            "bias the answer, so mend its analysis."
        )
    return table
