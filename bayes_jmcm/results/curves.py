"""The three regressions as curves, and the standard deviation and correlation that they imply."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.covariance.serial import counts_visits
from bayes_jmcm.data.columns import as_numbers, find_column
from bayes_jmcm.design.formula import VISIT, earlier
from bayes_jmcm.design.profiles import GRID
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.schedule import FirstVisit, Schedule
from bayes_jmcm.design.scope import Scope
from bayes_jmcm.design.series import series_for
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.errors import ModelError
from bayes_jmcm.limits import check_grid, length_of
from bayes_jmcm.links import FISHER_Z, IDENTITY, LOG, Link
from bayes_jmcm.results.cautions import check_range, check_valid
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.unseen import check_pairs

REGRESSIONS = (*PARTS, "noise")
IMPLIED = ("sd", "correlation")
_OVER_LAG = ("dependence", "correlation")
COLUMNS = ("part", "x", "estimate", "lower", "upper")


@dataclass(frozen=True)
class Curve:
    """A curve's values before `link`, with a row for the estimate and for each draw."""

    part: str
    x: Floats
    values: Floats
    link: Link
    linear: bool
    of_mean: Floats | None = None  # each value's gradient in the mean's coefficients, as a row


def evaluate(
    draws: Draws, parts: tuple[str, ...], times: Any, lags: Any, settings: Mapping[str, Any]
) -> list[Curve]:
    """The curves of these parts for one imagined subject."""
    design = draws.model.design
    times = None if times is None else design.table.to_times(times)
    if lags is not None:
        lags = as_numbers(pd.Series(np.atleast_1d(lags), name="lags")).to_numpy()
        if len(lags) == 0 or (lags < 0).any() or ("correlation" in parts and (lags == 0).any()):
            raise ModelError("lags must be positive: a lag is the later time minus the earlier.")
    return [
        _curve(draws, part, lags if part in _OVER_LAG else times, settings)
        for part in parts
        if part in IMPLIED or part in design.parts
    ]


def tabulate(
    draws: Draws,
    parts: tuple[str, ...],
    times: Any,
    lags: Any,
    at: Mapping[str, Any] | None,
    ci_prob: float,
    simultaneous: bool,
    contrast: tuple[str, Any, Any] | None = None,
    max_times: int | None = None,
) -> pd.DataFrame:
    """Curves with bands. With `contrast` = (column, first, second), first's less second's."""
    profiles = draws.model.profiles
    check_grid(max(length_of(times), length_of(lags)) or GRID, at, max_times)
    choices, each = profiles.expand(at)
    varied = [*choices]
    if contrast is not None:
        column, first, second = contrast
        if np.ndim(first) or np.ndim(second):
            raise ModelError(f"A difference is between two single values of {column!r}.")
        choices, each = profiles.expand({**(at or {}), column: first})
        seconds = profiles.expand({**(at or {}), column: second})[1]
        varied = [*choices, find_column(column, each[0], "the column of the difference")]
    held, tables, starts = profiles.fixed(each[0], varied), [], []
    # A pair's terms may depend on where it lies in time, which its lag does not tell.
    start = profiles.start_of_pairs(each[0]) if "dependence" in parts else None
    for i, settings in enumerate(each):
        for curve in evaluate(draws, parts, times, lags, settings):
            if contrast is not None:
                curve = _less(curve, _curve(draws, curve.part, curve.x, seconds[i]))
            band = draws.summarise(
                curve.values,
                ci_prob,
                curve.link,
                linear=curve.linear,
                simultaneous=simultaneous,
                of_mean=curve.of_mean,
            )
            shown = {name: settings[name] for name in choices} | held
            if start and curve.part == "dependence":
                shown[start] = draws.model.scopes.at(settings).schedule.times[0]
                starts.append(f"{shown[start]:g}")
            tables.append(as_rows(curve.part, curve.x, band, shown))
    if start:
        held[start] = " or ".join(dict.fromkeys(starts))
    return joined(tables, ci_prob, choices, profiles.in_words(held))


def as_rows(part: str, x: Floats, band: Floats, covariates: Mapping[str, Any]) -> pd.DataFrame:
    """One curve's rows: `COLUMNS`, and then its covariates."""
    columns = dict(zip(COLUMNS, [part, x, *band], strict=True))
    return pd.DataFrame(columns | {_column_of(name): value for name, value in covariates.items()})


def joined(
    tables: list[pd.DataFrame], ci_prob: float, varied: Iterable[str], held: str
) -> pd.DataFrame:
    """Curves as one table, with the covariates that tell them apart, and the others in words."""
    table = pd.concat(tables, ignore_index=True)
    table.attrs = {"ci_prob": ci_prob, "held": held, "varied": list(map(_column_of, varied))}
    return table


def _column_of(covariate: str) -> str:
    return f"{covariate}_" if covariate in COLUMNS else covariate


