"""The reference grid, on which a marginal mean is an average of the mean's predictor."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import find_column, label
from bayes_jmcm.design.cells import crossed
from bayes_jmcm.design.formula import VISIT
from bayes_jmcm.design.schedule import shared_times
from bayes_jmcm.errors import ModelError, check_choice, listing
from bayes_jmcm.limits import check_grid, check_limit
from bayes_jmcm.results.cautions import check_range
from bayes_jmcm.specification import Specification

_MOST_LEVELS = 30  # a column of numbers with more values needs at= to serve as a factor
_MOST_MEANS, _MOST_POINTS, _BATCH = 2_000, 5_000_000, 10_000


@dataclass(frozen=True)
class Grid:
    """The marginal means of some factors, as combinations of the mean's working coefficients.

    Attributes
    ----------
    keys
        The factors' levels, with a row for each mean.
    rows, departures
        Each mean's combination, and how far it is from being estimable: see `Regression.extended`.
    held
        What was done with the other covariates, in words.
    """

    keys: pd.DataFrame
    rows: Floats
    departures: Floats
    held: str

    @classmethod
    def of(
        cls, model: Specification, factors: Any, at: Mapping[str, Any] | None, weights: str
    ) -> Self:
        """The means at each combination of the levels of `factors`, the last changing fastest."""
        check_choice("weights", weights, ("equal", "proportional"))
        axes = _Axes(model, factors, at)
        points, shares = axes.points(weights == "proportional")
        cell, keys = _cells(points, axes.asked)
        what = f"These factors make {len(keys):,} means"
        check_limit(len(keys), _MOST_MEANS, None, what, "Is one of them an id, or a measurement?")
        shares = shares / np.bincount(cell, shares)[cell]
        mean, rows, departures = model.design.parts["mean"], [], []
        for first in range(0, len(points), _BATCH):
            some = slice(first, first + _BATCH)
            average = (cell[some, None] == np.arange(len(keys))) * shares[some, None]
            columns, away = mean.extended(points.iloc[some])
            rows.append(columns @ average)
            departures.append(away @ average)
        keys = keys.apply(lambda values: _as_shown(model, values))
        return cls(keys, np.sum(rows, axis=0).T, np.sum(departures, axis=0).T, axes.held(weights))


class _Axes:
    """The values that each of the mean's covariates takes on the grid.

    Time and the columns that follow it, such as a visit's label, move together as one axis.
    """

    def __init__(self, model: Specification, factors: Any, at: Mapping[str, Any] | None) -> None:
        self.model, self.mean = model, model.design.parts["mean"]
        self.data, time = model.design.rows("mean"), model.time
        has_powers = any(basis.powers for basis in self.mean.bases.values())
        self.used = list(dict.fromkeys(self.mean.columns_used + ([time] if has_powers else [])))
        self.counted = model.design.counts_visits(["mean"])
        self.of_time = [time, *model.profiles.followers, *([VISIT] if self.counted else [])]
        self.in_step = list(model.profiles.visit_columns)

        known = dict.fromkeys([*self.used, *self.of_time, *self.in_step])
        names = factors if pd.api.types.is_list_like(factors) else [factors]
        self.asked = [find_column(n, known, "among those that the mean depends on") for n in names]
        if len(set(self.asked)) < len(self.asked):
            raise ModelError(f"Name each column once, not {listing(self.asked)}.")
        check_grid(1, at, None)
        choices, (first, *_) = model.profiles.expand(at)
        given = [find_column(name, first, "in at=") for name in at or {}]
        self.at = {name: choices.get(name, [first[name]]) for name in given if name in known}

        wanted = {*self.used, *self.asked, *self.at}
        self.timed = [name for name in self.of_time if name in wanted]
        if time in (chosen := {*self.asked, *self.at}):
            # Where time is the actual day, a day that is asked for brings its usual visit.
            self.timed += [name for name in self.in_step if name in wanted - chosen]
        if len(self.timed) == 1 and self.timed != [time]:
            self.timed = []  # a follower on its own is a covariate like any other
        self.tables = [self._times(), *(self._values(n) for n in self.used if n not in self.timed)]
        self.tables += [self._values(n) for n in self.asked if n not in [*self.used, *self.timed]]

    def is_factor(self, name: str) -> bool:
        """Whether the mean takes a column's values as levels."""
        declared = (*self.mean.terms.formula.factors, self.mean.by)
        return name in self.used and (self.data[name].dtype != float or name in declared)

    @property
    def averaged(self) -> list[str]:
        """The factors that the means are averaged over."""
        settled = [*self.asked, *(self.timed if set(self.timed) & set(self.asked) else ())]
        return [name for name in self.used if self.is_factor(name) and name not in settled]

    def points(self, proportional: bool) -> tuple[pd.DataFrame, Floats]:
        """The grid's points, and their weights."""
        tables, averaged = self.tables, self.averaged
        if proportional and averaged:
            # Only the combinations that occur have weight, so the others need not be made.
            seen = self.data[averaged].reset_index(drop=True).value_counts()
            seen = seen[seen > 0]
            together = seen.index.to_frame(index=False).assign(**{"": seen.to_numpy()})
            for table in (table for table in tables if set(table) & set(averaged)):
                together = together.merge(table)
            if together.empty:
                raise ModelError("No row has the levels that at= gives, so they have no weight.")
            tables = [*(table for table in tables if not set(table) & set(averaged)), together]
        if (count := prod(map(len, tables))) > _MOST_POINTS:
            raise ModelError(
                f"The levels of {listing(averaged)} make {count:,} points to average over. Fix "
                "some with at=, or use weights='proportional'."
            )
        points = crossed(tables)
        return points, points.pop("").to_numpy(float) if "" in points else np.ones(count)

    def held(self, weights: str) -> str:
        """The values and the averages behind the means, in words."""
        values = {name: table[name].unique() for table in self.tables for name in table}
        rest = [name for name in self.used if name not in self.asked]
        fixed = [f"{n} = {_rounded(values[n][0])}" for n in rest if len(values[n]) == 1]
        moving = self.timed if set(self.timed) & set(self.asked) else ()
        over = [name for name in rest if len(values[name]) > 1 and name not in moving]
        words = [f"at {', '.join(fixed)}"] if fixed else []
        words += [f"averaged over {', '.join(over)} with {weights} weights"] if over else []
        return "; ".join(words)

    def _values(self, name: str) -> pd.DataFrame:
        column = self.data[name]
        if name in self.at:
            return pd.DataFrame({name: pd.Series(self.at[name], dtype=column.dtype)})
        if not (self.is_factor(name) or name in self.asked):
            return pd.DataFrame({name: [column.mean()]})
        levels = column.drop_duplicates().sort_values()
        if name in (*self.of_time, *self.in_step):
            levels = levels.iloc[np.argsort(usual_times(self.model, name, levels))]
        if not self.is_factor(name) and len(levels) > _MOST_LEVELS:
            raise ModelError(
                f"{name} has {len(levels):,} distinct numbers. Say at which the means are wanted, "
                f"as in at={{{name!r}: [{_rounded(levels.min())}, {_rounded(levels.max())}]}}."
            )
        return levels.to_frame()

    def _times(self) -> pd.DataFrame:
        model, table, time = self.model, self.model.table, self.model.time
        seen = np.unique(table.times)
        by_level = [
            name for name in self.timed if self.is_factor(name) and name not in self.in_step
        ]
        if time in self.at:
            times = np.array(self.at[time])
            if by_level and not np.isin(times, seen).all():
                raise ModelError(
                    f"The mean has {by_level[0]} as a factor, so it exists only where {time} is "
                    f"{listing(map(label, seen), 12)}."
                )
            check_range("time", times, seen)
        elif by_level or set(self.timed) & {*self.asked, *self.at} - {time}:
            times = seen
        elif time in self.asked:
            shared = shared_times(table.times, table.sizes)
            times = model.schedule if shared is None else shared
        else:
            times = np.array([table.times.mean()])
        axis = pd.DataFrame(model.profiles.following(times) | {time: times})
        if self.counted:
            axis[VISIT] = model.scopes.whole.schedule.number(times)
        for name in set(self.timed) & set(self.at) - {time}:
            if absent := set(self.at[name]) - set(axis[name]):
                raise ModelError(
                    f"{name} follows {time}, and is {listing(map(label, axis[name].unique()))} at "
                    f"these times, never {label(absent.pop())}. Set {time} alone in at=."
                )
            axis = axis[axis[name].isin(self.at[name])]
        axis = axis[list(dict.fromkeys([*self.timed, time]))]
        return axis.drop_duplicates(self.timed) if self.timed else axis


