"""The numbers that a likelihood reads, in ragged arrays whose size follows the number of pairs."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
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
class Grouping:
    """The group of each subject or pattern, among `count` that have parameters of their own."""

    codes: Ints
    count: int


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
    lengths, times
        Each pattern's number of attended visits, and their times.
    planned, slots
        The series on which the serial part is built, if it is not just the attended visits in
        order; and each attended visit's position in it.
    groups
        For each block of parameters that is no regression but has groups, the patterns' groups.
    effects
        The random effects' columns, with a row for each attended visit.
    """

    pattern: Ints
    lengths: Ints
    times: Floats
    planned: "Layout | None" = None
    slots: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    groups: Mapping[str, Grouping] = field(default_factory=dict)
    effects: Floats = field(default_factory=lambda: np.empty((0, 0)))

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

    @cached_property
    def source(self) -> Ints:
        """For each attended visit of each pattern, its place among all the planned ones."""
        if self.planned is None:
            return np.arange(len(self.times))
        return np.repeat(offsets(self.planned.lengths)[:-1], self.lengths) + self.slots

    def group_of(self, block: str) -> Ints:
        """Each pattern's group, for one block of parameters."""
        return self.groups[block].codes if block in self.groups else 0 * self.lengths

    def repeated(self, copies: int) -> Self:
        """This layout many times over, each copy with parameters of its own, to hold many draws."""

        def renumbered(codes: Ints, count: int) -> Ints:
            return (codes + count * np.arange(copies)[:, None]).ravel()

        return type(self)(
            renumbered(self.pattern, len(self.lengths)),
            np.tile(self.lengths, copies),
            np.tile(self.times, copies),
            None if self.planned is None else self.planned.repeated(copies),
            np.tile(self.slots, copies),
            {
                block: Grouping(renumbered(each.codes, each.count), each.count * copies)
                for block, each in self.groups.items()
            },
            np.tile(self.effects, (copies, 1)),
        )


@dataclass(frozen=True)
class Chunk:
    """Some subjects' responses and working columns, the covariance's with one copy a pattern.

    `rows` says where its responses lie among those of all subjects.
    """

    y: Floats
    columns: Mapping[str, Floats]
    layout: Layout
    rows: Ints | slice


@dataclass(frozen=True)
class Planned:
    """Subjects' planned visits, and for each attended visit its position among them."""

    sizes: Ints
    times: Floats
    slots: Ints


@dataclass(frozen=True)
class Ragged:
    """All subjects' responses, and each regression's working columns as coefficients by rows.

    The variance has a row for each planned visit, and the dependence for each pair of them. The
    other regressions have one for each attended visit. `planned` is None if those are the same.
    """

    y: Floats
    times: Floats
    sizes: Ints
    pattern: Ints
    columns: Mapping[str, Floats]
    groups: Mapping[str, Grouping]
    planned: Planned | None = None

    @property
    def planned_sizes(self) -> Ints:
        """The length of each subject's planned series."""
        return self.sizes if self.planned is None else self.planned.sizes

    @cached_property
    def _starts(self) -> tuple[Ints, Ints, Ints]:
        """Each subject's first attended visit, planned visit and pair."""
        planned = self.planned_sizes
        return offsets(self.sizes), offsets(planned), offsets(pair_counts(planned))

    def unshared(self) -> Self:
        """The same, with a pattern for each subject."""
        return replace(self, pattern=np.arange(len(self.sizes)))

    def chunk(self, subjects: Ints | None = None, copy: bool = True) -> Chunk:
        """The chosen subjects, who may repeat, or all of them.

        Without `copy`, neighbours that share no patterns are a view of the whole, to save memory.
        """
        subjects = np.arange(len(self.sizes)) if subjects is None else subjects
        sizes, (first_row, first_planned, first_pair) = self.sizes[subjects], self._starts
        # Patterns go in order of length, which makes the kernels' loops predictable.
        keys = sizes * len(self.sizes) + self.pattern[subjects]
        _, where, pattern = np.unique(keys, return_index=True, return_inverse=True)
        if not copy and len(where) == len(subjects):
            where = pattern = np.arange(len(subjects))
        examples = subjects[where]
        lengths, spans = sizes[where], self.planned_sizes[examples]
        rows, visits = _runs(first_row[subjects], sizes), _runs(first_row[examples], lengths)
        cells = {"mean": rows, "variance": _runs(first_planned[examples], spans)}
        if "dependence" in self.columns:
            cells["dependence"] = _runs(first_pair[examples], pair_counts(spans))
        columns = {
            part: _take(values, cells.get(part, visits), copy)
            for part, values in self.columns.items()
        }
        groups = {name: replace(g, codes=g.codes[examples]) for name, g in self.groups.items()}
        layout = Layout(pattern, lengths, self.times[visits], groups=groups)
        if "random" in columns:
            layout = replace(layout, effects=np.ascontiguousarray(columns.pop("random").T))
        if self.planned is not None:
            planned = Layout(pattern, spans, self.planned.times[cells["variance"]], groups=groups)
            layout = replace(layout, planned=planned, slots=self.planned.slots[visits])
        return Chunk(self.y[rows], columns, layout, rows)

    def chunks(self, subjects: Ints | None = None, budget: int = 60_000) -> list[Chunk]:
        """The chosen subjects in chunks small enough for a processor's cache.

        The split depends on the data alone, so sums over chunks do not depend on the cores.
        """
        subjects = np.arange(len(self.sizes)) if subjects is None else subjects
        costs = pair_counts(self.planned_sizes[subjects] + 1)
        some = batches(costs, budget)
        return [self.chunk(subjects[batch], copy=len(some) == 1) for batch in some]


def _runs(first: Ints, sizes: Ints) -> Ints | slice:
    """As `runs`, but a slice if they lie end to end."""
    if len(first) and np.array_equal(first[1:], first[:-1] + sizes[:-1]):
        return slice(first[0], first[-1] + sizes[-1])
    return runs(first, sizes)


def _take(columns: Floats, cells: Ints | slice, copy: bool) -> Floats:
    if not isinstance(cells, slice):
        return columns.take(cells, axis=1)
    return np.ascontiguousarray(columns[:, cells]) if copy else columns[:, cells]
