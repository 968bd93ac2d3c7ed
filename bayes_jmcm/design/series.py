"""Each row of interest in a series of its own, so that rows do not affect each other."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, positions, runs
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.gaps import Series, Unanswered
from bayes_jmcm.design.profiles import Profiles
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.schedule import Schedule


@dataclass(frozen=True)
class History:
    """Observed visits, and those of them that each row of interest is conditioned on.

    Row i has the `earlier[i]` visits from `first[i]` on, and the `later[i]` that end at `end[i]`.
    """

    frame: pd.DataFrame
    y: Floats
    first: Ints
    earlier: Ints
    later: Ints
    end: Ints
    unanswered: Unanswered | None = None

    @classmethod
    def of(
        cls,
        table: Table,
        y: Floats,
        subjects: pd.Series,
        times: Floats,
        given: str = "earlier",
        unanswered: Unanswered | None = None,
    ) -> Self:
        """Each row's own subject's strictly "earlier" visits, or "all" those at other times."""
        which = pd.Index(map(label, table.ids)).get_indexer(list(map(label, subjects)))
        first, sizes = offsets(table.sizes)[which], np.where(which < 0, 0, table.sizes[which])
        owner = np.repeat(np.arange(len(times)), sizes)
        ahead = table.times[runs(first, sizes)] - times[owner]
        earlier = np.bincount(owner[ahead < 0], minlength=len(times))
        later = np.bincount(owner[(ahead > 0) & (given == "all")], minlength=len(times))
        unanswered = None if unanswered is None else unanswered.take(which)
        return cls(table.frame, y, first, earlier, later, first + sizes, unanswered)

    @classmethod
    def empty(cls, rows: pd.DataFrame) -> Self:
        """No visits for any of these rows."""
        none = np.zeros(len(rows), np.int64)
        return cls(rows[:0], np.empty(0), none, none, none, none)

    @property
    def seen(self) -> Ints:
        """How many visits each row is conditioned on."""
        return self.earlier + self.later

    def take(self, rows: Ints) -> Self:
        """The history of some of the rows."""
        return replace(
            self,
            first=self.first[rows],
            earlier=self.earlier[rows],
            later=self.later[rows],
            end=self.end[rows],
            unanswered=None if self.unanswered is None else self.unanswered.take(rows),
        )


def series_for(
    profiles: Profiles,
    schedule: Schedule | None,
    rows: pd.DataFrame,
    history: History | None = None,
    alone: bool = False,
) -> Ragged:
    """For each row: a series whose attended visits begin with its history, and end with itself.

    The visits of the `schedule` between a row and the last one before it are part of its series,
    with its covariates. With `alone`, a row without a history gets none of those. `history.seen`
    says how many of each series' responses are known.
    """
    design, count = profiles.design, len(rows)
    time, history = design.table.time, history or History.empty(rows)
    times, earlier = rows[time].to_numpy(), history.earlier
    since = np.where(alone & (history.seen == 0), np.inf, -np.inf)
    since[earlier > 0] = history.frame[time].to_numpy()[(history.first + earlier - 1)[earlier > 0]]
    between, between_times = np.zeros(count, np.int64), np.empty(0)
    if schedule is not None:
        between, between_times = schedule.before(times, since)

    sizes = earlier + between + 1 + history.later
    position, owner = positions(sizes), np.repeat(np.arange(count), sizes)
    after = position - (earlier + between)[owner]  # 0 for the row itself
    is_earlier, is_later = position < earlier[owner], after > 0
    is_between, is_seen = ~is_earlier & (after < 0), is_earlier | is_later
    fillers = rows.iloc[owner[is_between]].copy()
    for name, values in (profiles.following(between_times) | {time: between_times}).items():
        fillers[name] = values

    source = len(history.frame) + owner
    source[is_earlier] = (history.first[owner] + position)[is_earlier]
    source[is_later] = ((history.end - sizes)[owner] + position)[is_later]
    source[is_between] = len(history.frame) + count + np.arange(len(fillers))
    frame = pd.concat([history.frame[rows.columns], rows, fillers]).iloc[source]
    y = np.zeros(len(source))
    y[is_seen] = history.y[source[is_seen]]

    # Visits in order of time need no factorisation. Otherwise the row moves after its history.
    attended = np.arange(len(frame))
    if is_later.any():
        attended = np.lexsort((after == 0, owner))
        attended = attended[~is_between[attended]]
    series = Series(frame, sizes, attended, np.bincount(owner[attended]))
    return design.replay(series, y[attended], history.unanswered, imagined=not is_seen.any())
