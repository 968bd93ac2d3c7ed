"""A model's regressions on one table, replayable on other visits."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, batches, offsets, pair_counts, pairs, positions
from bayes_jmcm.data.columns import first_bad, label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.formula import LAG, VISIT, Formula, earlier
from bayes_jmcm.design.gaps import Plan, Series, Unanswered
from bayes_jmcm.design.levels import misreadings
from bayes_jmcm.design.ragged import Grouping, Planned, Ragged, find_patterns
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.design.settings import Degrees, powers_of
from bayes_jmcm.design.sizes import check_width
from bayes_jmcm.design.terms import Terms
from bayes_jmcm.errors import DataError, ModelError, listing
from bayes_jmcm.limits import MAX_COEFFICIENTS

MAX_PAIRS = 50_000_000
SERIAL = ("variance", "dependence")  # the regressions that have rows for missed visits too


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
        same: Any = sibling is not None and sibling.response.formula == formulas["response"]
        if sibling and same and not context and VISIT not in formulas["response"].columns:
            response, y = sibling.response, sibling.data.y
        else:
            response, (y,) = _response(formulas["response"], frame, context)
        groups = {column: _groups(table, column) for column in dict.fromkeys(by.values())}
        parts, columns, constants = {}, {}, {}
        lender = sibling if not (context or plan or (sibling and sibling.plan)) else None
        for part in (name for name in formulas if name != "response"):
            formula, rows, x = formulas[part], frame, table.time
            group = None if part == "random" else by.get(part)  # its groups share their columns
            levels = [None] if group is None else groups[group]
            powers = powers_of(degrees, part, by, levels)
            if lender and part in lender.parts and lender.parts[part].is_of(formula, powers, group):
                parts[part], columns[part] = lender.parts[part], lender.data.columns[part]
                constants[part] = lender.constants[part]
                continue
            if part == "dependence":
                rows, x = _all_pairs(frame, table.sizes, table.time, formula, group), LAG
            added = sum(map(len, powers.values())) * (len(levels) if None in powers else 1)
            check_width(part, formula, rows, context, max_coefficients, len(levels), added)
            parts[part], columns[part] = Regression.learn(
                part, formula, rows, x, powers, group, levels, context
            )
            # Within a group the columns are orthogonal, so least squares needs no solve.
            found = columns[part]
            constants[part] = found.sum(axis=1) / np.einsum("kn,kn->k", found, found)
        del rows
        if not series.is_whole:
            columns = {part: values for part, values in columns.items() if part not in SERIAL}
        same = lender and _shaping(parts, by) == _shaping(lender.parts, lender.by)
        pattern = lender.data.pattern if lender and same else None
        data = _ragged(parts, by, groups, series, y, columns, pattern)
        for part in set(parts) - set(columns):
            if np.isnan(data.columns[part]).any():
                raise ModelError(
                    f"gaps='integrate' needs the {part} at the missed visits, but at some of them "
                    "no attended visit determines it. Use a curve in place of a factor there, or "
                    "a covariance such as 'un' that needs no plan."
                )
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
        part = self.parts["dependence"]
        return pair_frame(frame, later, before, self.table.time, part.terms.formula, part.by)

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
        y = np.zeros(len(series.attended)) if y is None else y
        return _ragged(self.parts, self.by, self.groups, series, y, {})


def check_sizes(table: Table, max_pairs: int, planned: Floats | None = None) -> None:
    """Refuse a table with no pair of visits, or with too many to hold, `planned` ones included."""
    sizes = table.sizes
    if sizes.max() == 1:
        raise DataError(
            f"No subject has two visits, so there is no dependence to model. Is {table.subject!r} "
            "the right subject column, and is the table long, with a row for each visit?"
        )
    if planned is not None:
        sizes = np.maximum(sizes, np.searchsorted(planned, table.times[offsets(sizes)[1:] - 1]))
    if (total := int(pair_counts(sizes).sum())) > max_pairs:
        doubt = "are these the right times and schedule" if planned is not None else ""
        raise DataError(
            f"The data have {total:,} pairs of visits, more than the limit of {max_pairs:,}. "
            f"Subject {table.ids[sizes.argmax()]} has {sizes.max():,} visits: "
            f"{doubt or f'is {table.subject!r} the right subject column'}? If so, raise max_pairs."
        )


def with_visits(frame: pd.DataFrame, sizes: Ints, table: Table) -> pd.DataFrame:
    """The frame with each visit's number, unless the data has a column of that name."""
    return frame if VISIT in table.frame else frame.assign(**{VISIT: positions(sizes) + 1.0})


