"""Covariance matrices: on any times with intervals, and one subject's in full."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_jmcm.arrays import Floats, offsets, pair_counts, pairs
from bayes_jmcm.design.gaps import Series
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.errors import ModelError
from bayes_jmcm.likelihood.gaussian import Gaussian
from bayes_jmcm.limits import MAX_TIMES, MAX_VISITS, check_grid, length_of
from bayes_jmcm.results.cautions import check_series, check_valid
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.unseen import check_pairs, visit_numbers

_CELLS = 5_000_000  # for long schedules, draws are thinned to keep an array this small
_NAMES = ("statistic", "time", "other_time", "covariance", "correlation")


def covariance(
    draws: Draws,
    times: Any,
    at: Mapping[str, Any] | None,
    ci_prob: float,
    max_times: int | None = None,
) -> xr.Dataset:
    """See `Result.covariance`."""
    model = draws.model
    check_grid(length_of(times), None, max_times, MAX_VISITS)
    size = length_of(model.schedule if times is None else times)
    check_grid(size, at, max_times and max(MAX_TIMES, max_times))
    asked = model.schedule if times is None else model.table.to_times(times)
    ordered, back = np.unique(asked, return_inverse=True)
    size = len(ordered)
    if size < len(asked):
        raise ModelError("times must be distinct: a subject has one visit at each time.")
    draws = draws.thinned(_CELLS // size**2)
    choices, profiles = model.profiles.expand(at)
    bands = [_bands(draws, ordered, settings, ci_prob) for settings in profiles]

    groups = {f"{name}_" if name in _NAMES else name: values for name, values in choices.items()}
    shape = (*map(len, groups.values()), 3, size, size)
    dims = (*groups, *_NAMES[:3])
    values = np.swapaxes(bands, 0, 1).reshape(2, *shape)[..., back, :][..., back]
    fixed = model.profiles.fixed(profiles[0], choices)
    held = {f"{name}_" if name in _NAMES else name: value for name, value in fixed.items()}
    statistics = {"statistic": ["estimate", "lower", "upper"]}
    return xr.Dataset(
        {"covariance": (dims, values[0]), "correlation": (dims, values[1])},
        groups | held | statistics | {"time": asked, "other_time": asked},
        {"ci_prob": ci_prob, "held": model.profiles.in_words(fixed)},
    )


def _bands(draws: Draws, times: Floats, settings: Mapping[str, Any], ci_prob: float) -> Floats:
    """For one imagined subject, the covariance's and the correlation's estimate and limits."""
    model, size = draws.model, len(times)

    def series_at(some: Floats) -> Ragged:
        series = Series.whole(model.profiles.frame(settings, some), np.array([len(some)]))
        return model.design.replay(series, imagined=True)

    check_series(model, model.scopes.at(settings), times, np.array([size]))
    series, unknown = series_at(times), np.zeros((size, size), bool)
    if (unseen := check_pairs(model, series)) is not None and draws.kind != "distribution":
        numbers = visit_numbers(model, times)
        unknown = unseen[np.ix_(numbers, numbers)]
    # A visit that this subject's group lacks has no variance, which must not spoil the others'.
    kept = np.flatnonzero(~unknown.diagonal())
    bands = np.full((2, 3, size, size), np.nan)
    if len(kept):
        series = series if len(kept) == size else series_at(times[kept])
        matrices = _products(draws.gaussian(series.chunk()))
        check_valid(model, np.isnan(matrices[0]), "on these times")
        found = [draws.summarise(each.reshape(len(each), -1), ci_prob) for each in matrices]
        bands[..., kept[:, None], kept] = np.reshape(found, (2, 3, len(kept), len(kept)))
    return np.where(unknown, np.nan, bands)


def matrices(draws: Draws, subject: Any) -> dict[str, Any]:
    """See `Result.matrices`."""
    model, design, table = draws.model, draws.model.design, draws.model.table
    rows = table.visits_of(subject)
    which = np.searchsorted(offsets(table.sizes), [rows.start])
    chunk, first = design.data.chunk(which), offsets(design.series.sizes)[which[0]]
    planned = design.series.frame.iloc[first : first + design.series.sizes[which[0]]]
    slots, sizes = chunk.layout.source, table.sizes[which]
    frame, predictors = planned.iloc[slots], model.density.predictors(draws.point, chunk.columns)
    gaussian = model.density.gaussian(draws.point, chunk)
    visits = pd.Index(table.times[rows], name=table.time)

    def columns(part: str, where: pd.DataFrame, index: pd.Index) -> pd.DataFrame:
        regression = design.parts[part]
        values = regression.raw().columns(where).T if len(where) else None
        return pd.DataFrame(values, index, regression.names)

    result = {
        "response": pd.Series(design.data.y[rows], visits),
        "mean_design": columns("mean", frame, visits),
        "variance_design": columns("variance", frame, visits),
        "mean": pd.Series(gaussian.mean, visits),
        "log_variance": pd.Series(predictors["variance"][slots], visits),
    }
    covariances, correlations = _products(gaussian)
    square = {"cholesky": gaussian.factors()[0]}
    square |= {"covariance": covariances[0], "correlation": correlations[0]}
    if design.has_lag_curve:
        later, earlier = pairs(sizes)
        index = pd.MultiIndex.from_arrays(
            [visits[later], visits[earlier]], names=["later", "earlier"]
        )
        result["dependence_design"] = columns(
            "dependence", design.pair_frame(frame, later, earlier), index
        )
        square["dependence"] = np.zeros((len(visits), len(visits)))
        dependence = predictors["dependence"][pair_counts(slots[later]) + slots[earlier]]
        square["dependence"][later, earlier] = model.decomposition.link.inverse(dependence)
    return result | {name: pd.DataFrame(values, visits, visits) for name, values in square.items()}


def _products(gaussian: Gaussian) -> tuple[Floats, Floats]:
    """The covariances and the correlations, for each draw."""
    covariances = gaussian.covariances()
    sd = np.sqrt(np.diagonal(covariances, axis1=1, axis2=2))
    return covariances, covariances / sd[:, :, None] / sd[:, None, :]
