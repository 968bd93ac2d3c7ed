"""Imagined subjects: the covariates at which a curve or a covariance is evaluated."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_numbers, as_series, find_column, label, plain
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.formula import LAG, VISIT, earlier
from bayes_jmcm.design.visit_columns import VisitColumn
from bayes_jmcm.errors import DataError, ModelError

GRID = 100  # the points of a curve, unless the user gives others


@dataclass(frozen=True)
class Profiles:
    """What a covariate is taken to be when the user does not say.

    Attributes
    ----------
    typical
        A number's mean, and a factor's first level.
    followers
        Columns that are functions of time, such as time squared, by distinct time. They move
        with time rather than stay at their mean.
    visit_columns
        Columns that keep step with time without being a function of it, as the planned visit does
        when time is the actual day. They move with time too.
    discrete
        The variables that enter some regression as factors.
    """

    design: Design
    typical: dict[str, Any]
    followers: pd.DataFrame
    discrete: frozenset[str]
    visit_columns: dict[str, VisitColumn]

    @classmethod
    def of(cls, design: Design) -> Self:
        """Read them from a design's data."""
        table, frame = design.table, design.table.frame
        discrete = {name for part in design.parts.values() for name in part.terms.discrete}
        discrete |= set(design.groups)
        discrete |= {name for name in frame if frame[name].dtype != float}
        discrete |= {name for name in frame if earlier(name) in discrete}
        by_time = frame.reset_index(drop=True).groupby(table.time)
        # Where times hardly repeat, every column is a function of time by accident.
        repeats = by_time.ngroups <= 0.75 * len(frame)
        follows = [
            name for name in design.covariates if repeats and by_time[name].nunique().max() == 1
        ]
        visit_columns = {
            name: found
            for name in design.covariates
            if name not in follows and (found := VisitColumn.find(table, name, name in discrete))
        }
        typical = {
            name: frame[name].sort_values().iloc[0] if name in discrete else frame[name].mean()
            for name in design.covariates
            if name not in (*follows, *visit_columns)
        }
        return cls(design, typical, by_time[follows].first(), frozenset(discrete), visit_columns)

    def expand(
        self, at: Mapping[str, Any] | None
    ) -> tuple[dict[str, list[Any]], list[dict[str, Any]]]:
        """The columns that get a curve for each value, and the settings of each curve.

        Those are the columns for which `at` gives a list, and the groups that it leaves unset.
        """
        if not isinstance(at, Mapping | None):
            raise ModelError(f"at must be a dict such as {{'group': 'A'}}, not {at!r}.")
        design, table = self.design, self.design.table
        pair_names = [name for name in design.pair_variables if name != LAG]
        settable = dict.fromkeys([*design.covariates, table.time, *pair_names])
        choices = dict(design.groups)
        fixed = {}
        for key, value in (at or {}).items():
            name = find_column(key, settable, "in at=, among those that the model uses")
            values = self._checked(name, as_series(value, name))
            if np.ndim(value):
                choices[name] = list(dict.fromkeys(values))
            else:
                fixed[name] = values[0]
                choices.pop(name, None)
        return choices, [
            fixed | dict(zip(choices, each, strict=True)) for each in product(*choices.values())
        ]

    def fixed(self, settings: Mapping[str, Any], varied: Collection[str]) -> dict[str, Any]:
        """What is the same on every curve, whether the user set it or left it typical."""
        values = self.typical | dict(settings)
        return {name: value for name, value in values.items() if name not in varied}

    def in_words(self, values: Mapping[str, Any]) -> str:
        """Covariates' values for a caption."""
        return ", ".join(
            f"{name} = {value:.4g}"
            if isinstance(value, float) and name not in self.discrete
            else f"{name} = {label(value)}"
            for name, value in values.items()
        )

    def start_of_pairs(self, settings: Mapping[str, Any]) -> str | None:
        """The name of a pair's earlier time, if the dependence varies with it and it is unset."""
        time = self.design.table.time
        moving = {time, VISIT, *self.followers, *self.visit_columns} - set(self.typical)
        moving |= {earlier(name) for name in moving}
        unset = {time, earlier(time)}.isdisjoint(settings)
        matters = moving.intersection(self.design.pair_variables).difference(settings)
        return earlier(time) if unset and matters else None

    def frame(self, settings: Mapping[str, Any], times: Floats) -> pd.DataFrame:
        """One imagined subject's rows at these times."""
        known, time = self.design.table.frame, self.design.table.time
        columns = self.following(times) | {time: times}
        for name, value in (self.typical | dict(settings)).items():
            if name in known and name != time:
                columns[name] = pd.Series([value] * len(times), dtype=known[name].dtype).array
        return pd.DataFrame(columns)

    def following(self, times: Floats) -> dict[str, Any]:
        """The columns that follow time, at these times: interpolated, or the nearest level."""
        known = self.followers.index.to_numpy()
        columns = {name: column.at(times) for name, column in self.visit_columns.items()}
        right = np.searchsorted(known, times).clip(1, len(known) - 1)
        share = (times - known[right - 1]) / (known[right] - known[right - 1])
        for name, values in self.followers.items():
            if name in self.discrete:
                columns[str(name)] = values.array.take(right - (share < 0.5))
            else:
                numbers = values.to_numpy()
                columns[str(name)] = (1 - share) * numbers[right - 1] + share * numbers[right]
        return columns

    def grid(self, part: str, values: Floats) -> Floats:
        """Even steps over observed times or lags, or just those if the curve has no others."""
        design, regression = self.design, self.design.parts[part]
        moving = {regression.x, design.table.time, VISIT, *self.followers}
        moving |= {earlier(name) for name in moving}
        if moving & regression.terms.discrete or (self.discrete & set(self.followers)):
            return values[
                np.unique((values / (np.abs(values).max() or 1)).round(12), return_index=True)[1]
            ]
        return np.unique(np.linspace(values.min(), values.max(), GRID))

    def _checked(self, name: str, values: pd.Series) -> list[Any]:
        table = self.design.table
        if len(values) == 0 or values.isna().any():
            raise DataError(f"at= gives no value, or a missing one, for {name!r}.")
        source = next((column for column in table.frame if name == earlier(column)), name)
        if source == table.time:
            return table.to_times(values, name).tolist()
        if source not in table.frame:
            return as_numbers(values).tolist()
        return table.like(source, plain(values)).tolist()