def pair_frame(
    frame: pd.DataFrame, later: Ints, before: Ints, time: str, formula: Formula, by: str | None
) -> pd.DataFrame:
    """A row for each pair: the lag, and the columns that `formula` and `by` need."""
    times, needed = frame[time].to_numpy(), {*formula.variables.values(), by}
    columns = {LAG: times[later] - times[before]}
    for name in set(frame.columns) - {LAG}:
        for key, rows in ((name, later), (earlier(name), before)):
            if key in needed:
                columns[key] = frame[name].array.take(rows)
    return pd.DataFrame(columns, frame.index[later] if formula.variables else None, copy=False)


def _response(formula: Formula, frame: pd.DataFrame, context: Mapping[str, Any]) -> Any:
    if formula.factors:
        raise ModelError(f"The response {formula.text!r} must be numbers, not a factor.")
    response, values = Terms.learn(formula, frame, context)
    if len(values) != 1 or not formula.columns:
        raise ModelError(f"The response {formula.text!r} must be one column of numbers.")
    return response, values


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


def _ragged(
    parts: Mapping[str, Regression],
    by: Mapping[str, str],
    groups: Mapping[str, list[Any]],
    series: Series,
    y: Floats,
    known: Mapping[str, Floats],
    pattern: Ints | None = None,
) -> Ragged:
    """The arrays for some series, of whose columns those in `known` are made already."""
    time, frame, attended = parts["mean"].x, series.frame, series.attended_frame
    columns = dict(known)
    for part in (name for name in parts if name not in known):
        regression, rows = parts[part], frame if part in SERIAL else attended
        if part == "dependence":
            formula = regression.terms.formula
            rows = _all_pairs(frame, series.sizes, time, formula, regression.by)
        empty = np.empty((len(regression.names), 0))
        columns[part] = regression.columns(rows) if len(rows) else empty

    groupings, firsts = {}, offsets(series.sizes)[:-1]
    for block in (
        name for name in ("dependence", "random") if name == "random" or name not in parts
    ):
        groupings[block] = Grouping(np.zeros(len(firsts), np.int64), 1)
        if block in by:
            groupings[block] = _grouping(frame[by[block]].iloc[firsts], groups[by[block]])

    planned, whole = None, series.is_whole
    if not whole:
        slots = positions(series.sizes)[series.attended]
        planned = Planned(series.sizes, frame[time].to_numpy(), slots)
    if pattern is None:
        shared = _codes(frame, _shaping(parts, by))
        if not whole:
            rank = np.full(len(frame), -1)
            rank[series.attended] = positions(series.counts)
            shared = np.column_stack([shared, rank])
        pattern = find_patterns(shared, series.sizes)
    times = attended[time].to_numpy()
    return Ragged(y, times, series.counts, pattern, columns, groupings, planned)


def _shaping(parts: Mapping[str, Regression], by: Mapping[str, str]) -> set[str]:
    """The columns on which the covariance depends."""
    used = {name for part in parts if part != "mean" for name in parts[part].columns_used}
    return {parts["mean"].x, *used, *(by[part] for part in by if part != "mean")}


def _all_pairs(
    frame: pd.DataFrame, sizes: Ints, time: str, formula: Formula, by: str | None
) -> pd.DataFrame:
    """`pair_frame` for all subjects, some at a time, since the pairs' indices are large."""
    starts, found = offsets(sizes), []
    for some in batches(pair_counts(sizes), 1_000_000):
        later, before = (rows + starts[some[0]] for rows in pairs(sizes[some]))
        found.append(pair_frame(frame, later, before, time, formula, by))
    return found[0] if len(found) == 1 else pd.concat(found, ignore_index=not formula.variables)


def _grouping(values: pd.Series, levels: list[Any]) -> Grouping:
    codes = pd.Index(levels).get_indexer(list(values))
    if (codes < 0).any():
        raise DataError(
            f"{first_bad(values, codes < 0)}, a level that the model has not seen. It knows "
            f"{listing(map(label, levels))}."
        )
    return Grouping(codes.astype(np.int64), len(levels))


def _codes(frame: pd.DataFrame, names: Collection[str]) -> Floats:
    return np.column_stack(
        [
            frame[name].cat.codes if frame[name].dtype == "category" else frame[name]
            for name in sorted(names)
        ]
    ).astype(float, copy=False)
