"""The three regressions on one table, replayable on other visits."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, pair_counts, pairs, positions
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.formula import LAG, VISIT, Formula, earlier
from bayes_jmcm.design.ragged import Ragged, find_patterns
from bayes_jmcm.design.regression import Regression
from bayes_jmcm.design.settings import PARTS, Degrees, powers_of
from bayes_jmcm.design.terms import Terms
from bayes_jmcm.errors import DataError, ModelError

MAX_PAIRS = 50_000_000


@dataclass(frozen=True)
class Design:
    """A table, its response, its three regressions, and their columns on the table."""

    table: Table
    response: Terms
    parts: dict[str, Regression]
    data: Ragged

    @classmethod
    def build(
        cls,
        table: Table,
        formulas: Mapping[str, Formula],
        degrees: Degrees,
        by: Mapping[str, str],
        context: Mapping[str, Any],
        own: Sequence[str] | None,
        sibling: Self | None = None,
    ) -> Self:
        """Learn the regressions.

        `own` names parameters that replace the regression over lag. A `sibling` on the same table
        lends its response, if that is the same.
        """
        counts = any(VISIT in formula.columns for formula in formulas.values())
        frame = with_visits(table.frame, table.sizes, table) if counts else table.frame
        if sibling and sibling.response.formula == formulas["response"] and not context:
            response, y = sibling.response, sibling.data.y
        else:
            response, (y,) = _response(formulas["response"], frame, context)
        parts, columns = {}, {}
        for part in PARTS:
            formula, group = formulas[part], by.get(part)
            levels = [None] if group is None else _groups(table, group)
            powers = powers_of(degrees, part, by, levels)
            if part == "dependence" and own is not None:
                if formula.code != "1" or any(powers.values()):
                    raise ModelError(
                        "This decomposition has parameters of its own in place of a regression "
                        "over lag. Leave dependence at '1' and its degree at 0; by= still works."
                    )
                parts[part] = Regression.of_parameters(formula, own, group, levels)
                continue
            rows, x = frame, table.time
            if part == "dependence":
                rows, x = pair_frame(frame, *pairs(table.sizes), table.time, formula, group), LAG
            parts[part], columns[part] = Regression.learn(
                part, formula, rows, x, powers, group, levels, context
            )
        return cls(table, response, parts, _ragged(parts, frame, table.sizes, y, columns))

    @property
    def has_lag_curve(self) -> bool:
        """Whether the dependence is a regression over pairs of visits."""
        return self.parts["dependence"].x == LAG

    @property
    def groups(self) -> dict[str, list[Any]]:
        """The levels of each column whose groups have coefficients of their own."""
        return {part.by: list(part.bases) for part in self.parts.values() if part.by}

    @property
    def pair_variables(self) -> list[str]:
        """What the dependence formula reads from a pair of visits."""
        return list(self.parts["dependence"].terms.formula.variables.values())

    @cached_property
    def covariates(self) -> list[str]:
        """The data's columns that the regressions use, apart from time."""
        used = dict.fromkeys(name for part in self.parts.values() for name in part.columns_used)
        return [name for name in used if name != self.table.time and name in self.table.frame]

    def rows(self, part: str) -> pd.DataFrame:
        """The rows that one regression was learned on."""
        frame = with_visits(self.table.frame, self.table.sizes, self.table)
        return self.pair_frame(frame, *pairs(self.table.sizes)) if part == "dependence" else frame

    def pair_frame(self, frame: pd.DataFrame, later: Ints, before: Ints) -> pd.DataFrame:
        """What the dependence regression reads, for the given pairs of rows."""
        part = self.parts["dependence"]
        return pair_frame(frame, later, before, self.table.time, part.terms.formula, part.by)

    def replay(self, frame: pd.DataFrame, sizes: Ints, y: Floats | None = None) -> Ragged:
        """The columns on other series of visits, given subject by subject in order of time."""
        frame = with_visits(frame, sizes, self.table)
        columns = {part: self.parts[part].columns(frame) for part in PARTS[:2]}
        if self.has_lag_curve:
            rows = self.pair_frame(frame, *pairs(sizes))
            part = self.parts["dependence"]
            columns["dependence"] = (
                part.columns(rows) if len(rows) else np.empty((len(part.names), 0))
            )
        return _ragged(self.parts, frame, sizes, np.zeros(len(frame)) if y is None else y, columns)


def check_sizes(table: Table, max_pairs: int) -> None:
    """Refuse a table with no pair of visits, or with too many to hold."""
    total = int(pair_counts(table.sizes).sum())
    if total == 0:
        raise DataError(
            f"No subject has two visits, so there is no dependence to model. Is {table.subject!r} "
            "the right subject column, and is the table long, with a row for each visit?"
        )
    if total > max_pairs:
        raise DataError(
            f"The data have {total:,} pairs of visits, more than the limit of {max_pairs:,}. "
            f"Subject {table.ids[table.sizes.argmax()]} has {table.sizes.max():,} visits: is "
            f"{table.subject!r} the right subject column? If it is, raise max_pairs."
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
    frame: pd.DataFrame,
    sizes: Ints,
    y: Floats,
    columns: Mapping[str, Floats],
) -> Ragged:
    time, part = parts["mean"].x, parts["dependence"]
    if "dependence" in columns:
        dependence, count = columns["dependence"], pair_counts(sizes)
        first = offsets(count)[:-1]
    else:
        dependence = np.eye(len(part.names))
        count = np.full(len(sizes), len(part.terms.names))
        groups = frame[part.by].iloc[offsets(sizes)[:-1]] if part.by else [None] * len(sizes)
        first = count * pd.Index(list(part.bases)).get_indexer(list(groups))
    shared = _codes(frame, {time, *parts["variance"].columns_used, *part.columns_used})
    pattern = find_patterns(shared, sizes)
    times = frame[time].to_numpy()
    return Ragged(
        y, times, sizes, pattern, columns["mean"], columns["variance"], dependence, first, count
    )


def _codes(frame: pd.DataFrame, names: Collection[str]) -> Floats:
    return np.column_stack(
        [
            frame[name].cat.codes if frame[name].dtype == "category" else frame[name]
            for name in sorted(names)
        ]
    ).astype(float)
