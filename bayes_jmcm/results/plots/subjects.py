"""Figures of single subjects: their trajectories, and a forecast."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from bayes_jmcm.arrays import Floats, offsets
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.schedule import nearest_planned
from bayes_jmcm.design.scope import Scope
from bayes_jmcm.errors import ModelError
from bayes_jmcm.limits import check_grid, length_of
from bayes_jmcm.results import forecasts
from bayes_jmcm.results.draws import Draws
from bayes_jmcm.results.effects import visits_of
from bayes_jmcm.results.plots import bands, canvas
from bayes_jmcm.specification import Specification

_MOST = 300
_SHARES = (0.95, 0.8, 0.5)


def trajectories(
    model: Specification,
    subjects: Sequence[Any] | None,
    draws: Draws | None,
    at: Mapping[str, Any] | None = None,
) -> Figure:
    """See `Plots.plot_trajectories`. Without draws there is no fitted mean. `at` lists groups."""
    table, starts = model.table, offsets(model.table.sizes)
    if subjects is None:
        chosen = [slice(starts[i], starts[i + 1]) for i in canvas.thin(model.n_subjects, _MOST)]
    else:
        chosen = [table.visits_of(subject) for subject in np.atleast_1d(subjects)]
    points, sets = np.column_stack([table.times, model.design.data.y]), canvas.groups(model, at)
    alpha = float(np.clip(2.2 / np.sqrt(len(chosen)), 0.15, 0.9))
    with canvas.panels(1, height=4.2) as (figure, (axes,)):
        for which, (title, rows) in enumerate(sets):
            shade = canvas.colour(which) if len(sets) > 1 else canvas.GREY
            lines = [points[visits] for visits in chosen if rows[visits.start]]
            title = title if draws is None else ""
            axes.add_collection(
                LineCollection(
                    lines, colors=shade, alpha=alpha, linewidths=0.8, label=title or None
                )
            )
            lone = [line[0] for line in lines if len(line) == 1]
            x, y = np.reshape(lone, (-1, 2)).T
            axes.scatter(x, y, 5, shade, alpha=alpha)
        axes.autoscale()
        notes = (
            []
            if draws is None
            else ["Thick: the fitted mean.", *bands.draw([axes], {"": draws}, ("mean",), at=at)]
        )
        for line in axes.lines:
            line.set_linewidth(2.5)
        canvas.name_axes(axes, model, "mean")
        canvas.legend(axes, loc="upper left", bbox_to_anchor=(1, 1))
        canvas.caption(
            figure,
            f"A line for each of {len(chosen):,} subjects"
            + (f", out of {model.n_subjects:,}." if len(chosen) < model.n_subjects else "."),
            *notes,
        )
    return figure


def forecast(
    draws: Draws, subject: Any, times: Any, until: Any, history: Any, new_data: Any, scale: str
) -> Figure:
    """See `Plots.plot_forecast`."""
    model, design = draws.model, draws.model.design
    table, frame, y = visits_of(model, subject, history)
    seen, (scope, _) = frame[table.time].to_numpy(), next(model.scopes.split(frame))
    new_data, times = _asked(model, table, subject, new_data, times)
    if until is not None:
        known = seen <= table.to_times(until, "until")[0]
    elif times is not None:
        known = seen < times[0]
    else:
        known = np.arange(len(seen)) < (
            len(seen) if len(_planned(scope, seen)) else (len(seen) + 1) // 2
        )
    if not known.any():
        raise ModelError(f"Subject {subject} has no visit before the forecast starts.")
    if times is None:
        times = _planned(scope, seen[known]) if known.all() else seen[~known]
    if len(times) == 0:
        raise ModelError(f"No planned visit is left for subject {subject}. Give times=.")
    if new_data is None:
        new_data = frame.iloc[[known.sum() - 1] * len(times)].assign(
            **model.profiles.following(times)
        )
    new_data = new_data.assign(**{table.time: times, table.subject: subject})
    # With irregular data, the visits in the fan are themselves the plan.
    schedule = np.r_[seen[known], times] if scope.schedule.irregular else None
    fans = [forecasts.predict(draws, new_data, frame[known], schedule, p, scale) for p in _SHARES]
    y = forecasts.undo(design.response.formula)(y) if scale == "original" else y

    with canvas.panels(1, height=4.2) as (figure, (axes,)):
        shade, last = canvas.colour(0), known.sum() - 1
        x = np.r_[seen[last], times]
        for fan in fans:
            axes.fill_between(
                x,
                np.r_[y[last], fan["lower"]],
                np.r_[y[last], fan["upper"]],
                color=shade,
                alpha=0.18,
                linewidth=0,
            )
        axes.plot(seen[known], y[known], "o-", color="#222222", markersize=4, label="history")
        axes.plot(x, np.r_[y[last], fans[0]["estimate"]], color=shade, label="forecast")
        if not known.all():
            axes.plot(
                seen[~known], y[~known], "o", color="#222222", fillstyle="none", label="held out"
            )
        canvas.name_axes(axes, model, "mean")
        axes.set(ylabel=fans[0].attrs["scale"], title=f"{table.subject} {label(subject)}")
        canvas.legend(axes)
        canvas.caption(figure, "Shaded: 50%, 80% and 95% intervals for a new observation.")
    return figure


def filled_in(
    draws: Draws, subject: Any, times: Any, until: Any, history: Any, new_data: Any, scale: str
) -> Figure:
    """See `Plots.plot_forecast`, with `given="all"`."""
    model = draws.model
    table, frame, y = visits_of(model, subject, history)
    seen, (scope, _) = frame[table.time].to_numpy(), next(model.scopes.split(frame))
    new_data, times = _asked(model, table, subject, new_data, times)
    if until is not None:
        raise ModelError("With given='all' every visit counts as history, so leave out until=.")
    if times is None and not scope.schedule.irregular:
        planned = scope.schedule.times
        times = np.delete(planned, (slots := nearest_planned(planned, seen))[slots >= 0])
    if times is None or len(times) == 0:
        raise ModelError(f"Subject {subject} missed no planned visit. Give times= to fill in.")
    if new_data is None:
        latest = np.maximum(np.searchsorted(seen, times) - 1, 0)
        new_data = frame.iloc[latest].assign(**model.profiles.following(times))
    new_data = new_data.assign(**{table.time: times, table.subject: subject})
    bars = [forecasts.predict(draws, new_data, frame, None, p, scale, "all") for p in _SHARES]
    y = forecasts.undo(model.design.response.formula)(y) if scale == "original" else y

    with canvas.panels(1, height=4.2) as (figure, (axes,)):
        shade = canvas.colour(0)
        for bar in bars:
            axes.vlines(times, bar["lower"], bar["upper"], shade, alpha=0.22, linewidth=9)
        axes.plot(seen, y, "o", color="#222222", markersize=4, label="observed")
        axes.plot(times, bars[0]["estimate"], "D", color=shade, markersize=5, label="filled in")
        canvas.name_axes(axes, model, "mean")
        axes.set(ylabel=bars[0].attrs["scale"], title=f"{table.subject} {label(subject)}")
        canvas.legend(axes)
        canvas.caption(figure, "Bars: 50%, 80% and 95% intervals, given all the other visits.")
    return figure


def _asked(model: Specification, table: Table, subject: Any, new_data: Any, times: Any) -> Any:
    """The rows and the times that the user gave, either of which may be None, in order of time."""
    check_grid(length_of(times), None, None)
    if new_data is not None:
        rows = pd.DataFrame(new_data).assign(**{table.subject: subject})
        new_data = table.conform(rows, model.design.covariates, "new_data").sort_values(table.time)
        times = new_data[table.time]
    return new_data, None if times is None else np.unique(table.to_times(times))


def _planned(scope: Scope, seen: Floats) -> Floats:
    """The planned visits after the last of `seen`, within the data's times and lags."""
    planned = scope.schedule.times
    if scope.schedule.irregular:
        planned = seen[-1] + planned - planned[0]
    last = min(scope.times.max(), seen[0] + scope.lags.max())
    return planned[(planned > seen[-1]) & (planned <= last)]
