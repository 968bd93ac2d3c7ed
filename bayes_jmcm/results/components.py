"""The variance split into its parts over time, and the variogram."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, pair_counts, pairs, runs
from bayes_jmcm.covariance.product import PRODUCT
from bayes_jmcm.design.series import series_for
from bayes_jmcm.errors import check_count
from bayes_jmcm.results import curves
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.effects import effect_covariances


def variance_parts(
    draws: Draws, times: Any, at: Mapping[str, Any] | None, ci_prob: float
) -> pd.DataFrame:
    """See `MixedParts.variance_parts`."""
    draws, profiles = draws.tempered(), draws.model.profiles
    choices, each = profiles.expand(at)
    tables = []
    for settings in each:
        (sd,) = curves.evaluate(draws, ("sd",), times, None, settings)
        total, added = np.exp(2 * sd.values), _added_variances(draws, sd.x, settings)
        serial = (total - sum(added.values())).clip(0)
        for part, values in ({"serial": serial} | added | {"total": total}).items():
            band = draws.summarise(values, ci_prob)
            table = dict(zip(curves.COLUMNS, [part, sd.x, *band], strict=True))
            table |= {f"{n}_" if n in curves.COLUMNS else n: settings[n] for n in choices}
            tables.append(pd.DataFrame(table))
    result = pd.concat(tables, ignore_index=True)
    result.attrs = {"ci_prob": ci_prob, "held": profiles.held(each[0])}
    return result


def variogram(draws: Draws, bins: int) -> pd.DataFrame:
    """See `MixedParts.variogram`."""
    check_count("bins", bins)
    model = draws.model
    table, (later, earlier) = model.table, pairs(model.table.sizes)
    residuals, variances, covariances = _second_moments(draws)
    lags = table.times[later] - table.times[earlier]
    by_pair = {
        "lag": lags,
        "sample": (residuals[later] - residuals[earlier]) ** 2 / 2,
        "fitted": (variances[later] + variances[earlier]) / 2 - covariances,
        "variance": (variances[later] + variances[earlier]) / 2,
    }
    groups = {
        f"{name}_" if name in (*by_pair, "pairs") else name: table.frame[name].array.take(later)
        for name in model.design.groups
    }
    cells = pd.DataFrame(by_pair).groupby([*groups.values(), _bin(lags, bins)], observed=True)
    result = cells.mean()
    result.insert(1, "pairs", cells.size())
    for level, name in enumerate(groups):
        result[name] = result.index.get_level_values(level)
    return result.reset_index(drop=True)


def _added_variances(draws: Draws, times: Floats, settings: Mapping[str, Any]) -> dict[str, Floats]:
    """The variance of each added part at these times, with a row for each draw."""
    model, found = draws.model, {}
    rows, schedule = model.profiles.frame(settings, times), model.scopes.at(settings).schedule
    chunk = series_for(model.profiles, schedule, rows, alone=model.ignores_earlier_visits).chunk()
    layout = chunk.layout
    last = layout.visit_of_row[offsets(layout.sizes)[1:] - 1]
    if model.random is not None:
        g, u = effect_covariances(model, draws.stack), layout.effects[last]
        found["random"] = np.einsum("ta,dab,tb->dt", u, g[:, layout.group_of("random")[0]], u)
    if model.noise is not None:
        own = draws.stack[:, model.coefficients.slices["noise"]]
        found["noise"] = np.exp(own @ chunk.columns["noise"][:, last])
    ratio = model.density.variance_ratio(draws.stack)[:, None]
    return {part: values * ratio for part, values in found.items()}


def _second_moments(draws: Draws) -> tuple[Floats, Floats, Floats]:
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
