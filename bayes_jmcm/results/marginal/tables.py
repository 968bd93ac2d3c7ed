"""Intervals and tests of some quantities, from a fit, a bootstrap or a posterior."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayes_jmcm.arrays import Floats
from bayes_jmcm.errors import ModelError, check_choice, check_probability
from bayes_jmcm.inference.small_sample.degrees import Degrees
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.marginal.multiplicity import (
    LARGEST_T,
    STEPWISE,
    LargestT,
    adjusted,
    f_tail,
)
from bayes_jmcm.results.marginal.quantities import Quantities

JOINT = ["num_df", "den_df", "F", "p"]


def one_by_one(
    draws: Draws,
    degrees: Degrees,
    quantities: Quantities,
    ci_prob: float,
    adjust: str | None = None,
    margin: float | None = None,
) -> pd.DataFrame:
    """A row for each quantity. Those that cannot be estimated are NaN, and outside the family."""
    check_probability("ci_prob", ci_prob)
    if adjust is not None:
        check_choice("adjust", adjust, (*STEPWISE, *LARGEST_T))
    known, link = quantities.known, quantities.link
    null = 0.0 if margin is None else _before_link(margin, quantities)
    values = quantities.values[:, known]
    # Neither of the stepwise methods has limits of its own, so they are Bonferroni's.
    each_prob = 1 - (1 - ci_prob) / max(known.sum(), 1) if adjust in STEPWISE else ci_prob
    if draws.kind == "normal":
        df = _df(degrees, quantities.rows[known])
        columns = _from_t(values - null, df, each_prob, adjust in LARGEST_T)
        columns["se"] *= link.slope(values[0])
        for name in ("estimate", "lower", "upper"):
            columns[name] = link.inverse(columns[name] + null)
    else:
        at_once = adjust in LARGEST_T and bool(known.any())
        estimate, lower, upper = draws.summarise(values, each_prob, link, simultaneous=at_once)
        se = link.inverse(values[1:]).std(axis=0, ddof=1)
        columns = {"estimate": estimate, "se": se, "df": np.nan, "lower": lower, "upper": upper}
        if draws.kind == "replicates":
            columns["p"] = _from_replicates(values - null, at_once)
        else:
            del columns["df"]
            columns["prob_positive"] = np.mean(values[1:] > 0, axis=0)
            if margin is not None:
                columns["prob_below"] = np.mean(values[1:] < null, axis=0)
                columns["prob_above"] = np.mean(values[1:] > null, axis=0)
    if adjust in STEPWISE and "p" in columns:
        columns["p"] = adjusted(columns["p"], str(adjust))
    return pd.DataFrame(columns, np.flatnonzero(known)).reindex(range(len(known)))


def together(
    draws: Draws, degrees: Degrees, quantities: Quantities, margin: float | None = None
) -> list[float]:
    """Wald's F test that all the quantities are at the margin, or at 0: the columns of `JOINT`."""
    if draws.kind == "distribution":
        raise ModelError(
            "A posterior has no joint test. Look at each contrast's interval and probability, or "
            "test with model.fit(method='reml')."
        )
    values = quantities.values - (0.0 if margin is None else _before_link(margin, quantities))
    if not (quantities.known.size and quantities.known.all() and np.isfinite(values).all()):
        return [np.nan] * len(JOINT)
    ddof = int(draws.kind == "replicates")
    steps = (values[1:] - values[1:].mean(axis=0)) / np.sqrt(len(values) - 1 - ddof)
    lengths = np.linalg.norm(steps, axis=0)
    lengths[lengths == 0] = 1
    _, spreads, directions = np.linalg.svd(steps / lengths, full_matrices=False)
    real = spreads > 1e-9 * spreads[0]  # a row that repeats the others adds nothing
    scores, scaled = directions[real] @ (values[0] / lengths), values[0] / lengths
    if not real.any() or not np.allclose(scores @ directions[real], scaled, 1e-6, 1e-6):
        return [np.nan] * len(JOINT)  # something is tested that has no spread to be judged by
    rank, scale, den_df = int(real.sum()), 1.0, np.inf
    if draws.kind == "normal" and np.isfinite(quantities.rows).all():
        kept = np.eye(rank) if real.all() else np.linalg.qr((directions[real] * lengths).T)[0]
        scale, den_df = degrees.joint(kept.T @ quantities.rows, (steps @ kept).T @ (steps @ kept))
    statistic = scale * np.mean((scores / spreads[real]) ** 2)
    return [rank, den_df, statistic, float(f_tail(statistic, rank, den_df))]


def _before_link(margin: Any, quantities: Quantities) -> float:
    with np.errstate(all="ignore"):
        is_number = isinstance(margin, int | float | np.number)
        null = quantities.link.forward(margin) if is_number else np.nan
    if not np.isfinite(null):
        raise ModelError(f"margin must be a number, and positive for a ratio, not {margin!r}.")
    return float(null)


def _df(degrees: Degrees, rows: Floats) -> Floats:
    df, of_mean = np.full(len(rows), np.inf), np.isfinite(rows).all(axis=1) & rows.any(axis=1)
    df[of_mean] = degrees.each(rows[of_mean])
    return df


def _from_t(values: Floats, df: Floats, ci_prob: float, largest: bool) -> dict[str, Any]:
    estimate, se = values[0], values[1:].std(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        t = estimate / se
    p, reach = 2 * special.stdtr(df, -np.abs(t)), special.stdtrit(df, (1 + ci_prob) / 2)
    if largest and len(family := np.flatnonzero(np.isfinite(p) & (se > 0))) > 1:
        largest_t = LargestT(np.atleast_2d(np.corrcoef(values[1:, family].T)))
        p[family] = [largest_t.tail(t[i], df[i]) for i in family]
        reach[family] = [largest_t.quantile(ci_prob, df[i]) for i in family]
    lower, upper = estimate - reach * se, estimate + reach * se
    return {"estimate": estimate, "se": se, "df": df, "lower": lower, "upper": upper, "p": p}


def _from_replicates(values: Floats, largest: bool) -> Floats:
    """The p-value that goes with the percentile interval, or with the simultaneous one."""
    estimate, replicates = values[0], values[1:]
    beyond = np.minimum(np.sum(replicates <= 0, axis=0), np.sum(replicates >= 0, axis=0))
    p = np.minimum(2 * (beyond + 1) / (len(replicates) + 1), 1)
    if not largest:
        return p
    sd = replicates.std(axis=0)
    sd[sd == 0] = np.inf
    worst = np.max(np.abs(replicates - estimate) / sd, axis=1)
    beyond = np.sum(worst[:, None] >= np.abs(estimate) / sd, axis=0)
    return np.maximum(p, (beyond + 1) / (len(replicates) + 1))
