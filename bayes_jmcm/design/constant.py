"""Visits at which the response does not vary, as a change from baseline does not at baseline."""

from collections.abc import Iterable

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, offsets, positions
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.design import Design

_ROWS = 20_000  # that are searched; what they show is then checked on all
_CHANCE = 1e-4  # that a rounded response agrees so often by luck


def constant_response(design: Design) -> str | None:
    """Where the response does not vary, with a way out, if it fails to at some visit."""
    if (where := _constant_visit(design.table, design.data.y, design.groups)) is None:
        return None
    return (
        f"{where}, so it has no variance there. If it is a change from baseline, leave out those "
        "rows, or model the measurement itself"
    )


def _constant_visit(table: Table, y: Floats, groups: Iterable[str]) -> str | None:
    """The first such visit, of all subjects or of a group."""
    some = slice(_ROWS)
    if (spread := np.ptp(y[some])) == 0:
        return None  # a placeholder for planning a study, which `fit` refuses
    values = np.round(y / spread, 10)
    times = np.unique(table.times[some], return_inverse=True)[1]
    for column in (None, *groups):
        group, cells = np.zeros(len(y), int), times
        if column is not None:
            group = table.frame[column].factorize()[0]
            cells = np.unique(group[some] * _ROWS + times, return_inverse=True)[1]
        row = _row_in_constant_cell(values[some], cells)
        if row is not None:
            rows = (table.times == table.times[row]) & (group == group[row])
            where = f"{table.time} = {label(table.axis.label_of(table.times[row]))}"
            where += f" and {column} = {label(table.frame[column].iloc[row])}" if column else ""
            if np.ptp(values[rows]) == 0:
                return f"the response is {y[row]:g} in all {rows.sum():,} rows with {where}"
    firsts = offsets(table.sizes)[:-1]
    if (values[firsts] == values[0]).all():
        is_later = np.minimum(positions(table.sizes)[some], 1)
        if _row_in_constant_cell(values[some], is_later) == 0:
            return f"the response is {y[0]:g} at every subject's first {table.time}"
    return None


def _row_in_constant_cell(values: Floats, cells: Ints) -> int | None:
    """The first row of a cell whose values agree more often than they could by chance.

    The `cells` are numbered from 0, with none left out.
    """
    counts = np.bincount(cells)
    example = np.empty(len(counts))
    example[cells] = values
    varies = np.bincount(cells, values != example[cells]) > 0
    if not (constant := ~varies & (counts > 1)).any():
        return None
    others = np.unique(values[~constant[cells]], return_counts=True)[1]
    agree = np.sum((others / others.sum()) ** 2) if len(others) else 1.0
    unlikely = constant & (len(counts) * agree ** (counts - 1.0) < _CHANCE)
    return int(unlikely[cells].argmax()) if unlikely.any() else None
