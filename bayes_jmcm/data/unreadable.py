"""Cells that a file holds but that cannot be read, which are an error only if they are used."""

from dataclasses import dataclass

import pandas as pd

from bayes_jmcm.errors import DataError


@dataclass(frozen=True)
class Unreadable:
    """What stands in such a cell. It stays with its row through merges, filters and reshaping."""

    what: str
    advice: str

    def __repr__(self) -> str:
        return "<unreadable>"


def describe_unreadable(values: pd.Series) -> str | None:
    """A message that names a column's first unreadable cell, if it has one."""
    if values.dtype == object:
        for row, cell in values.items():
            if isinstance(cell, Unreadable):
                return f"Column {values.name!r} has {cell.what} in row {row}. {cell.advice}"
    return None


def refuse_unreadable(values: pd.Series) -> None:
    """Refuse a column that has an unreadable cell."""
    if message := describe_unreadable(values):
        raise DataError(message)
