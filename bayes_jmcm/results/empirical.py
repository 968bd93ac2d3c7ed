"""Sample moments to set a model against, with times binned where subjects do not share them."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, pairs
from bayes_jmcm.data.table import Table
from bayes_jmcm.design.schedule import intervals

_MOST_BINS = 25
_AT_ONCE = 50_000  # pairs


@dataclass(frozen=True)
class Bins:
    """Each visit's bin, and each pair's two visits. `width` is None if times are not binned."""

    of_visit: Ints
    centres: Floats
    width: float | None
    later: Ints
    earlier: Ints
    least: int

    @classmethod
    def of(cls, table: Table) -> Self:
        """The distinct times if they are few, or else bins one median gap wide."""
        times, width = table.times, None
        keys = times
        if len(np.unique(times)) > _MOST_BINS:
            width = max(np.median(intervals(times, table.sizes)), np.ptp(times) / (_MOST_BINS - 1))
            keys = np.round((times - np.median(times)) / width)
        of_visit = np.unique(keys, return_inverse=True)[1]
        centres = np.bincount(of_visit, times) / np.bincount(of_visit)
        # Binned cells are ragged, and those with few pairs are mostly noise.
        least = 3 if width is None else int(np.clip(len(table.sizes) // 10, 3, 30))
        return cls(of_visit, centres, width, *pairs(table.sizes), least)

    @property
    def note(self) -> str:
        """What a figure must say about the binning."""
        if self.width is None:
            return ""
        return (
            f"Times are binned to a width of {self.width:.3g}, and cells with under {self.least} "
            "values are left out."
        )

    def centred(self, values: Floats, rows: np.ndarray) -> Floats:
        """Values less their bin's mean among `rows`, and NaN outside `rows`."""
        means = self._means(self.of_visit[rows], values[rows], len(self.centres), 1)
        return np.where(rows, values - means[self.of_visit], np.nan)

    def variances(self, values: Floats, rows: np.ndarray) -> Floats:
        """The sample variance in each bin."""
        squares = self.centred(values, rows)[rows] ** 2
        counts = np.bincount(self.of_visit[rows], minlength=len(self.centres))
        means = self._means(self.of_visit[rows], squares, len(self.centres), self.least)
        return means * counts / np.maximum(counts - 1, 1)

    def correlations(self, values: Floats, rows: np.ndarray) -> Floats:
        """The correlation of each two bins, over the subjects who are in both."""
        values = self.centred(values, rows)
        x, y = values[self.later], values[self.earlier]
        with np.errstate(all="ignore"):
            below = self.cells(x * y, rows) / np.sqrt(
                self.cells(x * x, rows) * self.cells(y * y, rows)
            )
        below = np.tril(below, -1)
        return below + below.T + np.eye(len(below))

    def cells(self, by_pair: Floats, rows: np.ndarray) -> Floats:
        """The mean over the pairs in each two bins, with the later bin's in rows."""
        size, kept = len(self.centres), rows[self.later]
        cell = (self.of_visit[self.later] * size + self.of_visit[self.earlier])[kept]
        return self._means(cell, by_pair[kept], size * size, self.least).reshape(size, size)

    def by_lag(self, values: Floats, of_pair: Callable[[Floats, Floats], Floats]) -> Floats:
        """The mean of `of_pair(later, earlier)` over the pairs each number of bins apart."""
        sums = np.zeros(len(self.centres))
        for later, earlier, apart in self._some_pairs():
            sums += np.bincount(apart, of_pair(values[later], values[earlier]), len(sums))
        return sums / np.where(self.pairs_by_lag >= self.least, self.pairs_by_lag, np.nan)

    @cached_property
    def pairs_by_lag(self) -> Ints:
        """How many pairs are each number of bins apart."""
        size = len(self.centres)
        return np.sum([np.bincount(apart, minlength=size) for *_, apart in self._some_pairs()], 0)

    def _some_pairs(self) -> Iterator[tuple[Ints, Ints, Ints]]:
        """A few pairs at a time: their two visits, and how many bins apart those are."""
        for first in range(0, max(len(self.later), 1), _AT_ONCE):
            some = slice(first, first + _AT_ONCE)
            later, earlier = self.later[some], self.earlier[some]
            yield later, earlier, self.of_visit[later] - self.of_visit[earlier]

    @staticmethod
    def _means(cell: Ints, values: Floats, size: int, least: int) -> Floats:
        counts = np.bincount(cell, minlength=size)
        return np.bincount(cell, values, size) / np.where(counts >= least, counts, np.nan)


def cholesky_windows(covariance: Floats) -> list[tuple[int, Floats]]:
    """For each bin, the factor of the longest valid covariance over bins that end at it.

    With complete data every window starts at the first bin. With ragged data the covariances of
    distant bins are unknown, or disagree with the others.
    """
    windows = []
    for last in range(len(covariance)):
        for first in range(last + 1):
            window = covariance[first : last + 1, first : last + 1]
            if np.isfinite(window).all() and np.linalg.eigvalsh(window)[0] > 1e-10 * window.max():
                windows.append((first, np.linalg.cholesky(window)))
                break
    return windows
