"""The planned visits that subjects missed, and what their covariates would have been."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, positions, runs
from bayes_jmcm.data.columns import is_blank, label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.schedule import Schedule, nearest_planned, shared_times
from bayes_jmcm.errors import DataError

GAPS = ("integrate", "skip")


@dataclass(frozen=True)
class Series:
    """Subjects' planned visits in order of time, and those of them whose responses are modelled.

    `attended` holds rows of `frame`, `counts[i]` of them for subject i, in any order within it.
    Where it is all of them it may be a slice, which takes no memory.
    """

    frame: pd.DataFrame
    sizes: Ints
    attended: Ints | slice
    counts: Ints

    @classmethod
    def whole(cls, frame: pd.DataFrame, sizes: Ints) -> Self:
        """Series in which every visit is attended."""
        return cls(frame, sizes, slice(None), sizes)

    @cached_property
    def is_whole(self) -> bool:
        """Whether the attended visits are all of them, in order."""
        attended = self.attended
        return isinstance(attended, slice) or np.array_equal(attended, np.arange(len(self.frame)))

    @property
    def attended_frame(self) -> pd.DataFrame:
        """The attended rows."""
        return self.frame if self.is_whole else self.frame.iloc[self.attended]


@dataclass(frozen=True)
class Unanswered:
    """Rows that have no response, with time as numbers, and the series that each belongs to."""

    frame: pd.DataFrame
    owner: Ints

    @classmethod
    def of(cls, rows: pd.DataFrame, table: Table) -> Self:
        """Those of a user's rows that belong to the table's subjects."""
        ids = pd.Index([label(subject) for subject in table.ids] if len(rows) else [])
        owner = ids.get_indexer([label(subject) for subject in rows[table.subject]])
        rows, owner = rows[owner >= 0], owner[owner >= 0]
        times = table.conform(rows, [], "the rows without a response") if len(rows) else None
        if times is not None:
            rows = rows.assign(**{table.time: times[table.time].to_numpy()})
        order = np.argsort(owner, kind="stable")
        return cls(rows.iloc[order], owner[order])

    def take(self, subjects: Ints) -> Self:
        """For new series that each continue one of the old ones, or none where that is -1."""
        first, last = (np.searchsorted(self.owner, subjects, side) for side in ("left", "right"))
        owner = np.repeat(np.arange(len(subjects)), last - first)
        return type(self)(self.frame.iloc[runs(first, last - first)], owner)


def planned_times(table: Table, schedule: Any) -> Floats:
    """The user's schedule, or else the times that subjects share."""
    if schedule is not None:
        return Schedule.given(table.to_times(schedule, "schedule")).times
    if (shared := shared_times(table.times, table.sizes)) is None:
        raise DataError(
            f"Subjects do not share their times ({table.time!r} has "
            f"{len(np.unique(table.times)):,} distinct values), so the planned visits cannot be "
            "read from the data. Give them as schedule=, or use a process in continuous time, "
            "such as decomposition='ar1' with noise='1', which needs no plan."
        )
    return shared


def unanswered_rows(
    data: pd.DataFrame, subject: str, time: str, responses: Collection[str]
) -> pd.DataFrame:
    """The rows that have a subject and a time, but lack a column that the response is made from."""
    empty = np.zeros(len(data), bool)
    for name in set(responses) - {subject, time}:
        empty |= is_blank(data[name])
    rows = data[empty]
    return rows[~(is_blank(rows[subject]) | is_blank(rows[time]))]


def precedes_study(times: Floats, planned: Floats, table: Table) -> np.ndarray:
    """Which times come before the plan and before every response.

    An empty row there is no visit. It is a baseline's, where the response is a change, and must
    not take the place of a first visit that was missed.
    """
    return times < min(planned[0], table.times.min())


def missed_visits(planned: Floats, times: Floats, sizes: Ints) -> tuple[Ints, Ints]:
    """The subject and the number of each planned visit that was missed before a subject's last."""
    owner, number = np.repeat(np.arange(len(sizes)), sizes), nearest_planned(planned, times)
    due = np.searchsorted(planned, times[offsets(sizes)[1:] - 1])
    missed, kept = np.ones(due.sum(), bool), (number >= 0) & (number < due[owner])
    missed[offsets(due)[owner[kept]] + number[kept]] = False
    return np.repeat(np.arange(len(sizes)), due)[missed], positions(due)[missed]


