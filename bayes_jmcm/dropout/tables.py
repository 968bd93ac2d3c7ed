"""Completed tables, in the columns, the types and the scale of the user's own."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats
from bayes_jmcm.data.columns import as_numbers
from bayes_jmcm.data.times import TimeAxis
from bayes_jmcm.dropout.grid import Grid
from bayes_jmcm.errors import DataError, DataWarning, JmcmError, ModelError, warn
from bayes_jmcm.results.forecasts import undo

_INVERSES: tuple[Callable[[Floats], Floats], ...] = (
    lambda x: x,
    np.exp,
    np.exp2,
    lambda x: 10**x,
    lambda x: np.maximum(x, 0) ** 2,
)


def completed(grid: Grid, values: Floats, flag: str) -> list[pd.DataFrame]:
    """A table for each row of imputed values, which are on the model's scale."""
    model, missing = grid.model, ~grid.observed
    data = model.data
    if flag in data:
        raise DataError(f"The data have a column {flag!r}. Give the flag another name with flag=.")
    measured = grid.measured
    used, columns = {*model.table.frame, grid.arms.column}, {}
    for name in data:
        rows = grid.source
        if name in used and name not in measured:
            rows = grid.sources(name)
        elif name not in measured:
            rows = np.where(missing, grid.sources(name, sparse=False), grid.source)
        columns[name] = _take(data[name], rows)
    table = pd.DataFrame(columns | {model.time: _times(grid), flag: missing})

    column, known = grid.response, grid.y.copy()
    if (back := _inverse(grid, measured)) is not None:
        column, values = measured[0], back(values)
        known[~missing] = as_numbers(data[column].iloc[grid.source[~missing]])
    else:
        warn(
            f"The response {column} cannot be turned back into one column of the data. The "
            f"completed tables hold it in a new column, {column!r}.",
            DataWarning,
        )
    tables = []
    for row in values:
        known[missing] = row
        tables.append(table.assign(**{column: known.copy()}))
    return tables


def _take(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """Some rows of a column, with a missing value for -1."""
    taken = column.iloc[rows].reset_index(drop=True)
    return taken.where(rows >= 0) if (rows < 0).any() else taken


def _inverse(grid: Grid, measured: list[str]) -> Callable[[Floats], Floats] | None:
    """The function from the missing rows' responses to their measured column, if there is one.

    A response is undone if it is a y + b, or a log or the square root of that, where a and b may
    differ by row, as in log(y / baseline). Two values of y give a and b, and a third checks them.
    """
    model, missing = grid.model, ~grid.observed
    response = model.design.response
    with suppress(ModelError):
        return undo(response.formula)
    if len(measured) > 1:
        return None
    if not missing.any():
        return _INVERSES[0]
    frame = grid.frame(model, set(response.formula.columns) - {*measured}, missing)
    low, high = np.quantile(model.table.frame[measured[0]], [0.5, 1])
    probes = (low, (2 * low + high) / 3, high)
    with suppress(JmcmError), np.errstate(all="ignore"):
        found = np.array([response.columns(frame.assign(**{measured[0]: y}))[0] for y in probes])
        for inverse in _INVERSES:
            first, middle, last = inverse(found)
            if np.allclose((middle - first) / (last - first), 1 / 3, rtol=1e-9, atol=0):
                return lambda x: low + (high - low) * (inverse(x) - first) / (last - first)
    return None


def _times(grid: Grid) -> pd.Series:
    """The time column: a new row's is written as the data write that time, if they have it."""
    table, column = grid.model.table, grid.model.data[grid.model.time]
    if table.axis.kind == "label" and column.dtype.kind == "f":  # as in a loaded result
        return pd.Series(map(table.axis.label_of, grid.times))
    given, rows = grid.source >= 0, grid.source
    if not table.origins:
        examples = pd.Series(rows[given], grid.times[given]).groupby(level=0).first()
        rows = np.where(given, rows, examples.reindex(grid.times, fill_value=-1))
    times = column.iloc[rows].reset_index(drop=True)
    if (rows >= 0).all():
        return times
    times = times.astype(object)
    times[rows < 0] = [_new_time(grid, row, column) for row in np.flatnonzero(rows < 0).tolist()]
    return times.infer_objects()


def _new_time(grid: Grid, row: int, column: pd.Series) -> Any:
    """A planned time that the data do not have, as a number, a duration or a date."""
    table, axis = grid.model.table, grid.model.table.axis
    if axis.unit is None or column.dtype.kind == "f":
        return grid.visits[grid.number[row]]
    day = TimeAxis("duration", axis.unit).convert(pd.Series([pd.Timedelta(days=1)]))[0]
    value: Any = pd.Timedelta(days=grid.times[row] / day).round("s")
    if axis.kind == "date":
        origin = table.origins.get(grid.ids[grid.subject[row]]) if table.origins else axis.origin
        value = pd.Timestamp(origin) + value
    if (zone := getattr(column.dtype, "tz", None)) is not None:
        return value.tz_localize("UTC").tz_convert(zone)
    return value if column.dtype.kind in "mM" else str(value).removesuffix(" 00:00:00")
