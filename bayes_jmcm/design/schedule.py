"""The reference schedule: the visits that are taken to come before a time of interest."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, offsets, positions, runs
from bayes_jmcm.design.ragged import find_patterns
from bayes_jmcm.errors import ModelError

_SHARED = 0.2  # the share of subjects that must keep to one schedule for it to be the study's
_RARE = 0.1  # a time at which a smaller share of those still followed were seen is not planned
_KEPT = 0.35  # the least share of its visits that subjects keep, if a plan is read from the data
_MOST_PLANNED = 1000


@dataclass(frozen=True)
class Schedule:
    """Planned visits.

    The visits of an `irregular` schedule are counted back from each time of interest, at the
    spacing of `times`, over no more than their span and not before the first.

    A time that is within `near` of the smallest gap after a planned visit is that visit.
    """

    times: Floats
    irregular: bool = False
    near: float = 0.1

    @classmethod
    def given(cls, times: Floats) -> Self:
        """A user's own schedule."""
        if len(np.unique(times)) < 2:
            raise ModelError("A schedule needs at least two distinct times.")
        return cls(np.unique(times))

    @classmethod
    def infer(cls, times: Floats, sizes: Ints) -> Self:
        """The commonest observed schedule or, failing that, visits at the median gap."""
        if (repeated := np.r_[False, np.diff(times) == 0] & (positions(sizes) > 0)).any():
            sizes, times = np.add.reduceat(~repeated * 1, offsets(sizes)[:-1]), times[~repeated]
        if sizes.max() == 1:
            return cls.given(times)
        starts = offsets(sizes)
        pattern = find_patterns(times, sizes)
        examples = np.unique(pattern, return_index=True)[1]
        counts = np.bincount(pattern) * (sizes[examples] > 1)
        followed = int((sizes > 1).sum())
        if counts.max() >= max(_SHARED * followed, min(2, followed)):
            best = np.empty(0)
            # Where many drop out, the commonest schedule is only the start of the planned one.
            for example in examples[np.lexsort((-sizes[examples], -counts))][:1000]:
                series = times[starts[example] : starts[example + 1]]
                if len(series) > len(best) and np.array_equal(series[: len(best)], best):
                    best = series
            return cls(best)
        gap = np.median(intervals(times, sizes))
        first, last = times[starts[:-1]][sizes > 1], times[starts[1:] - 1][sizes > 1]
        # Clustered visits have a small median gap, which must not make the schedule dense.
        steps = np.clip(int(np.median(last - first) / gap + 1e-9), 1, sizes.max() - 1)
        return cls(np.median(first) + gap * np.arange(steps + 1), irregular=True)

    def before(self, targets: Floats, since: Floats | None = None) -> tuple[Ints, Floats]:
        """For each target, how many visits come before it; and all their times.

        Where `since` is given it is the time of a subject's latest visit, and only planned
        visits after it count. An irregular schedule plans none.
        """
        since = np.full(len(targets), -np.inf) if since is None else since
        span = self.times[-1] - self.times[0]
        smallest = np.diff(self.times).min()
        slack = self.near * smallest + 1e-9 * span
        if not self.irregular:
            # A subject who came a little early does not come again on the planned day.
            first = np.searchsorted(self.times, since + smallest / 2)
            counts = np.maximum(np.searchsorted(self.times, targets - slack) - first, 0)
            return counts, self.times[runs(first, counts)]
        gap = span / (len(self.times) - 1)
        room = np.clip((targets - self.times[0] + slack) // gap, 0, len(self.times) - 1)
        counts = np.where(since > -np.inf, 0, room).astype(np.int64)
        return counts, np.repeat(targets - gap * counts, counts) + gap * positions(counts)

    def number(self, times: Floats) -> Floats:
        """The number that a visit at each of these times would have, from 1."""
        return self.before(times)[0].astype(float) + 1


class FirstVisit(Schedule):
    """A schedule of which only the first visit comes before any other time."""

    def before(self, targets: Floats, since: Floats | None = None) -> tuple[Ints, Floats]:
        return np.ones(len(targets), np.int64), np.full(len(targets), self.times[0])


def intervals(times: Floats, sizes: Ints) -> Floats:
    """The times between subjects' successive visits."""
    return np.diff(times)[positions(sizes)[1:] > 0]


def nearest_planned(planned: Floats, times: Floats) -> Ints:
    """The planned visit whose place each time takes: the nearest, or -1 if none is near.

    A time midway between two is near neither, nor is one half a gap or more beyond the ends.
    """
    padded = np.r_[2 * planned[0] - planned[1], planned, 2 * planned[-1] - planned[-2]]
    edges, slack = (padded[1:] + padded[:-1]) / 2, 1e-9 * np.diff(planned).min()
    number = np.searchsorted(edges, times - slack) - 1
    clear = number == np.searchsorted(edges, times + slack) - 1
    return np.where(clear & (number < len(planned)), number, -1)


def shared_times(times: Floats, sizes: Ints) -> Floats | None:
    """The distinct times that subjects share, less any rare ones; None for irregular data."""
    head = 20 * _MOST_PLANNED  # rows enough to show irregular data, without sorting them all
    distinct, seen = np.unique(times[:head], return_counts=True)
    if len(distinct) > 2 * _MOST_PLANNED:
        return None
    if len(times) > head:
        distinct, seen = np.unique(times, return_counts=True)
    last = distinct.searchsorted(times[sizes.cumsum() - 1])
    followed = np.bincount(last, minlength=len(seen))[::-1].cumsum()[::-1]
    planned = (seen >= _RARE * followed) & (seen >= np.minimum(2, followed))
    common = planned & (seen >= min(2, len(sizes)))
    if planned.sum() < 2 or seen[common].sum() < (1 - _RARE) * len(times):
        return None
    if seen[planned].sum() < _KEPT * followed[planned].sum():
        return None
    # Two times at which no one is seen twice, though chance would have it, are one visit's days.
    code = distinct.searchsorted(times)
    successive = (np.diff(code) == 1) & (positions(sizes)[1:] > 0)
    both = np.bincount(code[:-1][successive], minlength=len(seen))[:-1]
    expected = seen[:-1] * seen[1:] / followed[:-1]
    if (planned[:-1] & planned[1:] & (both == 0) & (expected >= 5)).any():
        return None
    return distinct[planned]
