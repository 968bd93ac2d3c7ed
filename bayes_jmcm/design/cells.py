"""Combinations of factors' levels that a term of a formula needs, but that no row has."""

from dataclasses import dataclass, replace
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from bayes_jmcm.data.columns import label
from bayes_jmcm.design.basis import Basis, CollinearError, Lost
from bayes_jmcm.design.terms import Terms

_MOST_CELLS = 20_000  # a term with more is not looked into, so what it loses stays an error


@dataclass(frozen=True)
class EmptyCells:
    """One term's empty cells, a row each, and the positions of that term's columns."""

    levels: pd.DataFrame
    columns: tuple[int, ...]

    @property
    def words(self) -> list[str]:
        """Each cell, as in "arm = B and week = 4"."""
        return [
            " and ".join(f"{name} = {label(value)}" for name, value in cell.items())
            for cell in self.levels.to_dict("records")
        ]


def basis_without_empty_cells(
    terms: Terms, frame: pd.DataFrame, rows: Any, x: str, powers: tuple[int, ...], where: str
) -> Basis:
    """A basis without the columns that empty cells cost. Any other collinearity is an error."""
    empty, frame = _find_empty(terms, frame, rows), frame.iloc[rows]
    values, times = terms.columns(frame), frame[x].to_numpy()
    spare = {terms.names[i]: i for cells in empty for i in cells.columns}
    lost: list[int] = []
    while True:
        names = [name for i, name in enumerate(terms.names) if i not in lost]
        try:
            basis = Basis.learn(times, x, powers, np.delete(values, lost, axis=0), names, where)
            break
        except CollinearError as error:
            if error.name not in spare:
                raise
            lost.append(spare[error.name])

    # What is collinear even with rows in those cells is not their fault.
    complete = _filled(frame, empty, 20 + 2 * len(terms.names))
    whole = terms.columns(complete)
    Basis.learn(complete[x].to_numpy(), x, powers, whole, terms.names, where)

    working = basis.columns(times, np.delete(values, lost, axis=0))
    cells = [words for each in empty if set(each.columns) & set(lost) for words in each.words]
    left_out = Lost(
        tuple(lost),
        tuple(terms.names[i] for i in lost),
        weights=np.linalg.lstsq(working.T, values[lost].T)[0].T,
        sizes=np.abs(whole[lost]).max(axis=1),
        cells=tuple(dict.fromkeys(cells)),
    )
    return replace(basis, lost=left_out)


def _find_empty(terms: Terms, frame: pd.DataFrame, rows: Any) -> list[EmptyCells]:
    """The cells that are empty in these `rows`, of factors with the levels of all of `frame`."""
    found = []
    for term, columns in terms.spec.term_indices.items() if terms.spec else ():
        variables = map(terms.formula.variables.get, map(str, terms.spec.term_variables[term]))
        used = set(variables) & terms.discrete
        factors = [name for name in terms.formula.variables.values() if name in used]
        levels = [frame[[name]].drop_duplicates().sort_values(name) for name in factors]
        if not factors or prod(map(len, levels)) > _MOST_CELLS:
            continue
        cells = crossed(levels)
        seen = pd.MultiIndex.from_frame(frame[factors].iloc[rows])
        empty = cells[~pd.MultiIndex.from_frame(cells).isin(seen)]
        if len(empty):
            found.append(EmptyCells(empty, tuple(columns)))
    return found


def _filled(frame: pd.DataFrame, empty: list[EmptyCells], count: int) -> pd.DataFrame:
    """The frame with `count` made-up rows in each empty cell, copied from its own."""
    sample = frame.iloc[np.random.default_rng(0).permutation(len(frame))[:count]]
    added = [crossed([each.levels, sample.drop(columns=list(each.levels))]) for each in empty]
    return pd.concat([frame, *added], ignore_index=True)


def crossed(tables: list[pd.DataFrame]) -> pd.DataFrame:
    """Every combination of the tables' rows, with the last table's changing fastest."""
    sizes = [len(table) for table in tables]
    positions = np.indices(sizes).reshape(len(sizes), prod(sizes))
    columns = {
        name: table[name].array.take(rows)
        for table, rows in zip(tables, positions, strict=True)
        for name in table
    }
    return pd.DataFrame(columns, pd.RangeIndex(prod(sizes)))
