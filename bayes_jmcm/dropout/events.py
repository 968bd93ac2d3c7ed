"""Reading what the user assumes: each subject's strategy and where it starts, and any shifts."""

from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints
from bayes_jmcm.data.columns import as_frame, find_column, is_blank, label, match_column
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.dropout.strategies import REFERENCE_BASED, strategy_named
from bayes_jmcm.errors import DataError, DataWarning, ModelError, listing, warn


@dataclass(frozen=True)
class Events:
    """Each subject's strategy, and the position among its rows from which that holds."""

    strategy: np.ndarray
    start: Ints
    listed: int = 0  # how many subjects a table names

    @classmethod
    def of(cls, grid: Grid, strategy: str, table: Any = None) -> Self:
        """`strategy` after each subject's last response, except where a `table` says otherwise."""
        strategies, start = np.full(len(grid.ids), strategy, object), grid.left_at.copy()
        listed = 0
        if table is not None and not (hasattr(table, "columns") and len(table) == 0):
            table = as_frame(table, "events")
            subjects, listed = _subjects(grid, table), len(table)
            start[subjects] = grid.position[grid.cells[subjects, _visits(grid, table)]]
            if (column := match_column("strategy", table)) is not None:
                given = ~is_blank(table[column])
                strategies[subjects[given]] = [strategy_named(s) for s in table[column][given]]
            elif len(table.columns) > 2:
                warn(
                    f"events has no column 'strategy', so all its subjects get the same one. Its "
                    f"columns are {listing(table.columns)}.",
                    DataWarning,
                )
        events = cls(strategies, start, listed)
        if events.need_reference and grid.arms.reference is None:
            raise ModelError(
                "A reference-based strategy needs arm=, the column of arms, and reference=, the "
                "arm that those who leave are taken to follow."
            )
        return events

    @property
    def need_reference(self) -> bool:
        """Whether any subject follows the reference arm."""
        return not set(self.strategy).isdisjoint(REFERENCE_BASED)

    def left_out(self, grid: Grid) -> Ints:
        """The data's rows with a response that its own arm's model does not describe."""
        after = grid.position >= self.start[grid.subject]
        rows = grid.source[grid.observed & after & (self.strategy != "mar")[grid.subject]]
        return np.intersect1d(rows, grid.model.table.rows)


def read_delta(grid: Grid, delta: Any) -> Floats:
    """The shift of each missing response. `impute` documents the forms of `delta`."""
    arms, missing = grid.arms, ~grid.observed
    delta = delta.to_dict() if isinstance(delta, pd.Series) else delta
    if arms.column is None or not isinstance(delta, Mapping) or _names_visits(grid, delta):
        return _by_visit(grid, delta)[grid.number[missing]]
    shifts = np.zeros((len(arms.names), len(grid.planned)))
    for name, own in delta.items():
        shifts[arms.find(name)] = _by_visit(grid, own)
    return shifts[arms.of_subject[grid.subject[missing]], grid.number[missing]]


def _names_visits(grid: Grid, delta: Mapping[Any, Any]) -> bool:
    """Whether the keys are visits, and not all of them arms."""
    keys = set(map(label, delta))
    visits = set(map(label, [*grid.visits, *grid.planned]))
    return keys <= visits and not keys <= set(grid.arms.names)


def _by_visit(grid: Grid, delta: Any) -> Floats:
    shifts = np.zeros(len(grid.planned))
    delta = delta.to_dict() if isinstance(delta, pd.Series) else delta
    if isinstance(delta, Mapping):
        where = (
            "in delta" if grid.arms.column else "in delta, whose keys can be arms only with arm="
        )
        for visit, value in delta.items():
            shifts[grid.find_visit(visit, where)] = _number(value)
    elif isinstance(delta, list | tuple) or (isinstance(delta, np.ndarray) and delta.ndim):
        if len(delta) != len(shifts):
            raise ModelError(
                f"A list in delta needs a shift for each of the {len(shifts)} planned visits "
                f"({listing(map(label, grid.visits))}), not {len(delta)}."
            )
        shifts[:] = [_number(value) for value in delta]
    else:
        shifts[:] = _number(delta)
    return shifts


def _number(value: Any) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not np.isfinite(float(value)):
        shown = f"a {type(value).__name__}" if np.ndim(value) else repr(value)
        raise ModelError(
            f"A shift in delta must be a finite number, not {shown}. Give one for all, or a dict "
            "such as {'drug': 2} or {'drug': {4: 1, 8: 2}}."
        )
    return float(value)


def _subjects(grid: Grid, table: pd.DataFrame) -> Ints:
    name = match_column(grid.model.subject, table) or match_column("subject", table)
    name = name or find_column(grid.model.subject, table, "the subject, in events")
    labels = pd.Index([label(subject) for subject in table[name]])
    subjects = grid.ids.get_indexer(labels)
    if (subjects < 0).any():
        raise DataError(
            f"events names subjects that the data lack: {listing(labels[subjects < 0])}. The data "
            f"have {listing(grid.ids, 3)}."
        )
    if labels.has_duplicates:
        raise DataError(
            f"Subject {labels[labels.duplicated()][0]} has more than one row in events. Keep that "
            "of the first event that changes what is assumed."
        )
    return subjects


def _visits(grid: Grid, table: pd.DataFrame) -> Ints:
    """The events' visits, from the time column, or from another that names the visits."""
    model = grid.model
    if (name := match_column(model.time, table)) is None:
        for own in model.data:
            name, names = match_column(own, table), _visit_names(grid, own)
            if name is not None and names is not None:
                return _named_visits(table[name], names)
        name = match_column("time", table) or match_column("visit", table)
    name = name or find_column(model.time, table, "the first visit affected, in events")
    where = f"in the column {name!r} of events"
    numbers = {visit: grid.find_visit(visit, where) for visit in table[name].unique()}
    return np.array([numbers[visit] for visit in table[name]])


def _visit_names(grid: Grid, column: str) -> pd.Index | None:
    """A column's value at each planned visit, if it has one of its own at each."""
    rows = grid.alike(column, "visit")
    if rows is None or (rows[grid.cells[0]] < 0).any():
        return None
    names = pd.Index(map(label, grid.model.data[column].iloc[rows[grid.cells[0]]]))
    return names if names.is_unique else None


def _named_visits(values: pd.Series, names: pd.Index) -> Ints:
    numbers = names.get_indexer(pd.Index(map(label, values)))
    if (numbers < 0).any():
        raise DataError(
            f"There is no planned visit {label(values[numbers < 0].iloc[0])!r} (in the column "
            f"{values.name!r} of events). They are {listing(names, 20)}."
        )
    return numbers
