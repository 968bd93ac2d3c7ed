"""Columns that name the visit or the phase, in a table whose time is the actual day."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, positions
from bayes_jmcm.data.table import Table

_ROWS_TO_A_LEVEL = 4  # on average; with fewer, a column is a measurement
_EXCEPTIONS = 0.1  # the share of visits that may be out of step


@dataclass(frozen=True)
class VisitColumn:
    """A column's levels in order of time, with the times at which one gives way to the next.

    `centres` holds each level's median time if the column is used as a number, and else is None.
    """

    levels: Any
    changes: Floats
    centres: Floats | None

    @classmethod
    def find(cls, table: Table, name: str, discrete: bool) -> Self | None:
        """The column, if its levels succeed each other in one order as time goes on."""
        codes, levels = pd.factorize(table.frame[name].array)
        if not 1 < len(levels) <= len(codes) / _ROWS_TO_A_LEVEL:
            return None
        centres = pd.Series(table.times).groupby(codes).median().to_numpy()
        order = np.argsort(centres)
        rank = np.argsort(order)[codes]
        steps = np.diff(rank)[positions(table.sizes)[1:] > 0]
        if not steps.any():
            return None  # it describes the subject, even if it also tells when they joined

        # Each level gets as many of the sorted times as it has rows.
        counts, times = np.bincount(rank), np.sort(table.times)
        ends = np.cumsum(counts)[:-1]
        changes = (times[ends - 1] + times[ends]) / 2
        misplaced = np.mean(np.searchsorted(changes, table.times) != rank)
        # A visit's name is new at each visit, however widely its days vary. A phase may last.
        names_visits = np.mean(steps <= 0) <= _EXCEPTIONS and _begin_alike(table, rank)
        names_phases = misplaced <= 2 * _EXCEPTIONS * (1 - counts.max() / len(rank))
        if not (names_visits or names_phases) or (np.diff(centres[order]) == 0).any():
            return None
        return cls(levels.take(order), changes, None if discrete else centres[order])

    def at(self, times: Floats) -> Any:
        """The level that is usual at each time or, for a number, a value between two."""
        if self.centres is None:
            return self.levels.take(np.searchsorted(self.changes, times))
        return np.interp(times, self.centres, np.asarray(self.levels, dtype=float))


def _begin_alike(table: Table, rank: Ints) -> bool:
    """Whether subjects begin at one level, as they do with visits but not with ages."""
    first = rank[positions(table.sizes) == 0]
    return bool(np.bincount(first).max() >= len(first) / 2)
