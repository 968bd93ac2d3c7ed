"""A model's regressions on one table, replayable on other visits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, pairs, positions
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.assembly import SERIAL, assemble, patterns, replayed, shaping_columns
from bayes_jmcm.design.formula import LAG, VISIT, Formula
from bayes_jmcm.design.gaps import Plan, Series, Unanswered
from bayes_jmcm.design.levels import misreadings
from bayes_jmcm.design.pairs import all_pairs, pair_frame
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.regression import Powers, Regression, Rows
from bayes_jmcm.design.settings import Degrees, powers_of
from bayes_jmcm.design.sizes import check_width
from bayes_jmcm.design.terms import Terms
from bayes_jmcm.errors import DataError, ModelError
from bayes_jmcm.limits import MAX_COEFFICIENTS


@dataclass(frozen=True)
class Design:
    """A table, its response, its regressions, and their columns on the table.

    Attributes
    ----------
    parts
        The mean and the variance; the dependence, if it is a regression over lag; and the random
        effects' columns and the noise, if there are any.
    by, groups
        The column of groups of each part that has one, and each such column's levels.
    constants
        For each regression, the working coefficients that are nearest to a curve of 1.
    plan
        The planned visits, if missed ones are integrated out.
    series
        The table's visits, with the missed ones among them.
    """

    table: Table
    response: Terms
    parts: dict[str, Regression]
    by: Mapping[str, str]
    groups: dict[str, list[Any]]
    constants: dict[str, Floats]
    plan: Plan | None
    series: Series
    data: Ragged

    @classmethod
    def build(
        cls,
        table: Table,
        formulas: Mapping[str, Formula],
        degrees: Degrees,
        by: Mapping[str, str],
        context: Mapping[str, Any],
        plan: Plan | None = None,
        series: Series | None = None,
        sibling: Self | None = None,
        max_coefficients: int = MAX_COEFFICIENTS,
    ) -> Self:
        """Learn a regression for each formula but the response, from the attended visits.

        A `sibling` on the same table lends its response and its regressions, where those are
        the same.
        """
        series = series or Series.whole(table.frame, table.sizes)
        if any(VISIT in formula.columns for formula in formulas.values()):
            series = replace(series, frame=with_visits(series.frame, series.sizes, table))
        frame = series.attended_frame
        if context or plan or (sibling and sibling.plan):
            sibling = None  # its functions or its missed visits may not be these
        if sibling and sibling.response.formula == formulas["response"]:
            response, y = sibling.response, sibling.data.y
        else:
            response, y = _response(formulas["response"], frame, context)
        groups = {column: _groups(table, column) for column in dict.fromkeys(by.values())}

        parts, rows, columns, constants = {}, {}, {}, {}
        for part in (name for name in formulas if name != "response"):
            formula = formulas[part]
            group = None if part == "random" else by.get(part)  # its groups share their columns
            levels = [None] if group is None else groups[group]
            powers = powers_of(degrees, part, by, levels)
            lent = sibling.parts.get(part) if sibling else None
            if sibling and lent and lent.is_of(formula, powers, group):
                parts[part], columns[part] = lent, sibling.data.columns[part]
                constants[part] = sibling.constants[part]
            else:
                parts[part], rows[part] = _learn(
                    part, formula, table, frame, powers, group, levels, context, max_coefficients
                )
                constants[part] = parts[part].constant(rows[part])

        times = table.times if series.is_whole else series.frame[table.time].to_numpy()
        shaping = shaping_columns(parts, by)
        if sibling and shaping == shaping_columns(sibling.parts, sibling.by):
            pattern = sibling.data.pattern
        else:
            pattern = patterns(series, times, shaping)
        # Backwards, so that the many lags are let go before the mean's columns take memory.
        for part in reversed([*rows]):
            if series.is_whole or part not in SERIAL:
                columns[part] = parts[part].working(rows.pop(part))
            else:
                del rows[part]
                columns[part] = _with_missed_visits(parts[part], series, times)
        columns = {part: columns[part] for part in parts}
        data = assemble(series, times, y, pattern, columns, by, groups)
        return cls(table, response, parts, by, groups, constants, plan, series, data)

    @property
    def has_lag_curve(self) -> bool:
        """Whether the dependence is a regression over pairs of visits."""
        return "dependence" in self.parts

    @property
    def pair_variables(self) -> list[str]:
        """What the dependence formula reads from a pair of visits."""
        if not self.has_lag_curve:
            return []
        return list(self.parts["dependence"].terms.formula.variables.values())

    @property
    def notes(self) -> list[str]:
        """What the user should be told of the table and of the regressions."""
        formulas = [part.terms.formula for part in self.parts.values()]
        own = (note for part in self.parts.values() for note in part.notes)
        return [*self.table.notes, *misreadings(formulas, self.table), *own]

    @cached_property
    def covariates(self) -> list[str]:
        """The data's columns that the regressions and their groups use, apart from time."""
        used = [name for part in self.parts.values() for name in part.columns_used]
        names = dict.fromkeys([*used, *self.groups])
        return [name for name in names if name != self.table.time and name in self.table.frame]

    def counts_visits(self, parts: Collection[str] | None = None) -> bool:
        """Whether any of these regressions, or any at all, uses the visit's own number."""
        chosen = (each for name, each in self.parts.items() if parts is None or name in parts)
        return VISIT not in self.table.frame and any(VISIT in each.columns_used for each in chosen)

    def in_each_group(self, part: str, names: list[str]) -> list[str]:
        """The names of parameters of which each of a part's groups has its own."""
        if (column := self.by.get(part)) is None:
            return names
        return [f"{column}[{label(g)}]:{name}" for g in self.groups[column] for name in names]

    def rows(self, part: str) -> pd.DataFrame:
        """The rows that one regression was learned on."""
        frame = self.series.attended_frame
        return self.pair_frame(frame, *pairs(self.table.sizes)) if part == "dependence" else frame

    def pair_frame(self, frame: pd.DataFrame, later: Ints, before: Ints) -> pd.DataFrame:
        """What the dependence regression reads, for the given pairs of rows."""
        part, times = self.parts["dependence"], frame[self.table.time].to_numpy()
        return pair_frame(frame, times, later, before, part.terms.formula, part.by)

    def replay(
        self,
        series: Series,
        y: Floats | None = None,
        unanswered: Unanswered | None = None,
        imagined: bool = False,
    ) -> Ragged:
        """The columns on other series, with any gaps that the model integrates out put in."""
        if self.plan is not None:
            series = self.plan.fill(series, unanswered, imagined)
        series = replace(series, frame=with_visits(series.frame, series.sizes, self.table))
        y = np.zeros(series.counts.sum()) if y is None else y
        times = series.frame[self.table.time].to_numpy()
        columns = {name: replayed(part, series, times) for name, part in self.parts.items()}
        pattern = patterns(series, times, shaping_columns(self.parts, self.by))
        return assemble(series, times, y, pattern, columns, self.by, self.groups)


