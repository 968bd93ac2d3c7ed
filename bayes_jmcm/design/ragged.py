"""The numbers that a likelihood reads, in ragged arrays whose size follows the number of pairs."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Self

import numpy as np

from bayes_jmcm.arrays import Floats, Ints, batches, offsets, pair_counts, positions, runs


def find_patterns(values: Floats, sizes: Ints) -> Ints:
    """Number the subjects so that those with the same rows of `values` get the same number."""
    data, width = np.ascontiguousarray(values).tobytes(), values.nbytes // len(values)
    seen: dict[bytes, int] = {}
    edges = pairwise((offsets(sizes) * width).tolist())
    return np.array([seen.setdefault(data[start:end], len(seen)) for start, end in edges])


@dataclass(frozen=True)
class Layout:
    """Which subjects share a Cholesky factor, and where each one's entries lie.

    Subjects with the same times and covariates form a *pattern*. Responses are stored subject by
    subject. Variances are stored pattern by pattern, and so are the pairs, row by row of the
    lower triangle.

    Attributes
    ----------
    pattern
        Each subject's pattern.
    lengths
        Each pattern's number of visits.
    times
        The times of the patterns' visits.
    """

    pattern: Ints
    lengths: Ints
    times: Floats

    @cached_property
    def sizes(self) -> Ints:
        """Each subject's number of visits."""
        return self.lengths[self.pattern]

    @cached_property
    def position(self) -> Ints:
        """For each visit of each pattern, the number of visits before it."""
        return positions(self.lengths)

    @cached_property
    def table(self) -> Ints:
        """For each subject, pattern by pattern: its number, first row, visit and pair, and size."""
        subjects = np.argsort(self.pattern, kind="stable")
        pattern = self.pattern[subjects]
        return np.column_stack(
            [
                subjects,
                offsets(self.sizes)[subjects],
                offsets(self.lengths)[pattern],
                offsets(pair_counts(self.lengths))[pattern],
                self.lengths[pattern],
            ]
        )

    @cached_property
    def visit_of_row(self) -> Ints:
        """For each row of each subject, the visit of its pattern."""
        return runs(offsets(self.lengths)[self.pattern], self.sizes)

    def repeated(self, copies: int) -> Self:
        """This layout many times over, to hold many draws at once."""
        pattern = self.pattern + len(self.lengths) * np.arange(copies)[:, None]
        return type(self)(
            pattern.ravel(), np.tile(self.lengths, copies), np.tile(self.times, copies)
        )


@dataclass(frozen=True)
class Block:
    """Some subjects' responses and working columns, with one copy for each pattern.

    `rows` says where its responses lie among those of all subjects.
    """

    y: Floats
    mean: Floats
    variance: Floats
    dependence: Floats
    layout: Layout
    rows: Ints


@dataclass(frozen=True)
class Ragged:
    """All subjects' responses and working columns, as arrays of coefficients by rows.

    Subject i's dependence is the `count[i]` rows from `first[i]` on: its pairs, or a
    decomposition's own parameters.
    """

    y: Floats
    times: Floats
    sizes: Ints
    pattern: Ints
    mean: Floats
    variance: Floats
    dependence: Floats
    first: Ints
    count: Ints

    def unshared(self) -> Self:
        """The same, with a pattern for each subject."""
        return replace(self, pattern=np.arange(len(self.sizes)))

    def block(self, subjects: Ints | None = None) -> Block:
        """The chosen subjects, who may repeat, or all of them."""
        subjects = np.arange(len(self.sizes)) if subjects is None else subjects
        sizes, starts = self.sizes[subjects], offsets(self.sizes)
        # Patterns go in order of length, which makes the kernels' loops predictable.
        keys = sizes * len(self.sizes) + self.pattern[subjects]
        _, where, pattern = np.unique(keys, return_index=True, return_inverse=True)
        examples = subjects[where]
        rows, visits = runs(starts[subjects], sizes), runs(starts[examples], sizes[where])
        return Block(
            self.y[rows],
            self.mean.take(rows, axis=1),
            self.variance.take(visits, axis=1),
            self.dependence.take(runs(self.first[examples], self.count[examples]), axis=1),
            Layout(pattern, sizes[where], self.times[visits]),
            rows,
        )

    def blocks(self, subjects: Ints | None = None, budget: int = 60_000) -> list[Block]:
        """The chosen subjects in blocks small enough for a processor's cache.

        The split depends on the data alone, so sums over blocks do not depend on the cores.
        """
        subjects = np.arange(len(self.sizes)) if subjects is None else subjects
        costs = pair_counts(self.sizes[subjects] + 1)
        return [self.block(subjects[batch]) for batch in batches(costs, budget)]
