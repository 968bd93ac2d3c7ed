"""The variance split into its parts over time, and the variogram."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, pair_counts, pairs, runs
from bayes_jmcm.covariance.product import PRODUCT
from bayes_jmcm.design.profiles import GRID
from bayes_jmcm.design.series import series_for
from bayes_jmcm.errors import check_count
from bayes_jmcm.limits import check_grid, length_of
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.effects import effect_covariances

_STEP = 1e-3


def variance_parts(
    draws: Draws,
    times: Any,
    at: Mapping[str, Any] | None,
    ci_prob: float,
    max_times: int | None = None,
) -> pd.DataFrame:
    """See `MixedParts.variance_parts`."""
    profiles, tables = draws.model.profiles, []
    check_grid(length_of(times) or GRID, at, max_times)
    choices, each = profiles.expand(at)
    held = profiles.fixed(each[0], choices)
    for settings in each:
        (sd,) = curves.evaluate(draws, ("sd",), times, None, settings)
        parts = _spread_parts(draws, sd.x, settings) | {"total": np.exp(2 * sd.values)}
        shown = {name: settings[name] for name in choices} | held
        for part, values in parts.items():
            tables.append(curves.as_rows(part, sd.x, draws.summarise(values, ci_prob), shown))
    return curves.joined(tables, ci_prob, choices, profiles.in_words(held))


def variogram(draws: Draws, bins: int) -> pd.DataFrame:
    """See `MixedParts.variogram`."""
    check_count("bins", bins)
    model = draws.model
    table, (later, earlier) = model.table, pairs(model.table.sizes)
    residuals, variances, covariances = second_moments(draws)
    lags = table.times[later] - table.times[earlier]
    by_pair = {
        "lag": lags,
        "sample": (residuals[later] - residuals[earlier]) ** 2 / 2,
        "fitted": (variances[later] + variances[earlier]) / 2 - covariances,
        "variance": (variances[later] + variances[earlier]) / 2,
    }
    names = list(model.design.groups)
    groups = table.frame[names].iloc[later].reset_index(drop=True)
    groups.columns = [f"{name}_" if name in (*by_pair, "pairs") else name for name in names]
    keys = [*(groups[name] for name in groups), _bin(lags, bins)]
    cells = pd.DataFrame(by_pair).groupby(keys, observed=True)
    result = cells.mean()
    result.insert(1, "pairs", cells.size())
    for level, name in enumerate(groups):
        result[name] = result.index.get_level_values(level)
    result.attrs["varied"] = list(groups)
    return result.reset_index(drop=True)


def _spread_parts(draws: Draws, times: Floats, settings: Mapping[str, Any]) -> dict[str, Floats]:
    """`_parts`, for a fit of a sum by the delta method, since a weak part's log is ill defined."""
    if draws.kind != "normal" or not draws.model.density.covariance.added:
        return _parts(draws, times, settings)
    near = replace(draws, stack=draws.point + _STEP * (draws.stack - draws.point))
    return {
        part: (values[0] + (values - values[0]) / _STEP).clip(0)
        for part, values in _parts(near, times, settings).items()
    }


def _parts(draws: Draws, times: Floats, settings: Mapping[str, Any]) -> dict[str, Floats]:
    """The variance of each part at these times, with a row for each draw."""
    model, found = draws.model, {}
    rows, schedule = model.profiles.frame(settings, times), model.scopes.at(settings).schedule
    chunk = series_for(model.profiles, schedule, rows, alone=model.ignores_earlier_visits).chunk()
    layout = chunk.layout
    ends = offsets(layout.sizes)[1:] - 1
    last = layout.visit_of_row[ends]
    if model.random is not None:
        g, u = effect_covariances(model, draws.stack), layout.effects[last]
        found["random"] = np.einsum("ta,dab,tb->dt", u, g[:, layout.group_of("random")[0]], u)
    if model.noise is not None:
        own = draws.stack[:, model.coefficients.slices["noise"]]
        found["noise"] = np.exp(own @ chunk.columns["noise"][:, last])
    ratio = model.density.variance_ratio(draws.stack)[:, None]
    found = {part: values * ratio for part, values in found.items()}
    total = np.concatenate([each.variances()[:, ends] for _, each in draws.exact_gaussians(chunk)])
    return {"serial": (total - sum(found.values())).clip(0)} | found


def second_moments(draws: Draws) -> tuple[Floats, Floats, Floats]:
    """At the estimate: each row's raw residual and variance, and each pair's covariance."""
    density, data, found = draws.model.density, draws.model.design.data, []
    ratio = density.variance_ratio(draws.point)
    for chunk in data.chunks():
        gaussian, layout = density.gaussian(draws.point, chunk), chunk.layout
        visits, position = np.arange(len(layout.times)), layout.position
        covariances = PRODUCT.forward(*gaussian.entries, visits, position, position)[1]
        own = runs(offsets(pair_counts(layout.lengths))[layout.pattern], pair_counts(layout.sizes))
        found.append((chunk.y - gaussian.mean, gaussian.variances(), ratio * covariances[own]))
    residuals, variances, covariances = map(np.concatenate, zip(*found, strict=True))
    return residuals, variances, covariances


def _bin(lags: Floats, bins: int) -> Ints:
    """Each distinct lag if they are few, or else bins of equal width."""
    shares = lags / (lags.max() or 1)
    distinct, which = np.unique(shares.round(9), return_inverse=True)
    return which if len(distinct) <= bins else np.ceil(shares * bins).astype(np.int64)
