"""Each row of interest at the end of a series of its own, so that rows do not affect each other."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, offsets, positions, runs
from bayes_jmcm.data.columns import label
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.profiles import Profiles
from bayes_jmcm.design.ragged import Ragged
from bayes_jmcm.design.schedule import Schedule


@dataclass(frozen=True)
class Past:
    """Observed visits, of which target i comes after the `seen[i]` rows from `first[i]` on."""

    frame: pd.DataFrame
    y: Floats
    first: Ints
    seen: Ints

    @classmethod
    def of(cls, history: Table, y: Floats, subjects: pd.Series, times: Floats) -> Self:
        """Each target's own subject's visits that are strictly earlier than it."""
        which = pd.Index(map(label, history.ids)).get_indexer(list(map(label, subjects)))
        first, sizes = offsets(history.sizes)[which], np.where(which < 0, 0, history.sizes[which])
        owner = np.repeat(np.arange(len(times)), sizes)
        earlier = history.times[runs(first, sizes)] < times[owner]
        return cls(history.frame, y, first, np.bincount(owner[earlier], minlength=len(times)))

    def take(self, targets: Ints) -> Self:
        """The past of some of the targets."""
        return type(self)(self.frame, self.y, self.first[targets], self.seen[targets])


def series_for(
    profiles: Profiles,
    schedule: Schedule,
    targets: pd.DataFrame,
    past: Past | None = None,
    alone: bool = False,
) -> Ragged:
    """For each target: its observed past, the planned visits after that, and then itself.

    Planned visits take the target's covariates. With `alone`, a target without a past gets no
    planned visits either.
    """
    design, count = profiles.design, len(targets)
    time = design.table.time
    past = past or Past(targets[:0], np.empty(0), np.zeros(count, int), np.zeros(count, int))
    times, since = targets[time].to_numpy(), np.full(count, np.inf if alone else -np.inf)
    observed = past.seen > 0
    since[observed] = past.frame[time].to_numpy()[(past.first + past.seen - 1)[observed]]
    planned, planned_times = schedule.before(times, since)

    sizes = past.seen + planned + 1
    position, owner = positions(sizes), np.repeat(np.arange(count), sizes)
    is_seen = position < past.seen[owner]
    is_planned = ~is_seen & (position < sizes[owner] - 1)
    fillers = targets.iloc[owner[is_planned]].copy()
    for name, values in (profiles.following(planned_times) | {time: planned_times}).items():
        fillers[name] = values

    source = np.where(is_seen, past.first[owner] + position, len(past.frame) + owner)
    source[is_planned] = len(past.frame) + count + np.arange(len(fillers))
    frame = pd.concat([past.frame[targets.columns], targets, fillers]).iloc[source]
    y = np.zeros(len(source))
    y[is_seen] = past.y[source[is_seen]]
    return design.replay(frame, sizes, y)