def visit_column(model: Specification) -> str:
    """The column of visits: time, unless that is the actual day and the mean has a visit factor."""
    factors = model.design.parts["mean"].terms.discrete
    return next((name for name in model.profiles.visit_columns if name in factors), model.time)


def usual_times(model: Specification, name: str, levels: pd.Series) -> Floats:
    """The time of each of these visits, which are levels of time or of a column that follows it."""
    if name == model.time:
        return model.table.to_times(levels)
    known = model.design.rows("mean")[name].map(label).to_numpy()
    return pd.Series(model.table.times).groupby(known).median()[levels.map(label)].to_numpy()


def _cells(points: pd.DataFrame, asked: Sequence[str]) -> tuple[Any, pd.DataFrame]:
    """Which mean each point belongs to, and the means' levels."""
    codes = np.array([pd.factorize(points[name])[0] for name in asked] or [np.zeros(len(points))])
    _, first, cell = np.unique(codes, axis=1, return_index=True, return_inverse=True)
    return cell, points[list(asked)].iloc[first].reset_index(drop=True)


def _as_shown(model: Specification, values: pd.Series) -> pd.Series:
    """Levels as the user wrote them: plain text, labels of visits, and whole numbers as such."""
    if values.name == model.time:
        values = values.map(model.table.axis.label_of)
    if values.dtype == "category":
        return values.astype(values.cat.categories.dtype)
    return values.astype(np.int64) if values.dtype == float and not (values % 1).any() else values


def _rounded(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) and value % 1 else label(value)
