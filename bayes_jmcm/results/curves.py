"""The three regressions as curves, and the standard deviation and correlation that they imply."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.data.columns import as_numbers
from bayes_jmcm.design.formula import VISIT, earlier
from bayes_jmcm.design.schedule import Schedule
from bayes_jmcm.design.settings import PARTS
from bayes_jmcm.design.targets import series_for
from bayes_jmcm.errors import ModelError
from bayes_jmcm.likelihood.family import variance_ratio
from bayes_jmcm.links import FISHER_Z, IDENTITY, LOG, Link
from bayes_jmcm.results.cautions import check_range, check_valid
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.forecasts import last_rows

IMPLIED = ("sd", "correlation")
COLUMNS = ("part", "x", "estimate", "lower", "upper")


@dataclass(frozen=True)
class Curve:
    """A curve's values before `link`, with a row for the estimate and for each draw."""

    part: str
    x: Floats
    values: Floats
    link: Link
    linear: bool


def evaluate(
    draws: Draws, parts: tuple[str, ...], times: Any, lags: Any, settings: Mapping[str, Any]
) -> list[Curve]:
    """The curves of these parts for one imagined subject."""
    model, design = draws.model, draws.model.design
    if times is not None:
        check_range("time", times := design.table.to_times(times), design.table.times)
    if lags is not None:
        lags = as_numbers(pd.Series(np.atleast_1d(lags), name="lags")).to_numpy()
        if len(lags) == 0 or (lags < 0).any() or ("correlation" in parts and (lags == 0).any()):
            raise ModelError("lags must be positive: a lag is the later time minus the earlier.")
        check_range("lag", lags, design.lags)
    makers: dict[str, Callable[..., Curve]] = {"sd": _sd, "correlation": _correlation}
    curves = []
    for part in parts:
        x = lags if part in ("dependence", "correlation") else times
        if part in makers:
            curves.append(makers[part](draws, x, settings))
        elif part != "dependence" or design.has_lag_curve:
            curves.append(
                _regression(draws, part, model.profiles.grid(part) if x is None else x, settings)
            )
    return curves


def tabulate(
    draws: Draws,
    parts: tuple[str, ...],
    times: Any,
    lags: Any,
    at: Mapping[str, Any] | None,
    ci_prob: float,
    simultaneous: bool,
    contrast: tuple[str, Any, Any] | None = None,
) -> pd.DataFrame:
    """Curves with bands. With `contrast` = (column, first, second), first's less second's."""
    profiles = draws.model.profiles
    sides = [{}] if contrast is None else [{contrast[0]: value} for value in contrast[1:]]
    expanded = [profiles.expand({**at, **side} if at else side) for side in sides]
    choices, tables = expanded[0][0], []
    for each in zip(*(settings for _, settings in expanded), strict=True):
        for curve, *others in zip(
            *(evaluate(draws, parts, times, lags, s) for s in each), strict=True
        ):
            for other in others:
                values = curve.link.inverse(curve.values) - other.link.inverse(other.values)
                linear = curve.linear and curve.link is IDENTITY
                curve = replace(curve, values=values, link=IDENTITY, linear=linear)
            band = draws.summarise(
                curve.values, ci_prob, curve.link, linear=curve.linear, simultaneous=simultaneous
            )
            table = dict(zip(COLUMNS, [curve.part, curve.x, *band], strict=True))
            table |= {f"{name}_" if name in COLUMNS else name: each[0][name] for name in choices}
            tables.append(pd.DataFrame(table))
    result = pd.concat(tables, ignore_index=True)
    result.attrs = {"ci_prob": ci_prob, "held": profiles.held(expanded[0][1][0])}
    return result


def _regression(draws: Draws, part: str, x: Floats, settings: Mapping[str, Any]) -> Curve:
    model, design, time = draws.model, draws.model.design, draws.model.design.table.time
    times = x
    if part == "dependence":
        # Pairs begin at the first planned visit, unless the user fixes one of their ends.
        before = np.full(len(x), settings.get(earlier(time), model.reference.times[0]))
        before = settings[time] - x if time in settings else before
        times = np.concatenate([before + x, before])
    rows = model.profiles.frame(settings, times)
    if VISIT not in design.table.frame:
        rows[VISIT] = model.reference.number(times)
    if part == "dependence":
        rows = design.pair_frame(rows, np.arange(len(x)), np.arange(len(x)) + len(x))
        rows[design.parts[part].x] = x
        for name in set(settings) - set(design.table.frame):
            rows[name] = pd.Series(settings[name], rows.index, rows[name].dtype).array
    values = draws.stack[:, model.coefficients.slices[part]] @ design.parts[part].columns(rows)
    link = dict(zip(PARTS, (model.form.link, IDENTITY, model.decomposition.link), strict=True))[
        part
    ]
    if part == "dependence":
        low, high = model.decomposition.limits
        invalid = (link.inverse(values) <= low) | (link.inverse(values) >= high)
        check_valid(model, invalid, f"at lags up to {x[invalid.sum(axis=0).argmax()]:g}")
    return Curve(part, x, values, link, linear=True)


def _sd(draws: Draws, times: Floats | None, settings: Mapping[str, Any]) -> Curve:
    model = draws.model
    if times is None:
        # Between planned visits the curve would jump, each time that one more visit precedes it.
        times = model.profiles.grid("variance") if model.stands_alone else model.schedule
    targets = model.profiles.frame(settings, times)
    series = series_for(model.profiles, model.reference, targets, alone=model.stands_alone)
    variance = _last_rows(draws, series)[1] * variance_ratio(model.form.nu(draws.stack))[:, None]
    return Curve("sd", times, np.log(variance) / 2, LOG, linear=False)


def _correlation(draws: Draws, lags: Floats | None, settings: Mapping[str, Any]) -> Curve:
    """Between the first planned visit and a later time."""
    model, planned = draws.model, draws.model.schedule
    if model.decomposition.unstructured:
        planned = np.array(model.form.structure.schedule)
    times = planned[1:] if lags is None else planned[0] + lags
    series = series_for(model.profiles, Schedule(planned), model.profiles.frame(settings, times))
    first, variance = _last_rows(draws, series)
    values = np.arctanh((first / np.sqrt(variance)).clip(-1 + 1e-15, 1 - 1e-15))
    return Curve(
        "correlation", times - planned[0] if lags is None else lags, values, FISHER_Z, linear=False
    )


def _last_rows(draws: Draws, series: Any) -> tuple[Floats, Floats]:
    """For each series, the first entry of its factor's last row, and that row's sum of squares."""
    starts, first, squares = offsets(series.sizes)[:-1], [], []
    for _, _, rows in last_rows(draws, series.block()):
        first.append(rows[:, starts])
        squares.append(np.add.reduceat(rows**2, starts, axis=1))
    check_valid(draws.model, np.isnan(np.concatenate(squares)), "on the planned visits")
    return np.concatenate(first), np.concatenate(squares)