def _less(first: Curve, second: Curve) -> Curve:
    """The difference of two curves, once their links are undone."""
    values = first.link.inverse(first.values) - second.link.inverse(second.values)
    slopes = None if first.of_mean is None else _slopes(first) - _slopes(second)
    linear = first.linear and first.link is IDENTITY
    return Curve(first.part, first.x, values, IDENTITY, linear, slopes)


def _slopes(curve: Curve) -> Floats:
    """The gradient of a curve of the mean, on the response's scale."""
    return curve.link.slope(curve.values[0])[:, None] * curve.of_mean


def _curve(draws: Draws, part: str, x: Floats | None, settings: Mapping[str, Any]) -> Curve:
    scope = draws.model.scopes.at(settings)
    name, seen = ("lag", scope.lags) if part in _OVER_LAG else ("time", scope.times)
    if x is not None:
        check_range(name, x, seen)
    if part in IMPLIED:
        return (_sd if part == "sd" else _correlation)(draws, x, settings, scope)
    x = draws.model.profiles.grid(part, seen) if x is None else x
    return _regression(draws, part, x, settings, scope.schedule)


def _regression(
    draws: Draws, part: str, x: Floats, settings: Mapping[str, Any], plan: Schedule
) -> Curve:
    model, design, time = draws.model, draws.model.design, draws.model.table.time
    times = x
    if part == "dependence":
        # Pairs begin at the first planned visit, unless the user fixes one of their ends.
        before = np.full(len(x), settings.get(earlier(time), plan.times[0]))
        before = settings[time] - x if time in settings else before
        times = np.concatenate([before + x, before])
    rows = model.profiles.frame(settings, times)
    if VISIT not in design.table.frame:
        rows[VISIT] = plan.number(times)
    if part == "dependence":
        rows = design.pair_frame(rows, np.arange(len(x)), np.arange(len(x)) + len(x))
        rows[design.parts[part].x] = x
        for name in set(settings) - set(design.table.frame):
            rows[name] = pd.Series(settings[name], rows.index, rows[name].dtype).array
    columns = design.parts[part].columns(rows)
    values = draws.stack[:, model.coefficients.slices[part]] @ columns
    link = model.coefficients.blocks[part].curve_link
    if part == "dependence":
        low, high = model.decomposition.limits
        invalid = (link.inverse(values) <= low) | (link.inverse(values) >= high)
        check_valid(model, invalid, f"at lags up to {x[invalid.sum(axis=0).argmax()]:g}")
    return Curve(part, x, values, link, linear=True, of_mean=columns.T if part == "mean" else None)


def _sd(draws: Draws, times: Floats | None, settings: Mapping[str, Any], scope: Scope) -> Curve:
    model = draws.model
    if times is None:
        # Between planned visits the curve would jump, each time that one more visit precedes it.
        # A regression that has time as a factor exists at the visits alone.
        parts = [part for part in model.design.parts if part != "dependence"]
        times = (
            min((model.profiles.grid(part, scope.times) for part in parts), key=len)
            if model.ignores_earlier_visits and not counts_visits(model.decomposition)
            else scope.schedule.times
        )
    targets = model.profiles.frame(settings, times)
    series = series_for(model.profiles, scope.schedule, targets, alone=model.ignores_earlier_visits)
    variance = _last_rows(draws, series)[1] * model.density.variance_ratio(draws.stack)[:, None]
    return Curve("sd", times, np.log(variance) / 2, LOG, linear=False)


def _correlation(
    draws: Draws, lags: Floats | None, settings: Mapping[str, Any], scope: Scope
) -> Curve:
    """Between the first planned visit and a later time."""
    model, planned = draws.model, scope.schedule.times
    if model.decomposition.unstructured:
        planned = model.serial.times
    times = planned[1:] if lags is None else planned[0] + lags
    schedule = Schedule(planned, near=0) if model.minds_gaps else FirstVisit(planned)
    series = series_for(model.profiles, schedule, model.profiles.frame(settings, times))
    check_pairs(model, series)
    first, variance = _last_rows(draws, series)
    values = np.arctanh((first / np.sqrt(variance)).clip(-1 + 1e-15, 1 - 1e-15))
    return Curve(
        "correlation", times - planned[0] if lags is None else lags, values, FISHER_Z, linear=False
    )


def _last_rows(draws: Draws, series: Ragged) -> tuple[Floats, Floats]:
    """For each series, the first entry of its factor's last row, and that row's sum of squares."""
    starts, first, squares = offsets(series.sizes)[:-1], [], []
    for gaussian in draws.gaussians(series.chunk()):
        rows = gaussian.last_rows()
        first.append(rows[:, starts])
        squares.append(np.add.reduceat(rows**2, starts, axis=1))
    invalid = np.isnan(np.concatenate(squares))
    if any(np.isnan(columns).any() for part, columns in series.columns.items() if part != "mean"):
        invalid &= ~invalid.all(axis=0)  # the data lack these visits, as another warning has said
    check_valid(draws.model, invalid, "on the planned visits")
    return np.concatenate(first), np.concatenate(squares)