@dataclass(frozen=True)
class Plan:
    """The planned times, and how each of the columns that a missed visit needs can be known.

    Attributes
    ----------
    needed
        Those columns.
    constant
        Those that never change within a subject.
    by_visit
        Those that have one value at each planned visit, for the visits that someone attended.
    """

    times: Floats
    table: Table
    needed: tuple[str, ...]
    constant: frozenset[str]
    by_visit: pd.DataFrame

    @classmethod
    def of(cls, times: Floats, table: Table, columns: Collection[str]) -> Self:
        """What a table tells of these columns."""
        needed = tuple(n for n in dict.fromkeys(columns) if n in table.frame and n != table.time)
        frame, number = table.frame[list(needed)], nearest_planned(times, table.times)
        by_subject = frame.groupby(np.repeat(np.arange(len(table.sizes)), table.sizes))
        constant = {name for name in needed if by_subject[name].nunique().max() == 1}
        by_visit = frame[number >= 0].groupby(number[number >= 0])
        follow = [n for n in needed if n not in constant and by_visit[n].nunique().max() == 1]
        return cls(times, table, needed, frozenset(constant), by_visit.first()[follow])

    def fill(
        self, series: Series, unanswered: Unanswered | None = None, imagined: bool = False
    ) -> Series:
        """The series with their missed visits put in, as visits that were not attended.

        A missed visit begins as a copy of the subject's next one. An `imagined` subject's
        covariates are held as they are, and so are always known.
        """
        frame, time = series.frame, self.table.time
        times = frame[time].to_numpy()
        subject, number = missed_visits(self.times, times, series.sizes)
        if len(subject) == 0:
            return series
        owner = np.r_[np.repeat(np.arange(len(series.sizes)), series.sizes), subject]
        order = np.lexsort((np.r_[times, self.times[number]], owner))
        place = np.argsort(order)
        place, place_of_missed = place[: len(frame)], place[len(frame) :]
        following = np.searchsorted(place, place_of_missed)
        missed = frame.iloc[following].assign(**{time: self.times[number]})

        own_row = np.full(len(subject), -1)
        if unanswered is not None and len(unanswered.owner):
            own_row = self._own_rows(unanswered, subject, number)
        for name in self.needed:
            values, known = missed[name].array.copy(), np.full(len(missed), imagined)
            known |= name in self.constant
            if name in self.by_visit:
                at = self.by_visit.index.get_indexer(number)
                values[at >= 0] = self.by_visit[name].array.take(at[at >= 0])
                known |= at >= 0
            if unanswered is not None and name in unanswered.frame and (own_row >= 0).any():
                own = unanswered.frame[name].iloc[own_row]
                given = (own_row >= 0) & ~is_blank(own)
                if given.any():
                    values[given] = self.table.like(name, own[given]).array
                    known |= given
            if not known.all():
                raise DataError(self._unknown(name, missed[~known]))
            missed[name] = values
        filled = pd.concat([frame, missed]).iloc[order]
        return Series(filled, np.bincount(owner), place[series.attended], series.counts)

    def _own_rows(self, unanswered: Unanswered, subject: Ints, number: Ints) -> Ints:
        """For each missed visit, the subject's empty row that is nearest to it, or else -1."""
        times = unanswered.frame[self.table.time].to_numpy()
        slot = nearest_planned(self.times, times)
        rows = np.argsort(np.abs(times - self.times[slot]), kind="stable")
        rows = rows[((slot >= 0) & ~precedes_study(times, self.times, self.table))[rows]]
        keys = pd.Index(unanswered.owner[rows] * len(self.times) + slot[rows])
        nearest = ~keys.duplicated()
        found = keys[nearest].get_indexer(subject * len(self.times) + number)
        return np.append(rows[nearest], -1)[found]

    def _unknown(self, name: str, missed: pd.DataFrame) -> str:
        table = self.table
        who = f"subject {missed[table.subject].iloc[0]}" if table.subject in missed else "a subject"
        return (
            f"gaps='integrate' needs {name!r} at the visit that {who} missed, at {table.time} "
            f"{label(missed[table.time].iloc[0])}, but it changes within subjects and is not a "
            f"known function of time. Give each missed visit a row with {name!r} and an empty "
            "response, and pass missing='drop'; or take it out of the variance and the dependence."
        )
