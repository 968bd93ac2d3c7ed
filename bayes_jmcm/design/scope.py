"""What the data cover, as a whole and in each group that has coefficients of its own."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from bayes_jmcm.arrays import Floats, Ints, pairs
from bayes_jmcm.design.design import Design
from bayes_jmcm.design.schedule import Schedule, intervals


@dataclass(frozen=True)
class Scope:
    """Some subjects' distinct times and lags, their intervals and sizes, and their schedule."""

    times: Floats
    lags: Floats
    intervals: Floats
    sizes: Ints
    schedule: Schedule

    @classmethod
    def of(cls, times: Floats, sizes: Ints, schedule: Schedule | None) -> Self:
        """The scope of these series, with the user's schedule if there is one."""
        later, earlier = pairs(sizes)
        lags = np.unique(times[later] - times[earlier])
        schedule = schedule or Schedule.infer(times, sizes)
        return cls(np.unique(times), lags, intervals(times, sizes), sizes, schedule)


@dataclass(frozen=True)
class Scopes:
    """The scope of all subjects, and of each group by its values of the columns `by`."""

    whole: Scope
    by: list[str]
    groups: dict[tuple[Any, ...], Scope]

    @classmethod
    def of(cls, design: Design, schedule: Schedule | None) -> Self:
        """Read them from a design's data."""
        table = design.table
        by = list(design.groups)
        subject, groups = np.repeat(np.arange(len(table.sizes)), table.sizes), {}
        for key, rows in split(table.frame, by) if by else ():
            sizes = np.unique(subject[rows], return_counts=True)[1]
            if sizes.max() > 1 and np.ptp(table.times[rows]) > 0:
                groups[key] = Scope.of(table.times[rows], sizes, schedule)
        return cls(Scope.of(table.times, table.sizes, schedule), by, groups)

    def at(self, settings: Mapping[str, Any]) -> Scope:
        """The scope for a subject with these covariates."""
        return self.groups.get(tuple(settings.get(name) for name in self.by), self.whole)

    def split(self, frame: pd.DataFrame) -> Iterator[tuple[Scope, Ints]]:
        """Each scope that applies to some of the rows, with their positions."""
        for key, rows in split(frame, self.by):
            yield self.groups.get(key, self.whole), rows


def split(frame: pd.DataFrame, by: list[str]) -> list[tuple[tuple[Any, ...], Ints]]:
    """The values of the columns `by` in each group, with its rows' positions."""
    if not by:
        return [((), np.arange(len(frame)))]
    groups = frame[by].reset_index(drop=True).groupby(by, observed=True)
    return [(key, rows.index.to_numpy()) for key, rows in groups]
