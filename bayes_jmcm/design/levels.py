"""The levels and the times that a formula names, looked up in the table."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from bayes_jmcm.data.columns import is_factor
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.formula import Formula, earlier, quote
from bayes_jmcm.design.vetting import factors_of
from bayes_jmcm.errors import DataError, listing


def with_levels(formula: Formula, table: Table) -> Formula:
    """The formula with the number that each label stands for, as "Week 12" does for 12."""
    values: dict[str, Any] = {}
    for alias, column, text in _named(formula, table):
        try:
            if column == table.time:
                number = table.to_times(text, column).item()
            elif not _holds_text(table.frame[column]):
                number = table.like(column, pd.Series([text], name=column)).tolist()[0]
            else:
                continue
        except DataError:
            known = table.axis.labels if column == table.time else {}
            raise DataError(
                f"In {formula.text!r}, {text!r} is not a value of {column!r}, which holds "
                f"{listing(map(repr, known)) or 'no such text'}."
            ) from None
        values[alias] = int(number) if isinstance(number, float) and number % 1 == 0 else number
    return replace(formula, values=values) if values else formula


def misreadings(formulas: Iterable[Formula], table: Table) -> list[str]:
    """A message for each way in which the formulas may not mean what the user thinks."""
    notes = []
    for formula in formulas:
        if not formula.variables:
            continue
        bare = {formula.variables.get(factor) for factor in factors_of(formula)}
        if table.axis.kind == "label" and bare & {table.time, earlier(table.time)}:
            time = quote(table.time)
            notes.append(
                f"In {formula.text!r}, the labels of {table.time!r} are times, so it enters as a "
                f"straight line, not as a factor. Write C({time}) for an effect of each visit, as "
                f"R and SAS would give, or I({time}) to keep the line without this warning."
            )
        for _, column, text in _named(formula, table):
            values = table.frame[column]
            if _holds_text(values) and text not in values.cat.categories:
                notes.append(
                    f"In {formula.text!r}, {text!r} matches no row: {column!r} holds "
                    f"{listing(map(repr, values.cat.categories))}. Check its spelling."
                )
    return list(dict.fromkeys(notes))


def _named(formula: Formula, table: Table) -> list[tuple[str, str, str]]:
    """For each text that names a value of a column: its alias, the column and the text."""
    if not formula.levels:
        return []
    columns = {key: name for name in table.frame for key in (name, earlier(name))}
    return [
        (alias, columns[variable], formula.texts[alias])
        for alias, variable in formula.levels.items()
        if variable in columns
    ]


def _holds_text(values: pd.Series) -> bool:
    return is_factor(values) and values.cat.categories.dtype.kind == "O"