def with_visits(frame: pd.DataFrame, sizes: Ints, table: Table) -> pd.DataFrame:
    """The frame with each visit's number, unless the data has a column of that name."""
    return frame if VISIT in table.frame else frame.assign(**{VISIT: positions(sizes) + 1.0})


def _response(
    formula: Formula, frame: pd.DataFrame, context: Mapping[str, Any]
) -> tuple[Terms, Floats]:
    if formula.factors:
        raise ModelError(f"The response {formula.text!r} must be numbers, not a factor.")
    response, values = Terms.learn(formula, frame, context)
    if len(values) != 1 or not formula.columns:
        raise ModelError(f"The response {formula.text!r} must be one column of numbers.")
    return response, values[0]


def _learn(
    part: str,
    formula: Formula,
    table: Table,
    frame: pd.DataFrame,
    powers: Powers,
    by: str | None,
    levels: list[Any],
    context: Mapping[str, Any],
    max_coefficients: int,
) -> tuple[Regression, Rows]:
    """One part's regression, on the attended visits in `frame` or on their pairs."""
    x_name, x = table.time, table.times
    if part == "dependence":
        frame = all_pairs(frame, table.times, table.sizes, formula, by)
        x_name, x = LAG, frame[LAG].to_numpy()
    added = sum(map(len, powers.values())) * (len(levels) if None in powers else 1)
    check_width(part, formula, frame, context, max_coefficients, len(levels), added)
    return Regression.learn(part, formula, frame, x_name, x, powers, by, levels, context)


def _with_missed_visits(regression: Regression, series: Series, times: Floats) -> Floats:
    columns = replayed(regression, series, times)
    if np.isnan(columns[0]).any():  # a row that cannot be estimated is NaN throughout
        raise ModelError(
            f"gaps='integrate' needs the {regression.part} at the missed visits, but at some of "
            "them no attended visit determines it. Use a curve in place of a factor there, or "
            "a covariance such as 'un' that needs no plan."
        )
    return columns


def _groups(table: Table, by: str) -> list[Any]:
    codes, levels = pd.factorize(table.frame[by], sort=True)
    changes = np.flatnonzero((np.diff(codes) != 0) & (positions(table.sizes)[1:] > 0))
    if len(changes):
        raise DataError(
            f"by= needs groups of subjects, but {by!r} changes within subject "
            f"{table.frame[table.subject].iloc[changes[0]]} (row "
            f"{table.frame.index[changes[0] + 1]}). Put it in a formula instead."
        )
    return levels.tolist()
