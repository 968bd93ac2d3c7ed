"""What the readers of other programs' files share: their result, and how values are stored."""

import importlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import match_column
from bayes_jmcm.data.unreadable import Unreadable
from bayes_jmcm.errors import DataWarning, FileError, listing, warn
from bayes_jmcm.io.encoding import decode_each

DAY = 86400
_MOST_SECONDS = 9000 * 365 * DAY


@dataclass(frozen=True)
class Column:
    """A column as a file holds it, with the label of each code that has one."""

    name: str
    values: pd.Series
    labels: Mapping[Any, str] = field(default_factory=dict)


def unreadable(rows: int, what: str, advice: str) -> pd.Series:
    """A column that is refused if it is used."""
    return pd.Series([Unreadable(what, advice)] * rows, dtype=object)


def durations(seconds: pd.Series) -> pd.Series:
    """Durations, to the microsecond."""
    return _after(np.timedelta64(0, "us"), seconds)


def dates(seconds: pd.Series, origin: str) -> pd.Series:
    """Dates and times, from the seconds since a program's origin."""
    shift = np.datetime64(origin, "s").astype(float)
    return _after(np.datetime64("1970", "us"), seconds.astype(float) + shift)


def _after(start: Any, seconds: pd.Series) -> pd.Series:
    seconds = seconds.astype(float)
    absurd = seconds.abs() > _MOST_SECONDS
    times = (seconds.mask(absurd) * 1e6).round().astype("timedelta64[us]") + start
    if not absurd.any():
        return times
    cell = Unreadable("an infinite or impossible time", "Correct it, or make it missing.")
    return times.astype(object).mask(absurd, cell)


def recoded(columns: list[Column], encoding: str | None, file: str) -> list[Column]:
    """Columns that were read as Latin-1, which keeps every byte, in their real encoding."""
    texts: list[Any] = []
    for column in columns:
        texts += [column.name, *column.labels, *column.labels.values()]
        texts += list(column.values.unique()) if _is_text(column.values) else []
    raws = {t: t.encode("latin-1") for t in texts if isinstance(t, str) and max(t + " ") <= "\xff"}
    decoded = decode_each(raws.values(), encoding, file)

    def real(value: Any) -> Any:
        return decoded[raws[value]] if value in raws else value

    return [
        Column(
            real(column.name),
            column.values.map(real) if _is_text(column.values) else column.values,
            {real(code): real(text) for code, text in column.labels.items()},
        )
        for column in columns
    ]


def _is_text(values: pd.Series) -> bool:
    return pd.api.types.infer_dtype(values) == "string"


def choose[T](tables: Mapping[str, T], name: str | None, file: str, kind: str) -> T:
    """The sheet or data frame that was asked for, or else the first."""
    if not tables:
        raise FileError(f"{file} is empty: it has no {kind} with data.")
    if name is not None:
        if (found := match_column(str(name), tables)) is None:
            raise FileError(f"{file} has no {name!r}. Its {kind} are {listing(map(repr, tables))}.")
        return tables[found]
    if len(tables) > 1:
        warn(
            f"{file} has the {kind} {listing(map(repr, tables))}, of which the first was read. "
            "Choose with sheet= (--sheet).",
            DataWarning,
        )
    return next(iter(tables.values()))


def with_row_names(columns: list[Column], index: pd.Index) -> list[Column]:
    """The columns after their index, unless that holds row numbers or repeats a column."""
    taken, kept = {column.name: column.values for column in columns}, []
    for level, name in enumerate(index.names):
        values = index.get_level_values(level)
        if name is None and values.dtype.kind in "iu":
            continue
        name = "row_name" if name is None else str(name)
        if name in taken and values.equals(pd.Index(taken[name])):
            continue
        while name in taken:
            name += "_"
        taken[name] = pd.Series(values)
        kept.append(Column(name, taken[name]))
    return kept + columns


def require(module: str, extra: str) -> Any:
    """A library that is installed only with one of the package's extras."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FileError(
            f"This kind of file needs {module}. Install it with the extra bayes-jmcm[{extra}], or "
            f"with: pip install {module}"
        ) from error
